from collections.abc import Sequence

import numpy as np

def instruction_sets() -> list[str]: ...
def batch_width(instruction_set: str, events: int, /) -> int: ...

class Stiffness:
    def __init__(
        self,
        lines: np.ndarray,  # rows of words, as in cpu/layout.py
        moduli: np.ndarray,
        losses: np.ndarray,
        shapes: np.ndarray,
        azimuthal: np.ndarray,  # beside moduli, or empty
        elements: np.ndarray,
        nodes: np.ndarray,  # int32 [plane, 25]
        node_count: int,
        stages: Sequence[tuple[np.ndarray, ...]],  # tied nodes, and their rows' starts, columns and weights
        /,
    ) -> None: ...

def displacement_to_virtual_force(
    instruction_set: str,
    mirror: Stiffness,
    inside: np.ndarray,  # bool [free node]
    field: np.ndarray,  # float32 [time, place, 3], overwritten
    memory: np.ndarray,  # float32 [time, place, 3]
    threads: int,
) -> None: ...

class Solver:
    def __init__(
        self,
        instruction_set: str,
        stiffness: Stiffness,
        gain: np.ndarray,  # float32 [node, quadrant]
        folds: np.ndarray,  # uint8 [node]
        wet_nodes: np.ndarray,  # int32
        water: np.ndarray,  # float32 [wet node, 16]
        decay: Sequence[float],
        drive: Sequence[float],
        forced: Sequence[np.ndarray],  # int32 [forced place], one per event
        taps: int,
        shares: Sequence[int],  # each thread's first element, then the number of elements
    ) -> None: ...
    def load_tap(self, tap: int, values: Sequence[np.ndarray]) -> None: ...  # float32 [forced place, 3] each
    def step(self, tap_weights: np.ndarray) -> None: ...
    def sample(self, places: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None: ...  # out [event, row, 3]
    # These three take rows of `node_rows`, and aligned float32 arrays whose last axis is the SIMD lanes.
    def store(self, rows: np.ndarray, stored: np.ndarray) -> None: ...  # stored [row, 3]
    def add_change_products(self, rows: np.ndarray, stored: np.ndarray, sign: float, sums: np.ndarray) -> None: ...
    def add_strain_products(
        self, region: Stiffness, rows: np.ndarray, stored: np.ndarray, sums: np.ndarray
    ) -> None: ...  # sums [plane of the region, 25, product]
    def peaks(self) -> list[tuple[float, float, int]]: ...
    def carried(self) -> list[np.ndarray]: ...  # flat views: wave, history, filters and sea
    def node_rows(self) -> np.ndarray: ...  # [node]: its row in the first two
