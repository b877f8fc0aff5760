"""What a tomography can recover: checkerboard, spike and squeezing tests (Brunsvik et al. 2021, section 3.2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from boxtomo.inversion.patterns import checkerboard, spike_lattice
from boxtomo.splitting.assembly import Tomography
from boxtomo.splitting.equations import Structure
from boxtomo.splitting.nodes import Nodes, along_axes
from boxtomo.support.progress import log
from boxtomo.support.threads import parallel_map

FIELDS = "velocity", "anisotropy"
CHECKER_CELLS, SPIKE_CELLS = 5.55, 2.0  # the first is two degrees with the paper's cells

_AMPLITUDES = 0.03, 0.015
_SAMPLED = 0.25  # the share of its amplitude that a pattern must reach under the array


def checkers(nodes: Nodes, size: float) -> np.ndarray:
    """[velocity | anisotropy, depth, y, x]: sines along each axis. The second lies half a checker aside."""
    down, *across = np.ix_(*nodes.axes)
    maps = [checkerboard(across, size, centred) for centred in (False, True)]
    return checkerboard([down], size, centred=False) * np.array(maps)


def spikes(nodes: Nodes, size: float, depths: Sequence[float]) -> np.ndarray:
    """Gaussians of alternating sign that are `size` wide at half their height, at the nodes nearest to `depths`."""
    down, *across = np.ix_(*nodes.axes)
    radius = size / (2 * np.sqrt(np.log(2)))
    levels = [nodes.depths[np.abs(nodes.depths - depth).argmin()] for depth in depths]
    column = np.max([np.exp(-(((down - level) / radius) ** 2)) for level in levels], axis=0)
    return column * np.array(
        [spike_lattice(across, size, radius, centred, alternating=True) for centred in (False, True)]
    )


def _structure(found: Tomography, pattern: np.ndarray) -> Structure:
    allowed = found.problem.anisotropic
    velocity, anisotropy = _AMPLITUDES[0] * pattern[0], _AMPLITUDES[1] * pattern[1, : len(allowed)] * allowed
    return Structure(velocity, anisotropy, np.zeros((2, len(found.stations))))


def _noise(found: Tomography) -> np.ndarray:
    weights = found.problem.measured.weights
    return found.noise * np.random.default_rng(0).normal(size=weights.size) / np.where(weights > 0, weights, np.inf)


def _solved(found: Tomography, times: Sequence[np.ndarray]) -> list[Structure]:
    return parallel_map(lambda own: found.problem.solved(own, found.damping), times)


def semblance(nodes: Nodes, true: np.ndarray, recovered: np.ndarray, size: float) -> np.ndarray:
    """Zelt's (1998) sum of (true + recovered)^2 over twice that of their squares, in a cube about each node.

    It is 1 for a perfect recovery, 0.5 for none, and NaN where there was nothing to recover.
    """
    cube = tuple(1.0 * (np.abs(axis - axis[:, None]) <= size / 2) for axis in nodes.axes)
    shared, apart = (
        np.array([along_axes(cube, own) for own in both]) for both in (true * recovered, true**2 + recovered**2)
    )
    tested = np.array([along_axes(cube, own**2) for own in true]) > 1e-12
    return 0.5 + shared / np.where(tested, apart, np.nan)


def model_and_semblance(found: Tomography) -> tuple[Structure, np.ndarray]:
    """The semblance [field, depth, y, x] is of the usual checkerboard, with as much noise as the residuals have."""
    problem, size = found.problem, CHECKER_CELLS * found.problem.nodes.cell
    true = _structure(found, checkers(problem.nodes, size))
    model, recovered = _solved(found, [problem.measured.times, problem.equations.times(true) + _noise(found)])
    return model, semblance(problem.nodes, true.fields, recovered.fields, size)


@dataclass(frozen=True, eq=False)
class Recovery:
    """Each is [velocity | anisotropy, depth, y, x]."""

    true: np.ndarray
    recovered: np.ndarray  # from both fields, with noise
    direct: np.ndarray  # from that field alone, without noise
    leaked: np.ndarray  # from the other field alone, without noise
    semblance: np.ndarray

    def summary(self, within: np.ndarray) -> dict[str, float]:
        """Over the nodes `within` [field, depth, y, x]. Leakage is the rms leaked over the rms recovered directly."""
        found = {}
        for own, (name, nodes) in enumerate(zip(FIELDS, within, strict=True)):
            true, recovered = self.true[own][nodes], self.recovered[own][nodes]
            if np.abs(true).max(initial=0) > _SAMPLED * _AMPLITUDES[own]:
                found[f"{name}_semblance"] = 0.5 + true @ recovered / (true @ true + recovered @ recovered)
                found[f"{name}_amplitude_percent"] = 100 * (true @ recovered) / (true @ true)
            elif self.true[own].any():
                log.warning("The pattern of %s misses the array, and is not judged. Use a smaller size-km.", name)
                continue
            if (size := np.linalg.norm(self.direct[own][within[1]])) and self.true[1].any():
                found[f"{name}_leakage_percent"] = 100 * np.linalg.norm(self.leaked[1 - own][within[1]]) / size
        return {name: float(value) for name, value in found.items()}


def recovery(found: Tomography, pattern: np.ndarray, size: float) -> Recovery:
    """Of `checkers` or `spikes`."""
    alone = [_structure(found, pattern * own[:, None, None, None]) for own in np.eye(2)]
    times = [*map(found.problem.equations.times, alone), _noise(found)]
    of_velocity, of_anisotropy, of_noise = (own.fields for own in _solved(found, times))
    true, recovered = alone[0].fields + alone[1].fields, of_velocity + of_anisotropy + of_noise
    direct, leaked = np.array([of_velocity[0], of_anisotropy[1]]), np.array([of_anisotropy[0], of_velocity[1]])
    return Recovery(true, recovered, direct, leaked, semblance(found.problem.nodes, true, recovered, size))


@dataclass(frozen=True, eq=False)
class Squeeze:
    """Structure is first held above a depth. What that leaves unexplained is then inverted without the limit."""

    depth: float
    models: np.ndarray  # [held | freed, field, depth, y, x]
    variance_reductions: tuple[float, float]  # likewise


def squeezed(found: Tomography, depths: Sequence[float]) -> list[Squeeze]:
    problem = found.problem

    def squeeze(depth: float) -> Squeeze:
        held = replace(problem, deepest=depth).solved(problem.measured.times, found.damping)
        added = problem.solved(left := problem.residuals(held), found.damping)
        before, after = map(problem.measured.variance_reduction, (left, left - problem.equations.times(added)))
        return Squeeze(depth, np.array([held.fields, held.fields + added.fields]), (before, after))

    return parallel_map(squeeze, depths)
