"""What a map is expected to look like. Each prior is a root [node, unknown] of a covariance of unit variance."""

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from boxtomo.earth import geometry
from boxtomo.earth.grid import Grid
from boxtomo.earth.map_grids import cell_of
from boxtomo.surface.rays import node_areas

KNOT_SPACING = 0.9
"""In correlation lengths. It leaves the variance even to 1%."""

_REACH, _MARGIN = 2.6, 1.7  # of a bump, and of the knots beyond the paths, in correlation lengths
_MOST_SMOOTHED = 1500  # nodes


def gaussian_knots(grid: Grid, covered: np.ndarray, length: float) -> np.ndarray:
    """Return knots [knot, 3] spread evenly over and around the `covered` nodes. `length` is in radians."""
    points, step = grid.points.reshape(-1, 3)[covered], np.degrees(KNOT_SPACING * length)
    latitudes, rows = geometry.to_geocentric(points)[0], np.linspace(-90, 90, 2 * int(np.ceil(180 / step)) + 1)[1::2]
    tree, knots = KDTree(points), []
    for latitude in rows[(rows > latitudes.min() - 2 * step) & (rows < latitudes.max() + 2 * step)]:
        count = int(np.ceil(360 * np.cos(np.radians(latitude)) / step))
        row = geometry.from_geocentric(latitude, grid.longitudes.mean() + 360 * np.arange(count) / count)
        knots.append(row[tree.query(row, distance_upper_bound=_MARGIN * length)[0] < np.inf])
    return np.concatenate(knots)


def gaussian_root(grid: Grid, knots: np.ndarray, length: float) -> sparse.csr_array:
    """Return a square root [node, knot] of the covariance exp(-d^2 / 2 length^2) of Montagner (1986).

    That covariance is the overlap of two bumps exp(-d^2 / length^2), so each column is one such bump.
    """
    pairs = KDTree(grid.points.reshape(-1, 3)).sparse_distance_matrix(
        KDTree(knots), _REACH * length, output_type="ndarray"
    )
    values = np.exp(-((pairs["v"] / length) ** 2))
    squares = np.bincount(pairs["i"], values**2)
    usual = np.median(squares[squares > 0.8 * squares.max()])
    return sparse.csr_array((values / np.sqrt(usual), (pairs["i"], pairs["j"])), (grid.size, len(knots)))


def _curvatures(grid: Grid) -> list[sparse.csr_array]:
    """Return the weighted second derivatives per square radian: northwards, eastwards and mixed."""

    def differences(count: int, order: int) -> sparse.csr_array:
        return sparse.csr_array(np.diff(np.eye(count), order, axis=0))

    north, areas, operators = cell_of(grid), node_areas(grid), []
    for rows, columns, weight in ((2, 0, 1), (0, 2, 1), (1, 1, 2)):
        stencil = sparse.kron(differences(grid.latitudes.size, rows), differences(grid.longitudes.size, columns), "csr")
        area = abs(stencil) @ areas / 4
        operators.append(sparse.diags_array(np.sqrt(weight * area) / north**rows / (area / north) ** columns) @ stencil)
    return operators


def smoothing_root(grid: Grid, length: float) -> np.ndarray:
    """Of norm damping with second-derivative smoothing (Russell and Gaherty 2021, section 2.4).

    The penalty is the integral of m^2 + length^4 |grad grad m|^2, over 8 length^2. It acts on nodes of its own, about
    a third of that length apart.
    """
    spans = np.ptp(grid.latitudes), np.ptp(grid.longitudes)
    step = max(np.degrees(max(cell_of(grid), length / 3)), np.sqrt(np.prod(spans) / _MOST_SMOOTHED))
    axes = (np.linspace(a[0], a[-1], max(3, round(np.ptp(a) / step) + 1)) for a in (grid.latitudes, grid.longitudes))
    nodes = Grid(*axes)
    penalty = sparse.diags_array(node_areas(nodes)) + length**4 * sum(rows.T @ rows for rows in _curvatures(nodes))
    factor = linalg.cholesky(penalty.toarray() / (8 * length**2))
    return np.asarray(nodes.weights(grid.points) @ linalg.solve_triangular(factor, np.eye(len(factor))))


def right_of(line: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether points lie to the right of the arcs through the corners [corner, 3], whose ends run on."""
    poles, shares = geometry.path_pole(line[:-1], line[1:]), np.linspace(0.01, 0.99, 50)[:, None, None]
    samples = geometry.normalised((1 - shares) * line[:-1] + shares * line[1:])
    nearest = KDTree(samples.reshape(-1, 3)).query(points)[1] % len(poles)
    return np.asarray(np.vecdot(points, poles[nearest]) < 0)
