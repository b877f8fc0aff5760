"""Chooses the whole number of cycles that a measured phase leaves open, which is the branch of phase velocity.

It is chosen at a ridge's long end, where branches lie far apart. Mostly one alone is possible there. The other pairs
are taken from near to far, and follow the paths most like them that are settled already.
"""

from collections.abc import Sequence

import numpy as np

from boxtomo.noise.ftan import Ridge

_FASTEST_PHASE = (0, 1500, 4000), (0, 3750, 4500)  # by group velocity, in m/s; above oceans, basins and cratons alike
_SLACK = 0.45  # cycles, by which noise may put the phase behind the group
_INSET = 3  # filters from the long end, over which and as many beyond the group delay is averaged
_NEIGHBOURS, _LEAST_SCATTER = 8, 0.015
_NEAR = 0.35  # the branch taken, in cycles
_CLEAR = 2.5  # the next one, in uncertainties
_UNLIKE_CONTINENT = 0.12  # in ln(group velocity)
# Round values for an ordinary continent: period in s, phase and group velocity in m/s, and the share by which
# the phase velocity varies.
_CONTINENT = np.array([
    (8, 3100, 2880, 0.08), (15, 3330, 2900, 0.06), (20, 3520, 2970, 0.05), (30, 3770, 3330, 0.04),
    (40, 3880, 3610, 0.03), (60, 3970, 3800, 0.03),
]).T  # fmt: skip


def _delay(ridge: Ridge) -> float:
    """Return the group delay in s at a ridge's long-period end."""
    return float((ridge.cycles[2 * _INSET] - ridge.cycles[0]) / (ridge.frequencies[2 * _INSET] - ridge.frequencies[0]))


def _possible(ridge: Ridge, distance: float) -> np.ndarray:
    """Return the branches on which the phase is no slower than the group, and no faster than any Rayleigh wave."""
    frequency, cycles = ridge.frequencies[_INSET], ridge.cycles[_INSET]
    delay = _delay(ridge)
    fewest = frequency * distance / np.interp(distance / delay, *_FASTEST_PHASE)
    return np.arange(np.ceil(fewest - cycles), np.floor(frequency * delay + _SLACK - cycles) + 1).astype(int)


def _nearest(
    ridge: Ridge, distance: float, band: int, velocity: float, uncertainty: float, candidates: np.ndarray
) -> int | None:
    """Return the branch nearest to a `velocity` in m/s, or None if its relative `uncertainty` allows another."""
    expected = ridge.frequencies[band] * distance / velocity
    misfits = np.abs(ridge.cycles[band] + candidates - expected)
    best, *others = np.sort(misfits)
    clear = best < max(_NEAR, uncertainty * expected) and min(others, default=np.inf) > _CLEAR * uncertainty * expected
    return int(candidates[misfits.argmin()]) if clear else None


def _by_reference(ridge: Ridge, distance: float, reference: np.ndarray) -> tuple[bool, int | None]:
    """Return whether the user's curve [period | velocity, point] meets the ridge, and the branch that it picks."""
    periods = 1 / ridge.frequencies
    if not (met := np.flatnonzero((periods < 1.03 * reference[0, -1]) & (periods > reference[0, 0] / 1.03))).size:
        return False, None
    band, velocity = int(met[0]), float(np.interp(periods[met[0]], *reference))
    nearest = round(distance / (periods[band] * velocity) - ridge.cycles[band])
    return True, _nearest(ridge, distance, band, velocity, 0, np.array([nearest]))


def _by_continent(ridge: Ridge, distance: float, candidates: np.ndarray) -> int | None:
    """Return the branch nearest to an ordinary continent, for a path whose group velocity is that of one."""
    frequency = ridge.frequencies[_INSET]
    phase, group, uncertainty = (np.interp(1 / frequency, _CONTINENT[0], row, left=np.nan) for row in _CONTINENT[1:])
    alike = abs(np.log(distance / _delay(ridge) / group)) < _UNLIKE_CONTINENT
    return _nearest(ridge, distance, _INSET, phase, uncertainty, candidates) if alike else None


def choose_branches(
    ridges: Sequence[Ridge], ends: np.ndarray, distances: np.ndarray, reference: np.ndarray
) -> list[int | None]:
    """Return the whole cycles to add to each ridge's phase, or None where that is in doubt.

    `ends` are unit vectors [path, end, 3], and `distances` are in m. `reference` is [period in s | phase velocity in
    m/s, point], and may be empty.
    """
    branches: list[int | None] = [None] * len(ridges)
    settled = np.full((max((ridge.first + ridge.cycles.size for ridge in ridges), default=0), len(ridges)), np.nan)
    flat, waiting = ends.reshape(-1, 6), []

    def settle(path: int, branch: int | None) -> None:
        if branch is not None:
            ridge, branches[path] = ridges[path], branch
            velocities = ridge.frequencies * distances[path] / (ridge.cycles + branch)
            settled[ridge.first : ridge.first + velocities.size, path] = velocities

    for path in np.argsort(distances, kind="stable").tolist():
        met, branch = _by_reference(ridges[path], distances[path], reference) if reference.size else (False, None)
        if met:
            settle(path, branch)
        elif (candidates := _possible(ridges[path], distances[path])).size == 1:
            settle(path, int(candidates[0]))
        elif candidates.size:
            waiting.append((path, candidates))
    for path, candidates in waiting:
        ridge = ridges[path]
        for band in range(_INSET, ridge.cycles.size):
            if (others := np.flatnonzero(np.isfinite(known := settled[ridge.first + band]))).size:
                likeness = np.maximum(flat @ flat[path], flat @ ends[path, ::-1].ravel())[others]
                near = known[others[np.argpartition(-likeness, min(_NEIGHBOURS, others.size) - 1)[:_NEIGHBOURS]]]
                scatter = max(1.5 * np.median(np.abs(near / (usual := np.median(near)) - 1)), _LEAST_SCATTER)
                settle(path, _nearest(ridge, distances[path], band, usual, scatter, candidates))
                break
        else:
            settle(path, _by_continent(ridge, distances[path], candidates))
    return branches
