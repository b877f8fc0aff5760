"""Fits the homogenised crust of each cell to group velocities, over a mantle that is held fixed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from boxtomo.earth.crust import SMOOTH_NODES
from boxtomo.earth.model import EarthModel
from boxtomo.earth.smooth_crust import CRUST_PARAMETERS, rock_factors
from boxtomo.inversion.dispersion import CellCurves
from boxtomo.inversion.sampling import sample
from boxtomo.modes.local import LAYER_OF_POINT, Profiles
from boxtomo.support.progress import Progress, ignore_progress
from boxtomo.support.threads import parallel_map

_CELLS_AT_ONCE = 64
_CORRELATION = 0.35  # of the crust's thickness
_LOOSER_AT_TOP = np.array([1, 1, 1, 1.3, 2])  # for sediments


@dataclass(frozen=True, eq=False)
class CrustFit:
    """Parameters are those of `smooth_crust.CRUST_PARAMETERS`."""

    samples: np.ndarray  # [cell, sample, parameter]
    acceptance: np.ndarray  # [cell]

    @property
    def mean(self) -> np.ndarray:
        return self.samples.mean(axis=1)


def prior_root(vs_deviation: float, xi_deviation: float) -> np.ndarray:
    """[parameter, unknown]"""
    correlation = np.exp(-0.5 * ((SMOOTH_NODES[:, None] - SMOOTH_NODES) / (2 * _CORRELATION)) ** 2)
    of_vs = vs_deviation * _LOOSER_AT_TOP[:, None] * np.linalg.cholesky(correlation)
    return linalg.block_diag(of_vs, xi_deviation * np.linalg.cholesky([[1, 0.5], [0.5, 1]]))


def with_changed_crust(profiles: Profiles, change: np.ndarray) -> Profiles:
    """`change` is [column, parameter]."""
    factors = np.ones((*profiles.radii.shape, 4))
    factors[:, : LAYER_OF_POINT.size] = rock_factors(change)[:, LAYER_OF_POINT]
    m, (A, L, N) = profiles.material, np.moveaxis(factors[..., :1] * factors[..., 1:] ** 2, -1, 0)
    moduli = {"A": A * m.A, "C": A * m.C, "F": m.F + (A - 1) * m.A - 2 * (L - 1) * m.L, "L": L * m.L, "N": N * m.N}
    return replace(profiles, material=replace(m, density=factors[..., 0] * m.density, **moduli))


def fit_crust(
    model: EarthModel,
    curves: CellCurves,
    root: np.ndarray,
    error: float,
    samples: int,
    progress: Progress = ignore_progress,
) -> CrustFit:
    """Sample the posterior of each cell's crust.

    The prior is centred on the model's crust without its change. `error` is that of each ln(velocity).

    The random numbers are the same for every mantle, so the crust follows the mantle smoothly.
    """
    unchanged, done = replace(model, crust_change=None), []

    def fit_some(first: int) -> tuple[np.ndarray, np.ndarray]:
        some = curves.part(slice(first, first + _CELLS_AT_ONCE))
        profiles = some.profiles(unchanged)

        def residuals(white: np.ndarray) -> np.ndarray:
            predicted = some.predicted(with_changed_crust(profiles, white @ root.T))
            return np.where(np.isfinite(some.velocities), np.log(some.velocities / predicted) / error, 0)

        chains = sample(residuals, (len(some.cells), CRUST_PARAMETERS), samples, np.random.default_rng(first))
        done.append(len(some.cells))
        progress(sum(done) / len(curves.cells))
        return chains.samples @ root.T, chains.acceptance

    parts = parallel_map(fit_some, range(0, len(curves.cells), _CELLS_AT_ONCE))
    return CrustFit(*map(np.concatenate, zip(*parts, strict=True)))
