"""What a simulation by the compiled solver takes, in memory and in time."""

import time

import numpy as np

from boxtomo.wavefield.attenuation import Relaxation
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.cpu import layout
from boxtomo.wavefield.cpu.solver import batch_width
from boxtomo.wavefield.medium import Medium
from boxtomo.wavefield.mesh import PLANE, QUADRANTS, Mesh
from boxtomo.wavefield.mirror import Mirror
from boxtomo.wavefield.solver import Forcing, stepping
from boxtomo.wavefield.sources import TIMES_AT_ONCE

_BOOKKEEPING_PER_NODE = 330  # bytes of numbering, masses, rules, slots and ties
_WARM_UP_STEPS = 2  # the first touch of each page is slow


def solver_bytes(mesh: Mesh, relaxation: Relaxation, events: int, forced_places: int = 0) -> int:
    """Return the solver's memory for one batch, without the medium and the histories of its forces."""
    filters = layout.FILTERS_PER_POINT * PLANE * int(mesh.element_planes @ mesh.absorbing_axes)
    per_event = QUADRANTS * (3 * (2 + len(relaxation.times)) * mesh.node_count + filters)
    per_event += (3 * (TimeSplines.degree + 1) + 1) * forced_places
    return 4 * per_event * batch_width(events) + _BOOKKEEPING_PER_NODE * mesh.node_count


def medium_bytes(mesh: Mesh, deformed: bool, everywhere: bool, azimuthal: bool) -> int:
    """Return the memory of a model that is 3-D throughout the box, and with `everywhere` in the absorbing layer too."""
    is_3d = (mesh.absorbing_axes == 0) | everywhere
    fields = (len(layout.MODULI) + len(layout.AZIMUTHAL) * azimuthal) * is_3d + len(layout.SHAPE) * deformed
    return 4 * QUADRANTS * PLANE * int(mesh.element_planes @ fields)


def product_bytes(mesh: Mesh, elements: np.ndarray) -> int:
    """Return the memory that the adjoint products in some elements (a mask) take for each event of a batch."""
    return 4 * QUADRANTS * PLANE * len(layout.PRODUCTS) * int(mesh.element_planes[elements].sum())


def mirror_bytes(mirror: Mirror, splines: TimeSplines, end: float) -> int:
    """Return the size of one event's record on the mirror, up to the time `end` (s)."""
    return 4 * 3 * mirror.places.size * splines.count_until(end)


def virtual_force_bytes(mirror: Mirror, threads: int) -> int:
    """Return the working space of `virtual_sources`, beside the record and the result."""
    return 4 * mirror.places.size * (2 * 3 * TIMES_AT_ONCE + 18 * batch_width(TIMES_AT_ONCE) * threads)


def seconds_per_step(medium: Medium, events: int, steps: int, places: np.ndarray | None = None) -> np.ndarray:
    """Measure the CPU and wall time (s) [step, 2] of one batch, with forces at `places`."""
    mesh = medium.mesh
    if places is None:
        places = mesh.places(len(mesh.layers) - 1, np.arange(3), np.arange(3)).ravel()
    push = Forcing("timing", places, TimeSplines.for_band(medium.band), np.full((1, places.size, 3), 1e12, np.float32))
    run = stepping(medium, [push] * events, steps + _WARM_UP_STEPS)
    marks = [(time.process_time(), time.perf_counter()) for _ in run]
    return np.diff(marks[_WARM_UP_STEPS - 1 :], axis=0)
