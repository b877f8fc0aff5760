"""The points at which another code records the mirror: a subset of its own, from which the rest are interpolated.

The mesh needs six points per wavelength to propagate a wave, but little over two describe one. Along each row of the
mirror, and then along each column, points are taken until every wave that the mesh is made for can be kriged from them.
Nothing is interpolated in depth, where the field has kinks.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy import linalg, sparse, special

from boxtomo.wavefield.layering import ORDER
from boxtomo.wavefield.mesh import QUADRANTS
from boxtomo.wavefield.mirror import Mirror

MOST_MISSING = 0.005
"""The share of the receivers that can be made up from their neighbours."""

_NEIGHBOURS = 80
_WAVENUMBER_MARGIN = 1.15  # for paths that are slower than the reference model
_TOLERANCE = 3e-3  # rms, for a flat spectrum of wavenumbers
_CHECKS = 100


def thinned_line(phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which points to keep, and the matrix [point, kept]. `phases` are positions times the highest wavenumber.

    This is a Cholesky factorisation with pivoting: the point that is least well predicted is taken next.
    """
    covariance = np.sinc((phases[:, None] - phases) / np.pi)
    factor, unexplained = np.zeros((phases.size, phases.size)), np.ones(phases.size)
    kept: list[int] = []
    while unexplained.max() > _TOLERANCE**2:
        # The first of those that tie, so that every machine's rounding makes the same choice.
        point, taken = int(np.argmax(unexplained > 0.9999 * unexplained.max())), len(kept)
        factor[:, taken] = covariance[point] - factor[:, :taken] @ factor[point, :taken]
        factor[:, taken] /= np.sqrt(unexplained[point])
        unexplained -= factor[:, taken] ** 2
        kept.append(point)
    factor = factor[:, : len(kept)]
    return np.array(kept), linalg.solve_triangular(factor[kept], factor.T, trans="T", lower=True).T


def _thinned(lines: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """The same for points on many lines, which are numbered by `lines`."""
    order = np.lexsort((phases, lines))
    of_pattern = cache(lambda pattern: thinned_line(np.frombuffer(pattern)))
    kept, blocks = [], []
    for members in np.split(order, np.flatnonzero(np.diff(lines[order])) + 1):
        chosen, matrix = of_pattern(phases[members].round(5).tobytes())
        kept.append(members[chosen])
        blocks.append(sparse.coo_array(np.where(np.abs(matrix) > 1e-9, matrix, 0).astype(np.float32)))
    return np.concatenate(kept), sparse.block_diag(blocks, format="csr")[np.argsort(order)]


def _numbered(*columns: np.ndarray) -> np.ndarray:
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class ReceiverGrid:
    """The last `checks` of its places are interpolated as well as recorded, which measures the error."""

    mirror: Mirror
    chosen: np.ndarray  # among the mirror's places
    stages: tuple[sparse.csr_array, ...]
    checks: int
    wavenumbers: np.ndarray  # the highest at each receiver, per radian

    @classmethod
    def of(cls, mirror: Mirror, points_per_wavelength: float, thin: bool) -> Self:
        mesh, (points, radii) = mirror.mesh, mirror.positions
        y, x = mesh.box.turned_coordinates(points).T.round(9) + 0.0
        point_of = _numbered(radii.round(2), y, x)  # a point on a centre line has several places
        distinct = np.unique(point_of, return_index=True)[1]
        stages = [sparse.csr_array((np.ones(point_of.size, np.float32), (np.arange(point_of.size), point_of)))]
        firsts = [grid.flat[0] for grid in mesh.grids.values()]
        widths = np.array([max(edges[1] for edges in block.edges) for block in mesh.blocks])
        blocks = np.searchsorted(firsts, mirror.places // QUADRANTS, "right") - 1
        wavenumbers = _WAVENUMBER_MARGIN * 2 * np.pi * ORDER / (points_per_wavelength * widths[blocks])
        if not thin:
            return cls(mirror, distinct, tuple(stages), 0, wavenumbers[distinct])

        chosen = distinct
        for along, across in ((x, y), (y, x)):
            kept, matrix = _thinned(_numbered(radii[chosen].round(2), across[chosen]), (wavenumbers * along)[chosen])
            chosen = chosen[kept]
            stages.append(matrix)
        others = np.setdiff1d(distinct, chosen)
        checks = others[:: others.size // _CHECKS + 1]
        chosen = np.r_[chosen, checks]
        return cls(mirror, chosen, tuple(stages[::-1]), checks.size, wavenumbers[chosen])

    @cached_property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        points, radii = self.mirror.positions
        return points[self.chosen], radii[self.chosen]

    def stand_ins(self, receiver: int, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Known receivers at the same depth, and the weights that krige a missing one from them."""
        points, radii = self.positions
        level = np.flatnonzero(known & (np.abs(radii - radii[receiver]) < 1))
        near = level[np.argsort(-points[level] @ points[receiver])[:_NEIGHBOURS]]
        both = points[np.r_[receiver, near]]
        phases = self.wavenumbers[receiver] * np.linalg.norm(both[:, None] - both, axis=-1) + 1e-9
        covariance = 8 * special.jv(2, phases) / phases**2  # of a spectrum that falls as a parabola to the highest
        return near, np.linalg.solve(covariance[1:, 1:] + _TOLERANCE**2 * np.eye(near.size), covariance[0, 1:])

    def interpolated(self, values: np.ndarray) -> np.ndarray:
        """[receiver, n] to [place of the mirror, n]."""
        values = values[: self.chosen.size - self.checks]
        for stage in self.stages:
            values = stage @ values
        return values
