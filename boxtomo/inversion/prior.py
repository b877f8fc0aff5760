"""The model covariance Cm, in physical terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.earth.model import SplineBasis
from boxtomo.earth.splines import neighbour_distances


@dataclass(frozen=True)
class Variability:
    """A perturbation's standard deviation, and the distances (m) at which its correlation is exp(-1/2)."""

    deviation: float
    horizontal_length: float
    vertical_length: float


@dataclass(frozen=True, eq=False)
class Prior:
    """A root S of Cm = S S^T: a lateral times a radial factor for each parameter.

    Both are scaled so that the field itself, not its coefficients, has the given standard deviation.
    """

    lateral: sparse.csr_array  # [knot, knot]
    radial: np.ndarray  # [parameter, spline, spline]
    knot_counts: tuple[int, ...]

    @classmethod
    def gaussian(cls, basis: SplineBasis, variabilities: Sequence[Variability]) -> Self:
        lateral, radial = [], []
        for splines, variability in zip(basis.lateral, variabilities, strict=True):
            length = variability.horizontal_length / EARTH_RADIUS
            smoothing = neighbour_distances(splines.knots, splines.knots, 2.6 * length)
            smoothing.data = np.exp(-((smoothing.data / length) ** 2))
            spread = sparse.linalg.norm(splines.at(splines.knots) @ smoothing, axis=1)
            lateral.append(sparse.diags_array(variability.deviation / spread) @ smoothing)

            centres = basis.radial.centres
            values, vectors = np.linalg.eigh(
                np.exp(-0.5 * ((centres[:, None] - centres) / variability.vertical_length) ** 2)
            )
            root = vectors * np.sqrt(np.maximum(values, 0))
            at_centres = basis.radial.at(centres)
            radial.append(root * (at_centres.sum(axis=1) / np.linalg.norm(at_centres @ root, axis=1))[:, None])
        return cls(
            sparse.block_diag(lateral, format="csr"), np.array(radial), tuple(len(s.knots) for s in basis.lateral)
        )

    def _radially(self, values: np.ndarray, factors: np.ndarray) -> np.ndarray:
        parts = np.split(values, np.cumsum(self.knot_counts)[:-1])
        return np.concatenate([part @ factor for part, factor in zip(parts, factors, strict=True)])

    def root(self, white: np.ndarray) -> np.ndarray:
        """S @ white, for arrays [knot, spline]."""
        return self._radially(self.lateral @ white, self.radial.mT)

    def root_transposed(self, values: np.ndarray) -> np.ndarray:
        return self._radially(self.lateral.T @ values, self.radial)
