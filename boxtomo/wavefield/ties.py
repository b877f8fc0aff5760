"""Where a block of fine elements rests on one of coarse elements, the fine face follows the coarse one.

This is a mortar method (Bernardi, Maday and Patera 1994) with the mass kept diagonal. It is symmetric, so energy and
reciprocity are kept, and the two grids need not nest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from boxtomo.modes.radial_mesh import gauss_rule, lagrange, lobatto_rule
from boxtomo.wavefield.layering import ORDER

_POINTS, _WEIGHTS = lobatto_rule(ORDER)


@dataclass(frozen=True, eq=False)
class Ties:
    """The motion of `nodes` is `matrix` [tied node, node] times that of the others."""

    nodes: np.ndarray
    matrix: sparse.csr_array


def node_positions(edges: np.ndarray) -> np.ndarray:
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (_POINTS[:-1] + 1) / 2
    return np.r_[inner.ravel(), edges[-1]]


def node_weights(edges: np.ndarray) -> np.ndarray:
    """Of the quadrature along a row of elements."""
    nodes = ORDER * np.arange(edges.size - 1)[:, None] + np.arange(ORDER + 1)
    return np.bincount(nodes.ravel(), np.outer(np.diff(edges) / 2, _WEIGHTS).ravel())


def _polynomials(edges: np.ndarray, at: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """[at, node]: each element's Lagrange polynomials times `mixing`."""
    element = np.searchsorted(edges, at) - 1
    local = lagrange(_POINTS, 2 * (at - edges[element]) / np.diff(edges)[element] - 1) @ mixing
    values = np.zeros((at.size, ORDER * (edges.size - 1) + 1))
    np.put_along_axis(values, ORDER * element[:, None] + np.arange(ORDER + 1), local, axis=1)
    return values


def coarse_to_fine(coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """[fine node, coarse node] for two rows of elements with the same ends.

    It is the least-squares fit within each fine element, averaged at shared nodes. So it reproduces polynomials,
    and its transpose turns a uniform traction on the fine nodes into the same on the coarse ones.
    """
    unit, unit_weights = gauss_rule(np.array([-1.0, 1.0]), ORDER + 1)
    basis = lagrange(_POINTS, unit)
    dual = np.linalg.solve(basis.T @ (unit_weights[:, None] * basis), np.diag(_WEIGHTS))
    at, weights = gauss_rule(np.unique(np.r_[coarse, fine].round(12)), ORDER + 1)
    moments = (_polynomials(fine, at, dual).T * weights) @ _polynomials(coarse, at, np.eye(ORDER + 1))
    masses = node_weights(fine)
    # The ends coincide, so that what lies beyond them stays apart; their neighbours take up the difference.
    for end, neighbour in ((0, 1), (-1, -2)):
        moments[neighbour] += moments[end]
        moments[end] = 0
        moments[end, end] = masses[end]
        moments[neighbour, end] -= masses[end]
    matrix = moments / masses[:, None]
    return np.where(np.abs(matrix) > 1e-8, matrix, 0)


def along_axis(coarse: np.ndarray, coarse_plain: int, fine: np.ndarray, fine_plain: int) -> sparse.csr_array:
    """As `coarse_to_fine`, with the absorbing elements, which follow the plain ones, tied on their own."""
    matrix = np.zeros((ORDER * (fine.size - 1) + 1, ORDER * (coarse.size - 1) + 1))
    row, column = ORDER * fine_plain, ORDER * coarse_plain
    matrix[: row + 1, : column + 1] = coarse_to_fine(coarse[: coarse_plain + 1], fine[: fine_plain + 1])
    matrix[row:, column:] = coarse_to_fine(coarse[coarse_plain:], fine[fine_plain:])
    return sparse.csr_array(matrix)
