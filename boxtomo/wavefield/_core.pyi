from collections.abc import Sequence

import numpy as np

def instruction_sets() -> list[str]: ...
def lane_count(instruction_set: str, events: int, /) -> int: ...
def displacement_to_virtual_force(
    instruction_set: str,
    points: np.ndarray,  # float32 [element, 125, 16]
    nodes: np.ndarray,  # int32 [element, 125]
    inside: np.ndarray,  # bool [node]
    field: np.ndarray,  # float32 [time, node, 3], overwritten
    memory: np.ndarray,  # float32 [time, node, 3]
    threads: int,
) -> None: ...

class Solver:
    def __init__(
        self,
        instruction_set: str,
        points: np.ndarray,  # float32 [element, 125, 16]
        nodes: np.ndarray,  # int32 [element, 125]
        rules: np.ndarray,  # float32 [node, 7]
        decay: Sequence[float],
        drive: Sequence[float],
        forced: Sequence[np.ndarray],  # int32 [forced node], one per event
        taps: int,
        threads: int,
    ) -> None: ...
    def load_tap(self, tap: int, values: Sequence[np.ndarray]) -> None: ...  # float32 [forced node, 3] each
    def step(self, tap_weights: np.ndarray) -> None: ...
    def sample(self, nodes: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None: ...  # out [event, row, 3]
    def peaks(self) -> list[tuple[float, float, int]]: ...
