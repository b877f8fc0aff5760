"""The mirror: the shell of elements in which the window w falls from one to zero."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from boxtomo.wavefield.layering import ORDER
from boxtomo.wavefield.mesh import QUADRANTS, Mesh


def window(mesh: Mesh) -> np.ndarray:
    """[node]: w."""
    inside = np.zeros(mesh.node_count, bool)
    for block, grid in mesh.grids.items():
        y, x = (ORDER * (plain - 1) + 1 for plain in block.plain)
        lowest = mesh.layers.first_planes[mesh.mirror_layer + 1] - mesh.planes_of(block).start
        inside[grid[:y, :x, max(lowest, 0) :]] = True
    return inside


@dataclass(frozen=True, eq=False)
class Mirror:
    """Its points are those of the reference model. Relief has faded out there, and flattening moves the mesh and
    the ground together, so a record made in a sphere keeps its meaning."""

    mesh: Mesh
    elements: np.ndarray
    nodes: np.ndarray  # the free nodes that move those elements, increasing
    tied_nodes: np.ndarray
    inside: np.ndarray  # w at each of `nodes`

    @classmethod
    def of(cls, mesh: Mesh) -> Self:
        inside = window(mesh)
        sides, tied = np.column_stack([inside, ~inside]), np.zeros(mesh.node_count, bool)
        for stage in mesh.ties:
            sides[stage.nodes] = abs(stage.matrix) @ sides > 0
            tied[stage.nodes] = True
        first_planes = np.cumsum(mesh.element_planes) - mesh.element_planes
        in_shell = np.logical_or.reduceat(sides[mesh.element_nodes].any(axis=1), first_planes).all(axis=1)
        used = np.zeros(mesh.node_count, bool)
        used[mesh.element_nodes[np.repeat(in_shell, mesh.element_planes)]] = True
        for stage in mesh.ties[::-1]:
            used[stage.matrix[used[stage.nodes]].indices] = True
        nodes = np.flatnonzero(used & ~tied)
        return cls(mesh, np.flatnonzero(in_shell), nodes, np.flatnonzero(used & tied), inside[nodes])

    @cached_property
    def places(self) -> np.ndarray:
        return (QUADRANTS * self.nodes[:, None] + np.arange(QUADRANTS)).ravel().astype(np.int32)

    @cached_property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Points on the unit sphere, and radii."""
        return self.mesh.positions(self.places)

    @cached_property
    def _outline(self) -> np.ndarray:
        points, radii = self.positions
        return (points * radii[:, None])[::11]

    def distance(self, point: np.ndarray, radius: float) -> float:
        """In a straight line, in m."""
        return float(np.linalg.norm(self._outline - radius * point, axis=1).min())

    def encloses(self, point: np.ndarray, radius: float) -> bool:
        """Whether a point lies inside its outer face."""
        mesh = self.mesh
        within = np.all(np.abs(mesh.box.turned_coordinates(point)) <= mesh.extent)
        return bool(within and radius >= mesh.layers.faces[mesh.mirror_layer])

    def holds(self, points: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Whether points lie in the shell itself, taking it to be as thick as at the top."""
        mesh, top = self.mesh, self.mesh.blocks[-1]
        angles, faces = np.abs(mesh.box.turned_coordinates(points)), mesh.layers.faces[mesh.mirror_layer :]
        inner = np.array([edges[plain - 1] for edges, plain in zip(top.edges, top.plain, strict=True)])
        within = np.all(angles <= mesh.extent, axis=-1) & (radii >= faces[0])
        return within & (np.any(angles >= inner, axis=-1) | (radii <= faces[1]))
