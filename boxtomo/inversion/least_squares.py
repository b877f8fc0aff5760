"""Damped least squares by the block Lanczos method, which serves every damping and many right sides at once."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from boxtomo.support.memory import memory_budget
from boxtomo.support.progress import log

_GROWTH = 1.15  # of the basis between two looks at the solution
_MOST_VECTORS = 12000
_SHARE_OF_MEMORY = 0.4


class DampedSolutions:
    """The solutions of (A + damping^2) z = `right_sides` [unknown, column], for a positive semidefinite A.

    `times` applies A. The basis grows until the solution at `least_damping` changes by less than `tolerance`.
    """

    def __init__(
        self, times: Callable[[np.ndarray], np.ndarray], right_sides: np.ndarray, least_damping: float, tolerance: float
    ) -> None:
        size = len(right_sides)
        most = min(
            size, _MOST_VECTORS, max(int(_SHARE_OF_MEMORY * memory_budget() / (8 * size)), 4 * right_sides.shape[1])
        )
        self._times = times
        self._tolerance = tolerance
        # Memory is taken only as it is written to.
        self._basis = np.empty((most, size))
        self._matrix = np.zeros((most, most))
        self._count = 0
        self.passes = 0
        self.is_full = False
        """Whether the memory ran out before the solution had converged."""
        self._block = self._new_directions(right_sides)
        self._first = self._block.T @ right_sides
        self.extend_to(least_damping)

    def extend_to(self, damping: float) -> None:
        """Grows the basis until it serves this damping too. A weaker one needs more passes."""
        previous = self._weights(damping)
        next_look = max(3.0, self.passes + 2, _GROWTH * self.passes)
        while self._block.size and not self.is_full:
            if self._count + self._block.shape[1] > len(self._basis):
                log.warning("The least-squares solution had not converged after %d passes. Damp it more.", self.passes)
                self.is_full = True
                break
            self._add_block()
            if self.passes >= next_look:
                weights = self._weights(damping)
                change = weights - np.pad(previous, [(0, len(weights) - len(previous)), (0, 0)])
                if np.all(np.linalg.norm(change, axis=0) <= self._tolerance * np.linalg.norm(weights, axis=0)):
                    break
                previous = weights
                next_look = max(self.passes + 2, _GROWTH * self.passes)

    def _add_block(self) -> None:
        added = slice(self._count, self._count + self._block.shape[1])
        self._basis[added] = self._block.T
        self._count = added.stop
        self.passes += 1
        product = self._times(self._block)
        overlaps = self._basis[: self._count] @ product
        self._matrix[added, : self._count] = overlaps.T
        self._block = self._new_directions(product - self._basis[: self._count].T @ overlaps)

    def _new_directions(self, vectors: np.ndarray) -> np.ndarray:
        """Orthonormal, and orthogonal to the basis."""
        basis = self._basis[: self._count]
        for _ in range(2):
            lengths = np.linalg.norm(vectors, axis=0)
            vectors = vectors[:, lengths > 0] / lengths[lengths > 0]
            vectors = vectors - basis.T @ (basis @ vectors)
            squares, axes = np.linalg.eigh(vectors.T @ vectors)
            vectors = vectors @ (axes[:, squares > 1e-12] / np.sqrt(squares[squares > 1e-12]))
            if squares.min(initial=1) > 1e-4:
                break
        return vectors

    def _weights(self, damping: float) -> np.ndarray:
        count = self._count
        matrix = self._matrix[:count, :count] + damping**2 * np.eye(count)
        right = np.pad(self._first[:count], [(0, max(count - len(self._first), 0)), (0, 0)])
        return linalg.solve(matrix, right, lower=True, assume_a="sym") if count else right

    def at(self, damping: float) -> np.ndarray:
        return self._basis[: self._count].T @ self._weights(damping)
