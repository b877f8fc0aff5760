"""The wavefield between nodes: where receivers read it and where point sources push.

An element's own polynomials miss the slope of a short wave by up to 15%, depending on where in the element it
is taken, though the values at the nodes are ten times better. So across the box a stencil uses the nine nearest
nodes, whichever elements they are in. In depth it keeps to one element, since discontinuities bound it.
"""

from dataclasses import dataclass

import numpy as np

from boxtomo.modes.radial_mesh import lagrange
from boxtomo.wavefield.layering import ORDER
from boxtomo.wavefield.mesh import Mesh

_LATERAL_NODES = 9


@dataclass(frozen=True)
class Stencil:
    nodes: np.ndarray
    layer: int
    factors: tuple[np.ndarray, ...]  # along y, x and radius: [value | derivative, node]

    @property
    def weights(self) -> np.ndarray:
        """Of `nodes`, for the value at the point."""
        return np.einsum("j,i,k->jik", *(factor[0] for factor in self.factors)).ravel()


def stencil(mesh: Mesh, point: np.ndarray, depth: float) -> Stencil:
    """For a point within the mirror. On a discontinuity it belongs to the layer beneath."""
    x, y = mesh.box.coordinates(point)
    radius = mesh.edges[2][-1] - depth
    layer = int(np.searchsorted(mesh.edges[2], radius - 1e-6)) - 1
    indices = []
    for axis, inner, value in zip(mesh.axes[:2], mesh.inner_nodes[:2], (y, x), strict=True):
        if not axis[inner.start] <= value <= axis[inner.stop - 1] or ORDER * layer < mesh.inner_nodes[2].start:
            raise ValueError("a point lies outside the mirror")
        indices.append(inner.start + np.sort(np.argsort(np.abs(axis[inner] - value))[:_LATERAL_NODES]))
    indices.append(ORDER * layer + np.arange(ORDER + 1))

    factors = []
    for axis, index, value in zip(mesh.axes, indices, (y, x, radius), strict=True):
        scale = 2 / np.ptp(axis[index])
        nodes, at = ((place - axis[index[0]]) * scale - 1 for place in (axis[index], np.array([value])))
        factors.append(np.concatenate([lagrange(nodes, at), scale * lagrange(nodes, at, 1)]))
    nodes = np.ravel_multi_index(np.ix_(*indices), mesh.node_shape)
    return Stencil(nodes.ravel().astype(np.int32), layer, tuple(factors))
