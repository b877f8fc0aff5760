"""High-order finite elements along the radius, in which eigenfunctions are expanded."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from boxtomo.earth.layered import LayeredEarth

_WAVELENGTHS_PER_ELEMENT = 3.0
_THICKEST_AT_SURFACE = 100e3  # elements stay thin where models are detailed and sources lie


@cache
def lobatto_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """The order + 1 Gauss-Lobatto-Legendre points on [-1, 1] and their weights."""
    polynomial = legendre.Legendre.basis(order)
    points = np.r_[-1.0, np.sort(polynomial.deriv().roots().real), 1.0]
    return points, 2 / (order * (order + 1) * polynomial(points) ** 2)


def lagrange(nodes: np.ndarray, at: np.ndarray, derivative: int = 0) -> np.ndarray:
    """[at, node]: the Lagrange polynomials through `nodes` in [-1, 1], or their derivatives."""
    coefficients = legendre.legder(np.linalg.inv(legendre.legvander(nodes, nodes.size - 1)), derivative)
    return legendre.legvander(at, len(coefficients) - 1) @ coefficients


def gauss_rule(edges: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights of `count`-point Gauss quadrature on each interval between `edges`."""
    points, weights = legendre.leggauss(count)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()


def edges_between(breaks: np.ndarray, bottom: float, top: float) -> np.ndarray:
    """`bottom`, the `breaks` that lie over a metre inside, and `top`."""
    return np.r_[bottom, np.unique(breaks[(breaks > bottom + 1) & (breaks < top - 1)]), top]


@dataclass(frozen=True, eq=False)
class RadialMesh:
    """Elements from the centre up. Unknowns are numbered from the surface down, so that leaving out the
    depths that a mode does not reach leaves a leading block of every matrix."""

    edges: np.ndarray
    orders: np.ndarray
    fluid: np.ndarray

    @classmethod
    def resolving(cls, earth: LayeredEarth, frequency: float) -> Self:
        edges, orders = [0.0], []
        for bottom, top in pairwise(earth.boundaries):
            radii = np.linspace(bottom, top, 201)
            middles, step = (radii[1:] + radii[:-1]) / 2, (top - bottom) / 200
            wavelength = earth.at(middles).slowest_speed / frequency
            size = np.minimum(_WAVELENGTHS_PER_ELEMENT * wavelength, _THICKEST_AT_SURFACE + earth.radius - middles)
            elements = np.r_[0, np.cumsum(step / np.minimum(size, earth.radius / 6))]
            cuts = np.interp(np.linspace(0, elements[-1], int(np.ceil(elements[-1])) + 1), elements, radii)
            waves = np.diff(np.interp(cuts, radii, np.r_[0, np.cumsum(step / wavelength)]))
            edges += list(cuts[1:])
            orders += list(np.ceil(2 + 2.5 * np.sqrt(waves) + 2.8 * waves + np.sqrt(np.diff(cuts) / 200e3)))
        middles = (np.array(edges[1:]) + edges[:-1]) / 2
        return cls(np.array(edges), np.array(orders, int), earth.at(middles).L == 0)

    @cached_property
    def _numbering(self) -> dict[bool, tuple[list[np.ndarray], list[np.ndarray]]]:
        """Nodes in [-1, 1] and their numbers, element by element, for vertical and for horizontal motion.

        Horizontal motion slips at a fluid. Within one it lives on Gauss points, one degree below the vertical
        motion: any vertical motion can then be made free of pressure exactly, so no spurious mode arises.
        """
        numbering = {}
        for horizontal in (False, True):
            nodes, numbers, count, joined = [], [], 0, False
            for order, fluid in zip(self.orders[::-1], self.fluid[::-1], strict=True):
                slips = horizontal and fluid
                nodes.append(legendre.leggauss(order)[0] if slips else lobatto_rule(order)[0])
                first = count - (joined and not slips)
                count, joined = first + nodes[-1].size, not slips
                numbers.append(np.arange(first, count)[::-1])
            numbering[horizontal] = nodes[::-1], numbers[::-1]
        return numbering

    def deepest_elements(self, horizontal: bool) -> np.ndarray:
        """For each unknown, the deepest element that it belongs to."""
        unknowns = np.arange(self.unknown_count(horizontal))
        first_unknowns = [numbers[-1] for numbers in self._numbering[horizontal][1][::-1]]
        return self.orders.size - np.searchsorted(first_unknowns, unknowns, side="right")

    def unknown_count(self, horizontal: bool) -> int:
        return int(self._numbering[horizontal][1][0][0]) + 1

    def element_at(self, radii: np.ndarray) -> np.ndarray:
        """On an edge, the element beneath."""
        return np.clip(np.searchsorted(self.edges, radii - 1e-6) - 1, 0, self.orders.size - 1)

    def basis(self, radii: np.ndarray, horizontal: bool, derivative: int = 0) -> sparse.csr_array:
        """[radius, unknown]: the basis functions or their derivative with respect to radius."""
        nodes, numbers = self._numbering[horizontal]
        matrix = np.zeros((radii.size, self.unknown_count(horizontal)))
        elements = self.element_at(radii)
        for element in np.unique(elements):
            rows = np.flatnonzero(elements == element)
            half = (self.edges[element + 1] - self.edges[element]) / 2
            local = (radii[rows] - self.edges[element]) / half - 1
            matrix[np.ix_(rows, numbers[element])] = lagrange(nodes[element], local, derivative) / half**derivative
        return sparse.csr_array(matrix)

    def quadrature(self, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Radii and weights: exact between the model's knots in solids, and on a fluid's own Gauss points."""
        rules = [
            gauss_rule(np.array([bottom, top]), order)
            if fluid
            else gauss_rule(edges_between(knots, bottom, top), order + 2)
            for (bottom, top), order, fluid in zip(pairwise(self.edges), self.orders, self.fluid, strict=True)
        ]
        return np.concatenate([rule[0] for rule in rules]), np.concatenate([rule[1] for rule in rules])
