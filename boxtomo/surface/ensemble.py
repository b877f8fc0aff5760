"""Many columns at once, each from one start or from an ensemble: Russell and Gaherty (2021), section 2.5."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from boxtomo.data.local_curves import LocalCurves
from boxtomo.earth.material import MODULI
from boxtomo.support.progress import Progress
from boxtomo.support.threads import parallel_map
from boxtomo.surface.depth import Profile, inverted
from boxtomo.surface.depth_priors import DepthPrior
from boxtomo.surface.layering import Layering

ACCEPTED_CHI_SQUARED = 1.75

_FEWEST_KEPT = 0.2  # of the members: the best ones, if fewer fit
_DRAWN_DEVIATION = 0.1
_COLUMNS_AT_ONCE = 32


def _joined(parts: Sequence[Profile]) -> Profile:
    """Return one profile with the columns of all the parts."""
    return Profile.of([np.concatenate(arrays) for arrays in zip(*(part.arrays() for part in parts), strict=True)])


def _median(members: Profile) -> Profile:
    """Return the median of the members that fit. Its errors are half the range of their middle 68%."""
    fits = members.chi_squared
    kept = fits <= max(ACCEPTED_CHI_SQUARED, np.quantile(fits, _FEWEST_KEPT, method="higher"))
    rocks = members.material[kept]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of depths in water
        median = Profile.of([np.median(array[kept], axis=0)[None] for array in members.arrays()])
    squares = {
        name: np.median(getattr(rocks, name) / rocks.density, axis=0) * median.material.density for name in MODULI
    }
    spreads = np.diff(np.quantile(np.log([rocks.vsv, rocks.xi + 0 * rocks.vsv]), [0.16, 0.84], axis=1), axis=0)[0] / 2
    return replace(median, material=replace(median.material, **squares), errors=spreads[:, None])


def inverted_columns(
    starts: Sequence[Layering],
    draws: int,
    curves: LocalCurves,
    prior: DepthPrior,
    depths: np.ndarray,
    progress: Progress,
) -> Profile:
    """Invert every column from each of the starts, and return the medians if there are several.

    Each start is perturbed `draws` times; with no draws it is taken as it is.
    """
    count, done = len(starts[0]), []
    size = 1 if draws or len(starts) > 1 else _COLUMNS_AT_ONCE

    def of_some(first: int) -> Profile:
        columns = np.repeat(np.arange(first, min(first + size, count)), max(draws, 1))
        random, members = np.random.default_rng(0), []  # the same draws everywhere, so that maps do not speckle
        for start in starts:
            drawn = start[columns].drawn(random, _DRAWN_DEVIATION * (draws > 0))
            for some in np.array_split(np.arange(columns.size), -(-columns.size // _COLUMNS_AT_ONCE)):
                members.append(inverted(drawn[some], curves[columns[some]], prior, depths))
        done.append(size)
        progress(sum(done) / count)
        return _median(_joined(members)) if size == 1 else members[0]

    return _joined(parallel_map(of_some, range(0, count, size)))
