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

LATERAL_NODES = 9


@dataclass(frozen=True)
class Stencil:
    places: np.ndarray  # [y, x, plane]
    layer: int
    lateral: tuple[np.ndarray, ...]  # along y and x: [value | derivative per radian, node]
    radial: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """Of `places`, for the value at the point."""
        return np.einsum("j,i,k->jik", self.lateral[0][0], self.lateral[1][0], self.radial)


def stencil(mesh: Mesh, point: np.ndarray, radius: float, faces: np.ndarray) -> Stencil:
    """For a point within the mirror, under which the mesh has these faces. On one it belongs to the layer beneath."""
    layer = min(int(np.searchsorted(faces, radius - 1e-6)), len(mesh.layers)) - 1
    block, rows, lateral = mesh.block_of(max(layer, 0)), [], []
    for axis, plain, value in zip(block.axes, block.plain, mesh.box.turned_coordinates(point), strict=True):
        inner = np.arange(-ORDER * (plain - 1), ORDER * (plain - 1) + 1)
        positions = np.sign(inner) * axis[np.abs(inner)]
        if abs(value) > positions[-1] or layer <= mesh.mirror_layer:
            raise ValueError("a point lies outside the mirror")
        nearest = np.sort(np.argsort(np.abs(positions - value))[:LATERAL_NODES])
        scale = 2 / np.ptp(positions[nearest])
        nodes, at = ((place - positions[nearest[0]]) * scale - 1 for place in (positions[nearest], np.array([value])))
        rows.append(inner[nearest])
        lateral.append(np.concatenate([lagrange(nodes, at), scale * lagrange(nodes, at, 1)]))
    height = (radius - faces[layer]) / (faces[layer + 1] - faces[layer])
    radial = lagrange(2 * mesh.layers.heights(layer) - 1, np.array([2 * height - 1]))[0]
    return Stencil(mesh.places(layer, *rows), layer, tuple(lateral), radial)
