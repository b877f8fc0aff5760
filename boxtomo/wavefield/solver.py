"""Drives the compiled solver through one batch of events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from boxtomo.earth import geometry
from boxtomo.support.errors import UnstableRunError
from boxtomo.support.progress import Progress, ignore_progress
from boxtomo.support.stopping import stop_if_asked, stops
from boxtomo.wavefield.checkpoint import Checkpoint
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.cpu.solver import Solver, carried_rows, compiled_solver
from boxtomo.wavefield.layering import ORDER, face_radii
from boxtomo.wavefield.medium import Medium
from boxtomo.wavefield.stencils import LATERAL_NODES, stencil

_STEPS_BETWEEN_CHECKS = 20
_SETTLING_STEPS = 10  # until then the nodes that are looked at may hold only a source's numerical precursor


@dataclass(frozen=True, eq=False)
class Forcing:
    """One event's force (N) at some places. Its run starts when its splines do; their last coefficient is held."""

    name: str
    places: np.ndarray
    splines: TimeSplines
    coefficients: np.ndarray  # float32 [spline, place, 3]


@dataclass(frozen=True, eq=False)
class Receivers:
    """Each is a weighted sum of places: [receiver, place]."""

    places: np.ndarray
    weights: np.ndarray

    @classmethod
    def at_points(cls, medium: Medium, points: np.ndarray, burials: np.ndarray) -> Self:
        """At depths below the solid surface."""
        shape = (len(points), LATERAL_NODES**2 * (ORDER + 1))
        places, weights = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
        columns = face_radii(medium.mesh.layers, medium.terrain.columns(points)) if len(points) else ()
        for row, faces in enumerate(columns):
            here = stencil(medium.mesh, points[row], faces[-1] - burials[row], faces)
            places[row, : here.places.size] = here.places.ravel()
            weights[row, : here.places.size] = here.weights.ravel()
        return cls(places, weights)

    @classmethod
    def at_places(cls, places: np.ndarray) -> Self:
        return cls(places.astype(np.int32)[:, None], np.ones((places.size, 1), np.float32))


class Watcher(Protocol):
    """Looks at the solver after each step."""

    kept: np.ndarray
    """What a checkpoint must hold of it."""

    def __call__(self, step: int, solver: Solver) -> None: ...


def stepping(
    medium: Medium,
    forcings: Sequence[Forcing],
    steps: int,
    progress: Progress = ignore_progress,
    checkpoint: Checkpoint | None = None,
    results: Sequence[np.ndarray] = (),
) -> Iterator[tuple[int, Solver]]:
    """Yields the number of steps done, and the solver, after each. A checkpoint keeps the caller's `results` too."""
    splines = replace(forcings[0].splines, start=0.0)
    if any(replace(forcing.splines, start=0.0) != splines for forcing in forcings):
        raise ValueError("the events of a batch must share the spacing and degree of their splines")
    taps = splines.degree + 1
    numbers, values = splines.taps(medium.time_step * np.arange(steps))
    weights = np.zeros(values.shape, np.float32)
    np.put_along_axis(weights, numbers % taps, values, axis=1)

    solver = compiled_solver(medium, [forcing.places for forcing in forcings], taps)
    largest, suspect = np.zeros(len(forcings)), np.zeros(len(forcings), bool)

    def state() -> list[tuple[np.ndarray, np.ndarray]]:
        own = [(array, np.arange(len(array))) for array in (largest, *results)]
        return carried_rows(medium.mesh, solver) + own

    first = checkpoint.restore(state) if checkpoint else 0
    loaded = max(0, int(numbers[first, -1])) if first < steps else 0
    for step in range(first, steps):
        if checkpoint and step > first and checkpoint.is_due:
            checkpoint.save(step, state())
            stop_if_asked()
        while loaded <= numbers[step, 0]:
            solver.load_tap(loaded % taps, [f.coefficients[min(loaded, len(f.coefficients) - 1)] for f in forcings])
            loaded += 1
        solver.step(weights[step])
        if (steps - 1 - step) % _STEPS_BETWEEN_CHECKS == 0:
            for event, (displacement, change, place) in enumerate(solver.peaks()):
                # A wave in the band changes little in one step; an instability flips its sign and grows. So may the
                # numerical precursor of a wave front, but not for long.
                flips = step >= _SETTLING_STEPS and change > 1.05 * displacement and displacement > largest[event]
                if not np.isfinite(change) or (flips and (suspect[event] or step == steps - 1)):
                    raise _instability(medium, forcings[event], step, place)
                largest[event], suspect[event] = max(largest[event], displacement), flips
            progress((step + 1) / steps)
        yield step + 1, solver


def propagate(
    medium: Medium,
    forcings: Sequence[Forcing],
    receivers: Receivers,
    samples: int,
    stride: int = 1,
    progress: Progress = ignore_progress,
    checkpoint: Checkpoint | None = None,
    watchers: Sequence[Watcher] = (),
) -> np.ndarray:
    """Displacement [sample, event, receiver, 3] in `Box.frame`, every `stride` steps from each event's start."""
    out = np.zeros((samples, len(forcings), len(receivers.places), 3), np.float32)
    results = [out, *(watcher.kept for watcher in watchers)]
    with stops(at_once=checkpoint is None):
        for step, solver in stepping(medium, forcings, (samples - 1) * stride, progress, checkpoint, results):
            for watcher in watchers:
                watcher(step, solver)
            if step % stride == 0:
                solver.sample(receivers.places, receivers.weights, out[step // stride])
    return out


def _instability(medium: Medium, forcing: Forcing, step: int, place: int) -> UnstableRunError:
    (point,), (radius,) = medium.mesh.positions(np.array([place]))
    latitude, longitude = geometry.to_geographic(point)
    return UnstableRunError(
        f"The simulation of {forcing.name} became unstable by step {step + 1}, near latitude {latitude:.1f}, "
        f"longitude {longitude:.1f}, {(medium.reference.radius - radius) / 1e3:.0f} km deep: the motion there flips "
        f"and grows at every step, so {medium.time_step:.3f} s is too long a step. Remove or lower mesh.time_step_s."
    )
