"""Linear least squares that also finds the sizes of its priors and of the data's errors (MacKay 1992).

Those are the sizes under which the data are most probable, so no damping has to be chosen.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

OUTLIER = 3.0
"""A residual of more errors than this counts as if it had just so many."""

_MOST_ROUNDS, _SETTLED = 12, 0.04
_ROWS_AT_ONCE = 4000


@dataclass(frozen=True)
class Size:
    """A standard deviation. Unless it is fixed, it is only a guess, which counts as much as one datum."""

    value: float
    fixed: bool = False
    least: float = 0.0

    def given(self, squares: float, freedom: float) -> float:
        """Return the deviation that a sum of `squares` with so many degrees of `freedom` implies."""
        return self.value if self.fixed else max(self.least, float(np.sqrt((squares + self.value**2) / (freedom + 1))))


@dataclass(frozen=True, eq=False)
class LinearPosterior:
    """The Gaussian posterior of a linear problem, with the data error that was estimated for it."""

    mean: np.ndarray
    deviations: np.ndarray  # [unknown]: of the prior
    half: np.ndarray  # in units of those, half^T half is the resolution matrix or, if square, the covariance
    error: float
    residuals: np.ndarray

    @property
    def _is_covariance(self) -> bool:
        return self.half.shape[0] == self.half.shape[1]

    @property
    def resolved(self) -> np.ndarray:
        """The diagonal of the resolution matrix."""
        squares = np.einsum("ij,ij->j", self.half, self.half)
        return np.asarray(1 - squares if self._is_covariance else squares)

    def gained(self, columns: np.ndarray) -> np.ndarray:
        """What the data take off the prior covariance of some unknowns."""
        part, scales = self.half[:, columns], self.deviations[columns]
        product = part.T @ part
        return np.outer(scales, scales) * (np.eye(len(scales)) - product if self._is_covariance else product)


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Return the inverse of the lower Cholesky factor of the matrix plus the identity. The matrix is overwritten."""
    matrix.flat[:: len(matrix) + 1] += 1
    factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])


def normal_matrix(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return design^T diag(weights) design in double precision, without a whole copy of the design."""
    total = np.zeros((design.shape[1],) * 2)
    for first in range(0, len(design), _ROWS_AT_ONCE):
        rows = design[first : first + _ROWS_AT_ONCE] * np.sqrt(weights[first : first + _ROWS_AT_ONCE, None])
        total += rows.T @ rows
    return total


def outlier_weights(residuals: np.ndarray, error: float) -> np.ndarray:
    """Return the weights on squared residuals with which none counts as more than `OUTLIER` errors."""
    return np.maximum(np.abs(residuals) / (OUTLIER * error), 1) ** -2.0


def most_probable(
    design: np.ndarray, data: np.ndarray, groups: np.ndarray, priors: Sequence[Size], error: Size
) -> LinearPosterior:
    """Solve design m = data, and estimate the prior deviations and the data's error by maximising the evidence.

    All data share one error. Unknown i has the prior deviation `priors[groups[i]]`. Each round solves the damped
    problem, updates the deviations as in MacKay (1992), and lowers the weights of outliers.
    """
    tall, sizes = len(data) >= design.shape[1], np.array([size.value for size in (*priors, error)])
    weights = np.ones(len(data))
    normal = normal_matrix(design, weights) if tall else np.empty(0)
    right_side = np.einsum("ij,i->j", design, data, dtype=float)  # without a copy in double precision
    for _ in range(_MOST_ROUNDS):
        deviations, scales, lowered = sizes[groups], sizes[groups] / sizes[-1], weights < 1
        if tall:
            removed = normal_matrix(design[lowered], 1 - weights[lowered])
            half = _inverse_root((normal - removed) * np.outer(scales, scales))
            white = half.T @ (half @ (scales * (right_side - ((1 - weights) * data)[lowered] @ design[lowered])))
        else:
            scaled = design * np.outer(np.sqrt(weights), scales)
            root = _inverse_root(scaled @ scaled.T)
            half = root @ scaled
            white = half.T @ (root @ (np.sqrt(weights) * data))
        mean = scales * white
        posterior = LinearPosterior(mean, deviations, half, sizes[-1], data - design @ mean.astype(design.dtype))
        freedoms, squares = np.bincount(groups, posterior.resolved), np.bincount(groups, mean**2)
        before = np.r_[sizes, weights.sum() ** -0.5]
        sizes = np.array([*map(Size.given, priors, squares, freedoms), 0])
        sizes[-1] = error.given(weights @ posterior.residuals**2, len(data) - freedoms.sum())
        weights = outlier_weights(posterior.residuals, sizes[-1])
        if np.abs(np.log(np.r_[sizes, weights.sum() ** -0.5] / before)).max() < _SETTLED:
            break
    return posterior
