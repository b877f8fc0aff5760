"""The bases of the 3-D model: Clouzet et al. (2018), eq. 6."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.spatial import KDTree

from boxtomo.earth import geometry
from boxtomo.earth.box import Box

# The paper's knots below the crust, with its out-of-order radius of 5900 km read as 5990 km.
PAPER_KNOT_DEPTHS = 1e3 * np.array([50, 70, 90, 110, 130, 150, 180, 210, 240, 270, 310, 381, 461, 561, 681])
_ICOSAHEDRAL_SPACING = np.radians(69.0)  # mean knot spacing times the number of divisions of an edge


def geodesic_grid(divisions: int) -> np.ndarray:
    """The 10 n^2 + 2 vertices of an icosahedron whose edges are cut into n parts."""
    golden = (1 + np.sqrt(5)) / 2
    corners = np.array([np.roll([0, a, b * golden], k) for a in (-1, 1) for b in (-1, 1) for k in range(3)])
    faces = [
        face for face in combinations(corners, 3) if all(np.linalg.norm(a - b) < 2.1 for a, b in combinations(face, 2))
    ]
    i, j = np.triu_indices(divisions + 1)
    points = geometry.normalised(np.column_stack([i, j - i, divisions - j]) @ np.array(faces)).reshape(-1, 3)
    return np.delete(points, KDTree(points).query_pairs(1e-9, output_type="ndarray")[:, 1], axis=0)


def neighbour_distances(points: np.ndarray, others: np.ndarray, reach: float) -> sparse.coo_array:
    """The angle from each point to each of `others` within `reach`; coincident pairs are stored zeros."""
    pairs = KDTree(points).sparse_distance_matrix(KDTree(others), geometry.chord(reach), output_type="ndarray")
    angles = 2 * np.arcsin(np.minimum(pairs["v"] / 2, 1))
    return sparse.coo_array((angles, (pairs["i"], pairs["j"])), shape=(len(points), len(others)))


@dataclass(frozen=True, eq=False)
class SphericalSplines:
    """Cubic splines of distance (Wang and Dahlen 1995), scaled to sum to one among the knots."""

    knots: np.ndarray
    spacing: float

    @classmethod
    def covering(cls, box: Box, spacing: float, margin: float) -> "SphericalSplines":
        """Knots about `spacing` apart that span the box and `margin` around it (both in radians)."""
        divisions = max(1, round(_ICOSAHEDRAL_SPACING / spacing))
        spacing = _ICOSAHEDRAL_SPACING / divisions
        knots = geodesic_grid(divisions) @ box.axes
        near = np.all(np.abs(box.coordinates(knots)) <= box.half_size + margin + spacing, axis=-1)
        return cls(knots[near], spacing)

    def at(self, points: np.ndarray) -> sparse.csr_array:
        """[point, knot]"""
        basis = neighbour_distances(points, self.knots, 2 * self.spacing)
        x = basis.data / self.spacing
        basis.data = np.where(x < 1, 1 - 1.5 * x**2 + 0.75 * x**3, (2 - x) ** 3 / 4)
        basis.data /= np.maximum(basis.sum(axis=1), 1.0)[basis.row]
        return basis.tocsr()


@dataclass(frozen=True, eq=False)
class RadialSplines:
    """Cubic B-splines, one per knot, free at the top knot and fading smoothly to zero at the deepest."""

    knot_depths: np.ndarray

    def __len__(self) -> int:
        return self.knot_depths.size

    @cached_property
    def _basis(self) -> BSpline:
        return BSpline(np.pad(self.knot_depths, 3, mode="edge"), np.eye(len(self) + 2, len(self)), 3, False)

    @property
    def centres(self) -> np.ndarray:
        """The depth that each spline stands for (its Greville abscissa)."""
        return np.convolve(self._basis.t[1:], np.ones(3) / 3, "valid")[: len(self)]

    def at(self, depths: np.ndarray) -> np.ndarray:
        """[depth, spline]; zero outside the knots."""
        return np.nan_to_num(self._basis(depths))
