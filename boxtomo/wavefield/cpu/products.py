"""The forward field in part of the mesh, and its products with the adjoint field, both kept as SIMD vectors."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from boxtomo.wavefield.cpu import layout
from boxtomo.wavefield.cpu.solver import Solver, batch_width, compiled_stiffness
from boxtomo.wavefield.layering import ORDER
from boxtomo.wavefield.medium import Medium
from boxtomo.wavefield.mesh import HANDEDNESS, PLANE, QUADRANTS, Mesh

Allocator = Callable[[tuple[int, ...]], np.ndarray]
"""Returns float32 zeros of a given shape that start on a 64-byte boundary, in memory or in a file."""

_ALIGNMENT = 64  # bytes


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Return float32 zeros in memory that the solver can use as SIMD vectors."""
    size = int(np.prod(shape))
    room = np.zeros(size + _ALIGNMENT // 4, np.float32)
    return room[-room.ctypes.data % _ALIGNMENT // 4 :][:size].reshape(shape)


@dataclass(frozen=True, eq=False)
class Products:
    """The time integrals of the forward field times the adjoint field, for each run of a batch.

    Times `scales`, they are the derivatives of each run's functional with respect to mass and stiffness.
    """

    elements: np.ndarray  # [element]: whether it has products
    scales: np.ndarray  # [run]
    of_mass: np.ndarray  # [node, run, quadrant]
    _of_points: np.ndarray  # [plane of those elements, point, `layout.PRODUCTS`, run, quadrant]

    def of_stiffness(self, mesh: Mesh, layer: int) -> dict[str, np.ndarray]:
        """Return the products [run, node y, node x, quadrant, plane] in one layer, within the mirror.

        The keys are the stiffness fields of `medium.unrelaxed`. This is the transpose of `PackedElements.add_layer`.
        """
        rows, columns = (plain - 1 for plain in mesh.block_of(layer).plain)
        plane_layers = mesh.elements[0].repeat(mesh.element_planes * self.elements)
        in_layer = self._of_points[slice(*np.searchsorted(plane_layers, [layer, layer + 1]))]
        edge = ORDER + 1
        losses = len(layout.LOSS)
        values = in_layer.reshape(rows, columns, -1, edge, edge, *in_layer.shape[2:]).transpose(3, 4, 5, 6, 0, 1, 7, 2)
        of_planes = values[:, :, -losses:].sum(axis=(0, 1))
        sums = np.zeros((*values.shape[2:4], ORDER * rows + 1, ORDER * columns + 1, *values.shape[-2:]), np.float32)
        for j, i in np.ndindex(edge, edge):
            nodes = sums[:, :, j::ORDER, i::ORDER][:, :, :rows, :columns]
            nodes[:-losses] += values[j, i, :-losses]
            nodes[-losses:] += layout.PLANE_MEAN[j] * layout.PLANE_MEAN[i] * of_planes
        sums[layout.PRODUCTS.index("gs")] *= HANDEDNESS[:, None]
        return dict(zip(layout.PRODUCTS, sums, strict=True))


class RegionHistory:
    """Keeps a batch's displacement in some elements (a mask), every `interval` of the `steps` of a forward run.

    It is a `solver.Watcher` of that run.
    """

    def __init__(
        self, medium: Medium, elements: np.ndarray, events: int, steps: int, interval: int, allocate: Allocator
    ) -> None:
        self.medium = medium
        self.elements = elements
        self.steps = steps
        self.interval = interval
        packed = medium.packed.elements[elements]
        packed["nodes"] = np.cumsum(packed["planes"]) - packed["planes"]
        plane_nodes = medium.mesh.element_nodes[elements.repeat(medium.mesh.element_planes)]
        self._nodes, local = np.unique(plane_nodes, return_inverse=True)
        local = local.reshape(plane_nodes.shape).astype(np.int32)
        self._stiffness = compiled_stiffness(medium, packed, local, self._nodes.size)
        self.kept = allocate((steps // interval, self._nodes.size, 3, QUADRANTS * batch_width(events)))

    def __call__(self, step: int, solver: Solver) -> None:
        if step % self.interval == 0:
            solver.store(solver.node_rows()[self._nodes], self.kept[step // self.interval - 1])

    def _meeting(self, adjoint_steps: int) -> np.ndarray | None:
        """Return the forward field that meets the adjoint field after so many steps, if it was kept."""
        number, rest = divmod(self.steps - adjoint_steps, self.interval)
        return self.kept[number - 1] if number > 0 and not rest else None

    def correlate(self, adjoint_run: Iterable[tuple[int, Solver]], scales: np.ndarray) -> Products:
        """Take the adjoint run through its steps, and sum its products with the forward field.

        `scales` holds the factor by which each run's adjoint force has been divided.
        """
        mesh = self.medium.mesh
        lanes = self.kept.shape[-1]
        strains = aligned_zeros((mesh.element_planes[self.elements].sum(), PLANE, len(layout.PRODUCTS), lanes))
        inertia = aligned_zeros((self._nodes.size, lanes))
        rows = None
        for step, solver in adjoint_run:
            rows = solver.node_rows()[self._nodes] if rows is None else rows
            # The acceleration is the change over the next step less that over the last.
            if (field := self._meeting(step - 1)) is not None:
                solver.add_change_products(rows, field, 1.0, inertia)
            if (field := self._meeting(step)) is not None:
                solver.add_change_products(rows, field, -1.0, inertia)
                solver.add_strain_products(self._stiffness, rows, field, strains)

        of_mass = np.zeros((mesh.node_count, lanes), np.float32)
        of_mass[self._nodes] = inertia / self.medium.time_step**2
        for stage in mesh.ties:  # their mass goes to the nodes that they follow
            of_mass[stage.nodes] = stage.matrix @ of_mass
        by_run = (sums.reshape(*sums.shape[:-1], -1, QUADRANTS)[..., : len(scales), :] for sums in (of_mass, strains))
        return Products(self.elements, -self.interval * scales, *by_run)
