"""Drives the compiled solver through one batch of events."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from boxtomo.earth import geometry
from boxtomo.support.errors import InputError, UnstableRunError
from boxtomo.support.progress import Progress, ignore_progress
from boxtomo.support.threads import thread_count
from boxtomo.wavefield import _core
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.medium import Medium
from boxtomo.wavefield.mesh import Mesh
from boxtomo.wavefield.stencils import stencil

_STEPS_BETWEEN_CHECKS = 20


@dataclass(frozen=True, eq=False)
class Forcing:
    """One event's force (N) at some nodes. Its run starts when its splines do; their last coefficient is held."""

    name: str
    nodes: np.ndarray
    splines: TimeSplines
    coefficients: np.ndarray  # float32 [spline, node, 3]


@dataclass(frozen=True, eq=False)
class Receivers:
    """Each is a weighted sum of nodes: [receiver, node]."""

    nodes: np.ndarray
    weights: np.ndarray

    @classmethod
    def at_points(cls, mesh: Mesh, points: np.ndarray, depths: np.ndarray) -> Self:
        stencils = [stencil(mesh, point, depth) for point, depth in zip(points, depths, strict=True)]
        return cls(np.array([s.nodes for s in stencils]), np.array([s.weights for s in stencils], np.float32))

    @classmethod
    def at_nodes(cls, nodes: np.ndarray) -> Self:
        return cls(nodes.astype(np.int32)[:, None], np.ones((nodes.size, 1), np.float32))


def instruction_set() -> str:
    """The fastest that this processor runs, unless BOXTOMO_ISA names another."""
    usable = _core.instruction_sets()
    name = os.environ.get("BOXTOMO_ISA", "").lower() or usable[0]
    if name not in usable:
        raise InputError(f"BOXTOMO_ISA: this processor does not run {name}. Use one of {', '.join(usable)}.")
    return name


def lane_count(events: int) -> int:
    """The width of the batch that holds this many events, or the widest there is."""
    return _core.lane_count(instruction_set(), events)


def propagate(
    medium: Medium,
    forcings: Sequence[Forcing],
    receivers: Receivers,
    samples: int,
    stride: int = 1,
    progress: Progress = ignore_progress,
) -> np.ndarray:
    """Displacement [sample, event, receiver, 3] in `Box.frame`, every `stride` steps from each event's start."""
    splines = replace(forcings[0].splines, start=0.0)
    if any(replace(forcing.splines, start=0.0) != splines for forcing in forcings):
        raise ValueError("the events of a batch must share the spacing and degree of their splines")
    taps, steps = splines.degree + 1, (samples - 1) * stride
    numbers, values = splines.taps(medium.time_step * np.arange(steps))
    weights = np.zeros(values.shape, np.float32)
    np.put_along_axis(weights, numbers % taps, values, axis=1)

    decay, drive = medium.relaxation.recursion(medium.time_step)
    solver = _core.Solver(
        instruction_set(),
        medium.points,
        medium.mesh.nodes_of(np.arange(medium.mesh.element_count)),
        medium.node_rules(),
        decay.tolist(),
        drive.tolist(),
        [forcing.nodes for forcing in forcings],
        taps,
        thread_count(),
    )
    out = np.zeros((samples, len(forcings), len(receivers.nodes), 3), np.float32)
    loaded, largest = 0, np.zeros(len(forcings))
    for step in range(steps):
        while loaded <= numbers[step, 0]:
            solver.load_tap(loaded % taps, [f.coefficients[min(loaded, len(f.coefficients) - 1)] for f in forcings])
            loaded += 1
        solver.step(weights[step])
        if (step + 1) % stride == 0:
            solver.sample(receivers.nodes, receivers.weights, out[(step + 1) // stride])
        if (steps - 1 - step) % _STEPS_BETWEEN_CHECKS == 0:
            for lane, (displacement, change, node) in enumerate(solver.peaks()):
                # A wave in the band changes little in one step; an instability flips its sign and grows.
                if not np.isfinite(change) or (displacement > largest[lane] and change > 1.5 * displacement):
                    raise _instability(medium, forcings[lane], step, node)
                largest[lane] = max(largest[lane], displacement)
            progress((step + 1) / steps)
    return out


def _instability(medium: Medium, forcing: Forcing, step: int, node: int) -> UnstableRunError:
    (point,), (radius,) = medium.mesh.positions(np.array([node]))
    latitude, longitude = geometry.to_geographic(point)
    return UnstableRunError(
        f"The simulation of {forcing.name} became unstable by step {step + 1}, near latitude {latitude:.1f}, "
        f"longitude {longitude:.1f}, {(medium.reference.radius - radius) / 1e3:.0f} km deep: the motion there flips "
        f"and grows at every step, so {medium.time_step:.3f} s is too long a step. Remove or lower mesh.time_step_s."
    )
