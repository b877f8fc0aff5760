"""The model covariance Cm, in physical terms, and the part of the model that an update may change."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, lsqr, splu

from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.earth.model import EarthModel, SplineBasis
from boxtomo.earth.splines import SphericalSplines, gaussian_weights

_WHITENING_PASSES = 300


@dataclass(frozen=True)
class FieldPrior:
    """A perturbation's standard deviation, and the distances (m) at which its correlation is exp(-1/2)."""

    deviation: float
    horizontal_length: float
    vertical_length: float
    depth_taper: tuple[Sequence[float], Sequence[float]] = ((0.0,), (1.0,))
    """Depths (m) and the factors of the standard deviation there, between which it is linear."""

    def depth_factors(self, depths: np.ndarray) -> np.ndarray:
        return np.interp(depths, *self.depth_taper)


@dataclass(frozen=True, eq=False)
class Prior:
    """A square root S of Cm = S S^T: a lateral times a radial factor for each parameter.

    Both are scaled so that the field itself, not its coefficients, has the given standard deviation.
    """

    lateral: sparse.csr_array  # [knot, knot]
    radial: np.ndarray  # [parameter, spline, spline]
    knot_counts: tuple[int, ...]

    @classmethod
    def gaussian(cls, basis: SplineBasis, priors: Sequence[FieldPrior]) -> Self:
        lateral, radial = [], []
        for splines, field in zip(basis.lateral, priors, strict=True):
            # Weighted by the root of each knot's area, so that a change of spacing leaves the correlation alone.
            smoothing = gaussian_weights(splines, field.horizontal_length / EARTH_RADIUS)
            smoothing = smoothing @ sparse.diags_array(splines.spacings)
            spread = sparse.linalg.norm(splines.at(splines.knots) @ smoothing, axis=1)
            lateral.append(sparse.diags_array(field.deviation / spread) @ smoothing)

            centres = basis.radial.centres
            values, vectors = np.linalg.eigh(np.exp(-0.5 * ((centres[:, None] - centres) / field.vertical_length) ** 2))
            root = vectors * np.sqrt(np.maximum(values, 0))
            at_centres = basis.radial.at(centres)
            scales = at_centres.sum(axis=1) / np.linalg.norm(at_centres @ root, axis=1)
            radial.append(root * (scales * field.depth_factors(centres))[:, None])
        return cls(
            sparse.block_diag(lateral, format="csr"), np.array(radial), tuple(len(s.knots) for s in basis.lateral)
        )

    def _radially(self, values: np.ndarray, factors: np.ndarray) -> np.ndarray:
        parts = np.split(values.reshape(len(values), factors.shape[-1], -1), np.cumsum(self.knot_counts)[:-1])
        return np.concatenate([factor @ part for part, factor in zip(parts, factors, strict=True)])

    def times(self, whitened: np.ndarray) -> np.ndarray:
        """Returns S z, from [knot x spline, model] to [knot, spline, model]."""
        return self._radially(self.lateral @ whitened.reshape(self.lateral.shape[1], -1), self.radial)

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        product = self._radially(self.lateral.T @ values.reshape(len(values), -1), self.radial.mT)
        return product.reshape(-1, values.shape[-1])


def fitting_points(model: EarthModel, spacing: float) -> np.ndarray:
    """Returns points about `spacing` (radians) apart over the box and its taper."""
    return SphericalSplines.covering(model.box, spacing, model.blend / EARTH_RADIUS).knots


def lateral_fit(splines: SphericalSplines, points: np.ndarray) -> SuperLU:
    """Returns the factorised normal equations with which splines are fitted to values at points."""
    design = splines.at(points)
    return splu((design.T @ design + 1e-5 * sparse.eye_array(len(splines.knots))).tocsc())


@dataclass(frozen=True, eq=False)
class PriorSqrt:
    """The prior's square root S over the parameters that one update may change: some of the model's fields, or vsh.

    For Vsh alone, xi varies under its own prior, and takes Vs along by as much as leaves Vsv unchanged.
    """

    prior: Prior
    model: EarthModel
    parameters: Collection[str]

    @cached_property
    def _free(self) -> np.ndarray:
        free = [name.replace("vsh", "xi") for name in self.parameters]
        return np.isin(self.model.basis.knot_fields, free)[:, None, None]

    @cached_property
    def _tie(self) -> tuple[SuperLU, sparse.csr_array, np.ndarray]:
        """The least-squares fit of xi's splines by those of Vs, and dlnVs / dlnxi for each radial spline (eq. 3)."""
        model, (of_vs, of_xi) = self.model, self.model.basis.lateral[:2]
        points = fitting_points(model, of_vs.finest / 2)
        xi = model.reference.at(EARTH_RADIUS - model.basis.radial.centres).xi
        return lateral_fit(of_vs, points), of_vs.at(points).T @ of_xi.at(points), (xi / (4 + 2 * xi))[:, None]

    def _with_ties(self, values: np.ndarray) -> np.ndarray:
        values, split = values * self._free, self.prior.knot_counts[0]
        if "vsh" in self.parameters:
            normal, overlap, ratios = self._tie
            fitted = normal.solve(overlap @ values[split : split + overlap.shape[1]].reshape(overlap.shape[1], -1))
            values[:split] = ratios * fitted.reshape(split, *values.shape[1:])
        return values

    def fixed_part(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients - self._with_ties(coefficients)

    @property
    def operator(self) -> LinearOperator:
        """S, between flat vectors."""
        size = self.model.coefficients.size
        return LinearOperator(
            (size, size),
            lambda z: self.times(z.reshape(size, 1)).ravel(),
            lambda m: self.transposed_times(m.reshape(*self.model.basis.shape, 1)).ravel(),
            dtype=float,
        )

    def solve(self, coefficients: np.ndarray) -> np.ndarray:
        """Solves S z = m for the minimum-norm whitened model z, over the free parameters, by LSQR."""
        free = self._with_ties(coefficients[..., None]).ravel()
        return np.asarray(lsqr(self.operator, free, atol=1e-7, btol=1e-5, iter_lim=_WHITENING_PASSES)[0])

    def times(self, whitened: np.ndarray) -> np.ndarray:
        return self._with_ties(self.prior.times(whitened))

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        free, split = values * self._free, self.prior.knot_counts[0]
        if "vsh" in self.parameters:
            normal, overlap, ratios = self._tie
            free[split : split + overlap.shape[1]] += (
                overlap.T @ normal.solve((ratios * values[:split]).reshape(split, -1))
            ).reshape(-1, *values.shape[1:])
        return self.prior.transposed_times(free)
