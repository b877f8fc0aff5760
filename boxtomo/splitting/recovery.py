"""What a tomography can recover: checkerboard, spike and squeezing tests (Brunsvik et al. 2021, section 3.2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from boxtomo.inversion.patterns import checkerboard, spike_lattice
from boxtomo.splitting.assembly import Tomography
from boxtomo.splitting.equations import Structure
from boxtomo.splitting.nodes import NodeGrid, along_axes
from boxtomo.splitting.settings import ResolutionOptions
from boxtomo.support.errors import InputError
from boxtomo.support.progress import log
from boxtomo.support.threads import parallel_map

FIELDS = "velocity", "anisotropy"

_PATTERN_CELLS = {"checkerboard": 5.55, "spike": 2.0}  # the first is two degrees with the paper's cells
_JUDGED_DEPTH = 300e3
_SPIKE_DEPTH = 160e3
_SQUEEZED_DEPTHS = 150e3, 300e3, 450e3, 660e3, 850e3
_AMPLITUDES = 0.03, 0.015
_SAMPLED = 0.25  # the share of its amplitude that a pattern must reach under the array


def checkers(nodes: NodeGrid, size: float) -> np.ndarray:
    """Return sines [velocity | anisotropy, depth, y, x] of `size` (m). The second lies half a checker aside."""
    down, *across = np.ix_(*nodes.axes)
    maps = [checkerboard(across, size, centred) for centred in (False, True)]
    return checkerboard([down], size, centred=False) * np.array(maps)


def spikes(nodes: NodeGrid, size: float, depths: Sequence[float]) -> np.ndarray:
    """Return Gaussians of alternating sign, `size` (m) wide at half height, at the nodes nearest to `depths`."""
    down, *across = np.ix_(*nodes.axes)
    radius = size / (2 * np.sqrt(np.log(2)))
    levels = [nodes.depths[np.abs(nodes.depths - depth).argmin()] for depth in depths]
    column = np.max([np.exp(-(((down - level) / radius) ** 2)) for level in levels], axis=0)
    maps = [spike_lattice(across, size, radius, centred, alternating=True) for centred in (False, True)]
    return column * np.array(maps)


def _structure(tomography: Tomography, pattern: np.ndarray) -> Structure:
    """Scale a pattern of unit size to the test's amplitudes, with anisotropy only where it is solved for."""
    allowed = tomography.problem.anisotropic
    velocity, anisotropy = _AMPLITUDES[0] * pattern[0], _AMPLITUDES[1] * pattern[1, : len(allowed)] * allowed
    return Structure(velocity, anisotropy, np.zeros((2, len(tomography.stations))))


def _noise(tomography: Tomography) -> np.ndarray:
    """Return random times (s) with as much scatter as the real residuals have."""
    weights = tomography.problem.measured.weights
    draws = np.random.default_rng(0).normal(size=weights.size)
    return tomography.noise * draws / np.where(weights > 0, weights, np.inf)


def _solved(tomography: Tomography, times: Sequence[np.ndarray]) -> list[Structure]:
    """Invert each set of times with the chosen damping."""
    return parallel_map(lambda data: tomography.problem.solved(data, tomography.damping), times)


def semblance(nodes: NodeGrid, true: np.ndarray, recovered: np.ndarray, size: float) -> np.ndarray:
    """Return Zelt's (1998) sum of (true + recovered)^2 over twice that of their squares, in a cube about each node.

    It is 1 for a perfect recovery, 0.5 for none, and NaN where there was nothing to recover.
    """
    cube = tuple(1.0 * (np.abs(axis - axis[:, None]) <= size / 2) for axis in nodes.axes)

    def cube_sums(fields: np.ndarray) -> np.ndarray:
        return np.array([along_axes(cube, field) for field in fields])

    squares = np.where(cube_sums(true**2) > 1e-12, cube_sums(true**2 + recovered**2), np.nan)
    return 0.5 + cube_sums(true * recovered) / squares


def model_and_semblance(tomography: Tomography) -> tuple[Structure, np.ndarray]:
    """Return the model, and the semblance [field, depth, y, x] of checkers with as much noise as its residuals."""
    problem, size = tomography.problem, _PATTERN_CELLS["checkerboard"] * tomography.problem.nodes.cell
    true = _structure(tomography, checkers(problem.nodes, size))
    model, recovered = _solved(tomography, [problem.measured.times, problem.equations.times(true) + _noise(tomography)])
    return model, semblance(problem.nodes, true.fields, recovered.fields, size)


