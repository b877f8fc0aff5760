"""Larger errors for earthquake paths whose errors are not independent, found by leaving out source regions.

The evidence takes each path's error to be its own. The paths of neighbouring earthquakes agree with each other even
where all are wrong, so it then finds too small an error, and the map holds what they share.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from boxtomo.earth.geometry import normalised
from boxtomo.inversion.cross_validation import source_folds, strongest_plausible
from boxtomo.surface.evidence import LinearPosterior, Size, most_probable, normal_matrix, outlier_weights

ERROR_FACTORS = 2 ** np.linspace(0, 5, 11)
"""The factors on the data's error that are tried. Each is also a factor on the damping."""


def earthquake_folds(ends: np.ndarray) -> list[np.ndarray]:
    """Return a mask [path] for each fold of source regions, from the paths' `ends` [path, end, 3].

    The first ends are taken as earthquakes if none of them is also a second end. Otherwise the paths join pairs of
    stations, and there are no folds.
    """
    places, numbers = np.unique(ends.reshape(-1, 3), axis=0, return_inverse=True)
    first, second = numbers.reshape(-1, 2).T
    if np.isin(first, second).any():
        return []
    sources = np.unique(first)
    folds = source_folds(places[sources], normalised(places[np.unique(second)].sum(axis=0)))
    return [np.isin(first, sources[fold]) for fold in folds]


def _left_out_squares(design: np.ndarray, data: np.ndarray, left_out: np.ndarray) -> np.ndarray:
    """Return the sum of squared residuals [factor] of the `left_out` rows, in the models of all other rows.

    The data's errors and the unknowns' prior standard deviations are both one, before the factor.
    """
    fitted = design[~left_out]
    tall = len(fitted) >= fitted.shape[1]
    if tall:
        matrix = normal_matrix(fitted, np.ones(len(fitted)))
        right_side = np.einsum("ij,i->j", fitted, data[~left_out], dtype=float)
        predictor = design[left_out]
    else:
        fitted = fitted.astype(float)
        matrix = fitted @ fitted.T
        right_side = data[~left_out]
        predictor = design[left_out] @ fitted.T
    identity = np.eye(len(matrix))
    solutions = [
        linalg.cho_solve(linalg.cho_factor(matrix + factor**2 * identity, overwrite_a=True), right_side)
        for factor in ERROR_FACTORS
    ]
    return np.sum((data[left_out, None] - predictor @ np.transpose(solutions)) ** 2, axis=0)


def cross_validated(
    design: np.ndarray, data: np.ndarray, posterior: LinearPosterior, folds: list[np.ndarray]
) -> tuple[LinearPosterior, float]:
    """Return the posterior of design m = data with its error raised as far as the `folds` demand, and that factor.

    The factor is the smallest that predicts the folds about as well as the best one, so the evidence's `posterior`
    stands unless it is clearly worse. Its priors and its weights of outliers are kept.
    """
    row_scales = np.sqrt(outlier_weights(posterior.residuals, posterior.error)) / posterior.error
    whitened = design * row_scales.astype(design.dtype)[:, None]
    whitened *= posterior.deviations.astype(design.dtype)
    squares = [_left_out_squares(whitened, row_scales * data, left_out) for left_out in folds]
    # With the sign reversed, the search moves from the best factor towards the evidence's own error.
    factor = float(ERROR_FACTORS[strongest_plausible(-ERROR_FACTORS, squares)])
    if factor == 1:
        return posterior, factor
    one_group = np.zeros(design.shape[1], int)
    damped = most_probable(whitened, row_scales * data, one_group, [Size(1, fixed=True)], Size(factor, fixed=True))
    mean = posterior.deviations * damped.mean
    residuals = data - design @ mean.astype(design.dtype)
    return replace(posterior, mean=mean, half=damped.half, error=factor * posterior.error, residuals=residuals), factor
