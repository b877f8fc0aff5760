"""Packs a model's stiffness and the mesh's shape into the tables that the compiled solver reads."""

import numpy as np

from boxtomo.wavefield.cpu import layout
from boxtomo.wavefield.cpu.lines import line_numbers
from boxtomo.wavefield.filling import FilledLayer
from boxtomo.wavefield.layering import ORDER, unit_derivative
from boxtomo.wavefield.mesh import HANDEDNESS, PLANE, QUADRANTS, Block, Mesh, by_element


class PackedElements:
    """The elements' stiffness and shape, with the four quadrants interleaved.

    Call `add_layer` for every layer of the mesh, then `finish`. Elements that keep the reference model share one set
    of rows per layer, and elements that no relief has moved have no rows of shape.

    Attributes:
        elements: One `layout.ELEMENT` per element, which points to its rows in the tables.
        tables: The moduli, losses, shapes and azimuthal terms, with a row for each plane of an element.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.elements = np.zeros(mesh.element_planes.size, layout.ELEMENT)
        for name, numbers in line_numbers(mesh).items():
            self.elements[name] = numbers
        self.elements["planes"] = mesh.element_planes
        self.elements["nodes"] = np.cumsum(mesh.element_planes) - mesh.element_planes
        self._mesh = mesh
        self._materials: list[tuple[np.ndarray, ...]] = []
        self._shapes: list[np.ndarray] = []

    def add_layer(self, filled: FilledLayer, reference: dict[str, np.ndarray], fields: dict[str, np.ndarray]) -> None:
        """Pack one layer, given the stiffness fields that `medium.unrelaxed` returns.

        `reference` holds those of the reference model, [plane]. `fields` holds those of the 3-D model,
        [node y, node x, quadrant, plane].
        """
        here = self._mesh.elements[0] == filled.number
        planes = filled.radii.shape[-1]
        differs = by_element(filled.differs).any(axis=(2, 3, 4))
        shared_row = sum(len(moduli) for moduli, *_ in self._materials)
        self.elements["material"][here] = shared_row + planes * np.cumsum(differs) * differs.ravel()
        one_element = (1, QUADRANTS, planes, ORDER + 1, ORDER + 1)
        shared = {name: np.broadcast_to(values[:, None, None], one_element) for name, values in reference.items()}
        self._materials.append(_material_rows(shared))
        self._materials.append(_material_rows({name: by_element(values)[differs] for name, values in fields.items()}))

        moved, rows = _shape_rows(self._mesh, self._mesh.block_of(filled.number), filled)
        first_rows = sum(map(len, self._shapes)) + planes * (np.cumsum(moved) - 1)
        self.elements["shape"][here] = np.where(moved, first_rows, -1)
        self._shapes.append(rows)

    def finish(self) -> "PackedElements":
        """Join the layers' rows into `tables`, and release the pieces."""
        moduli, losses, azimuthal = (np.concatenate(rows) for rows in zip(*self._materials, strict=True))
        self.tables = moduli, losses, np.concatenate(self._shapes), azimuthal
        del self._materials, self._shapes
        return self


def _point_rows(fields: list[np.ndarray]) -> np.ndarray:
    """Interleave fields [element, quadrant, plane, y, x] into one row for each plane of each element."""
    rows = np.stack(fields, axis=-1, dtype=np.float32).transpose(0, 2, 3, 4, 5, 1)
    return np.ascontiguousarray(rows).reshape(-1, PLANE * len(fields) * QUADRANTS)


def _material_rows(fields: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    """Return the rows of moduli, losses and azimuthal terms, from fields [element, quadrant, plane, y, x].

    The solver takes the loss to be uniform over each plane. It sees two of the quadrants as mirror images, in which
    Gs changes sign.
    """
    mean = layout.PLANE_MEAN
    losses = np.stack([fields[name] @ mean @ mean for name in layout.LOSS], axis=-1, dtype=np.float32)
    rows = losses.transpose(0, 2, 3, 1).reshape(-1, len(layout.LOSS) * QUADRANTS)
    azimuthal = np.empty((0, PLANE * len(layout.AZIMUTHAL) * QUADRANTS), np.float32)
    if "gc" in fields:
        azimuthal = _point_rows([fields["gc"], fields["gs"] * HANDEDNESS[:, None, None, None]])
    return _point_rows([fields[name] for name in layout.MODULI]), rows, azimuthal


def _shape_rows(mesh: Mesh, block: Block, filled: FilledLayer) -> tuple[np.ndarray, np.ndarray]:
    """Return which of a layer's elements are moved by relief, and the rows that describe their shape."""
    usual = mesh.layers.radii(filled.number)
    moved = by_element(np.abs(filled.radii - usual).max(axis=(2, 3)) > 1e-2).any(axis=(2, 3))
    radii, (j, i) = by_element(filled.radii)[moved], np.nonzero(moved)
    thickness = np.broadcast_to((radii[:, :, -1:] - radii[:, :, :1]) / np.ptp(usual), radii.shape)
    scale = 1 / (usual[:, None, None] * thickness)
    height, width = (
        np.diff(edges)[index, None, None, None, None] for edges, index in zip(block.edges, (j, i), strict=True)
    )
    cosine = np.cos(block.axes[0][ORDER * j[:, None] + np.arange(ORDER + 1)])[:, None, None, :, None]
    derivative = unit_derivative(ORDER)
    east, north = radii @ derivative.T / (width * cosine), derivative @ radii / height
    return moved.ravel(), _point_rows([-scale * east, -scale * north, scale * radii, thickness])