@dataclass(frozen=True, eq=False)
class PatternTest:
    """A test pattern and what the tomography makes of it. Each array is [velocity | anisotropy, depth, y, x]."""

    true: np.ndarray
    recovered: np.ndarray  # from both fields, with noise
    direct: np.ndarray  # from that field alone, without noise
    leaked: np.ndarray  # from the other field alone, without noise
    semblance: np.ndarray

    def summary(self, within: np.ndarray) -> dict[str, float]:
        """Return each field's semblance, amplitude and leakage, over the nodes `within` [field, depth, y, x].

        Leakage is the rms that leaks into the other field, over the rms that is recovered directly.
        """
        fits = {}
        for field, (name, nodes) in enumerate(zip(FIELDS, within, strict=True)):
            true, recovered = self.true[field][nodes], self.recovered[field][nodes]
            if np.abs(true).max(initial=0) > _SAMPLED * _AMPLITUDES[field]:
                fits[f"{name}_semblance"] = 0.5 + true @ recovered / (true @ true + recovered @ recovered)
                fits[f"{name}_amplitude_percent"] = 100 * (true @ recovered) / (true @ true)
            elif self.true[field].any():
                log.warning("The pattern of %s misses the array, and is not judged. Use a smaller size-km.", name)
                continue
            if (size := np.linalg.norm(self.direct[field][within[1]])) and self.true[1].any():
                fits[f"{name}_leakage_percent"] = 100 * np.linalg.norm(self.leaked[1 - field][within[1]]) / size
        return {name: float(value) for name, value in fits.items()}


def pattern_test(tomography: Tomography, options: ResolutionOptions, depths: list[float]) -> tuple[PatternTest, dict]:
    """Recover checkers, or spikes at `depths` (m), and sum up the recovery among the stations."""
    nodes = tomography.problem.nodes
    size = 1e3 * options.size_km if options.size_km else nodes.cell * _PATTERN_CELLS[options.test]
    if size < 2 * nodes.cell:
        raise InputError(f"size-km is {options.size_km:g}, under two cells of {nodes.cell / 1e3:g} km. Use more.")
    pattern = spikes(nodes, size, depths or [_SPIKE_DEPTH]) if options.test == "spike" else checkers(nodes, size)
    alone = [_structure(tomography, pattern * switch[:, None, None, None]) for switch in np.eye(2)]
    times = [*map(tomography.problem.equations.times, alone), _noise(tomography)]
    of_velocity, of_anisotropy, of_noise = (model.fields for model in _solved(tomography, times))
    true = alone[0].fields + alone[1].fields
    recovered = of_velocity + of_anisotropy + of_noise
    direct = np.array([of_velocity[0], of_anisotropy[1]])
    leaked = np.array([of_anisotropy[0], of_velocity[1]])
    test = PatternTest(true, recovered, direct, leaked, semblance(nodes, true, recovered, size))

    judged_depths = nodes.depths <= max([_JUDGED_DEPTH, *(depth + size for depth in depths)])
    judged = judged_depths[:, None, None] & nodes.among(tomography.stations)
    free = _structure(tomography, np.ones(true.shape)).fields != 0
    return test, test.summary(judged & free)


@dataclass(frozen=True, eq=False)
class Squeeze:
    """Structure is first held above a depth. What that leaves unexplained is then inverted without the limit."""

    depth: float
    models: np.ndarray  # [held | freed, field, depth, y, x]
    variance_reductions: tuple[float, float]  # likewise


def squeezed(tomography: Tomography, depths: Sequence[float]) -> list[Squeeze]:
    """Run the squeezing test at each of `depths` (m), or at the usual ones, and last at the model's base."""
    problem = tomography.problem
    bottom = problem.nodes.depths[-1]
    depths = depths or [depth for depth in _SQUEEZED_DEPTHS if depth < bottom] or [bottom / 2]

    def squeeze(depth: float) -> Squeeze:
        limited = replace(problem, deepest=depth).solved(problem.measured.times, tomography.damping)
        added = problem.solved(left := problem.residuals(limited), tomography.damping)
        before, after = map(problem.measured.variance_reduction, (left, left - problem.equations.times(added)))
        return Squeeze(depth, np.array([limited.fields, limited.fields + added.fields]), (before, after))

    return parallel_map(squeeze, [*depths, bottom])
