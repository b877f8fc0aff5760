"""The weighted Jacobian G of one event or one set of maps, kept path by path in as few rows as it needs.

A path's rows act on radial profiles at a few nodes, which a sparse matrix takes from the knots. Each packet keeps only
the combinations of its samples that structure can change, as 16-bit integers.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property
from pathlib import Path
from typing import Self

import numpy as np
from scipy import signal, sparse

from boxtomo.earth.model import SplineBasis
from boxtomo.inversion.paths import Knots, Nodes, PathKernel, lateral_matrix
from boxtomo.measure.fit import PacketFit
from boxtomo.measure.nuisance import Nuisance
from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.support.files import read_arrays, write_arrays
from boxtomo.support.threads import parallel_map

_LOST_SHARE = 2e-3  # of the sum of squares of a packet's rows
_LARGEST_INTEGER = 32767


@dataclass(frozen=True, eq=False)
class PathRows:
    """One path's weighted rows, with the residual and the nuisance terms in the same combinations of samples."""

    nodes: tuple[Nodes | Knots, ...]
    rows: np.ndarray
    residual: np.ndarray
    terms: np.ndarray  # [row, term]


@dataclass(frozen=True, eq=False)
class CompressedJacobian:
    """A `Jacobian` for coefficients [knot, radial spline, model]. What nuisance terms can mimic is projected out."""

    lateral: sparse.csr_array  # [node, knot]
    shapes: np.ndarray  # [path, rows | nodes]
    entries: np.ndarray  # int16: each path's [row, node x radial spline] in turn
    scales: np.ndarray  # [row]
    residual: np.ndarray  # [row]
    absorbed: np.ndarray  # [row, orthonormal term]
    squares: np.ndarray  # the weighted sum of squared residuals, and the sum of the weights

    @classmethod
    def of(cls, basis: SplineBasis, blocks: Sequence[PathRows], squares: Sequence[float]) -> Self:
        scales = [np.abs(block.rows).max(axis=1) / _LARGEST_INTEGER + 1e-30 for block in blocks]
        entries = [
            np.rint(b.rows / scale[:, None]).astype(np.int16).ravel() for b, scale in zip(blocks, scales, strict=True)
        ]
        return cls(
            lateral_matrix(basis, [block.nodes for block in blocks]),
            np.array([(len(block.rows), sum(map(len, block.nodes))) for block in blocks]),
            np.concatenate(entries),
            np.concatenate(scales, dtype=np.float32),
            np.concatenate([block.residual for block in blocks], dtype=np.float32),
            np.concatenate([block.terms for block in blocks], dtype=np.float32),
            np.array(squares),
        )

    def save(self, path: Path) -> None:
        matrix, arrays = self.lateral, {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        write_arrays(
            path, values=matrix.data, columns=matrix.indices, starts=matrix.indptr, shape=matrix.shape, **arrays
        )

    @classmethod
    def load(cls, path: Path) -> Self:
        arrays = read_arrays(path)
        values, columns, starts, shape = (arrays.pop(name) for name in ("values", "columns", "starts", "shape"))
        return cls(sparse.csr_array((values, columns, starts), tuple(shape)), **arrays)

    @cached_property
    def splines(self) -> int:
        return self.entries.size // int(self.shapes.prod(axis=1).sum())

    def _paths(self) -> Iterator[tuple[np.ndarray, slice, slice]]:
        """Each one's matrix, rows and columns. Matrices are widened one at a time, so that they stay in the cache."""
        row = column = entry = 0
        for height, width in (self.shapes * [1, self.splines]).tolist():
            matrix = self.entries[entry : entry + height * width].astype(np.float32).reshape(height, width)
            yield matrix, slice(row, row + height), slice(column, column + width)
            row, column, entry = row + height, column + width, entry + height * width

    def _forward(self, coefficients: np.ndarray) -> np.ndarray:
        profiles = (self.lateral @ coefficients.reshape(len(coefficients), -1)).reshape(-1, coefficients.shape[-1])
        parts = [matrix.dot(profiles[columns]) for matrix, _, columns in self._paths()]
        return np.concatenate(parts) * self.scales[:, None]

    def _backward(self, data: np.ndarray) -> np.ndarray:
        data = (data * self.scales[:, None]).astype(np.float32)
        profiles = np.concatenate([matrix.T.dot(data[rows]) for matrix, rows, _ in self._paths()])
        return (self.lateral.T @ profiles.reshape(self.lateral.shape[0], -1)).reshape(-1, self.splines, data.shape[1])

    def back_projection(self) -> np.ndarray:
        """Returns G^T Cd^-1 (d - g)."""
        return self._backward(self.residual[:, None])

    def hessian_times(self, coefficients: np.ndarray) -> np.ndarray:
        """Returns G^T Cd^-1 G times float32 coefficients."""
        data = self._forward(coefficients)
        return self._backward(data - self.absorbed @ (self.absorbed.T @ data))

    def noise_projections(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Returns G^T times residuals that are pure noise, so that their covariance is the Hessian."""
        noise = random.normal(size=(self.scales.size, count))
        shares, axes = np.linalg.eigh(self.absorbed.T @ self.absorbed)
        terms = self.absorbed @ axes
        return self._backward(noise - terms / (1 + np.sqrt(np.maximum(1 - shares, 0))) @ (terms.T @ noise))


@cache
def _band_limited(samples: int) -> np.ndarray:
    """[sequence, sample]: Slepian's orthonormal sequences, which span any window of a measured trace."""
    count = 2 * samples // SAMPLES_PER_PERIOD + 5
    return np.eye(samples) if count >= samples else signal.windows.dpss(samples, samples / SAMPLES_PER_PERIOD, count)


def _informative(rows: np.ndarray, sequences: np.ndarray, lost_share: float) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal combinations [row, sample] of the sequences, and a packet's rows in them."""
    rows = sequences @ rows
    squares, axes = np.linalg.eigh(rows @ rows.T)
    kept = axes[:, np.cumsum(squares) >= lost_share * squares.sum()].T
    return kept @ sequences, (kept @ rows).astype(np.float32)


def event_jacobian(
    basis: SplineBasis,
    fits: Sequence[PacketFit],
    kernel_of: Callable[[int, list[PacketFit]], PathKernel],
    lost_share: float = _LOST_SHARE,
) -> CompressedJacobian:
    """Returns the Jacobian of an event's accepted packets. `kernel_of` takes a station's number and its packets.

    The calibration's terms are projected out, so structure is never asked to explain what they can.
    """
    by_station, nuisance = defaultdict(list), Nuisance(fits)
    for fit in fits:
        by_station[fit.packet.station].append(fit)

    def block(station: int) -> tuple[PathRows, float]:
        kernel, parts, squares = kernel_of(station, by_station[station]), [], 0.0
        for fit, rows in zip(by_station[station], kernel.rows, strict=True):
            residual, slopes, terms = nuisance.removed(fit)
            sequences = np.eye(residual.size) if np.ndim(slopes) else _band_limited(residual.size)
            combinations, kept = _informative(np.dot(slopes, rows), sequences, lost_share)
            parts.append((kept, combinations @ residual, combinations @ terms))
            squares += residual @ residual
        return PathRows(kernel.nodes, *map(np.concatenate, zip(*parts, strict=True))), squares

    blocks, squares = zip(*parallel_map(block, by_station), strict=True)
    return CompressedJacobian.of(basis, blocks, [sum(squares) + nuisance.penalty, sum(fit.weight for fit in fits)])
