"""A model laid onto a mesh: everything that the compiled solver reads."""

from dataclasses import dataclass

import numpy as np

from boxtomo.data.band import Band
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.material import Material
from boxtomo.earth.model import Perturbation
from boxtomo.earth.terrain import Terrain
from boxtomo.modes.radial_mesh import lobatto_rule
from boxtomo.wavefield.absorbing import AbsorbingLayer
from boxtomo.wavefield.attenuation import Relaxation
from boxtomo.wavefield.cpu.packing import PackedElements
from boxtomo.wavefield.filling import FilledLayer, filled_layers
from boxtomo.wavefield.mesh import QUADRANTS, Block, Mesh
from boxtomo.wavefield.ties import node_weights
from boxtomo.wavefield.time_step import Bars, stable_step


@dataclass(frozen=True, eq=False)
class Medium:
    """An Earth model on a mesh, with the band, physics and time step (s) of the simulations that run in it."""

    mesh: Mesh
    terrain: Terrain
    band: Band
    relaxation: Relaxation
    gravity: bool
    time_step: float
    packed: PackedElements  # only `wavefield.cpu` looks inside
    mass: np.ndarray  # [node, quadrant]; zero on tied nodes

    @property
    def reference(self) -> LayeredEarth:
        return self.terrain.reference

    @property
    def absorbing(self) -> AbsorbingLayer:
        return AbsorbingLayer(self.mesh, self.reference, self.band.longest)


def column_areas(block: Block) -> np.ndarray:
    """[node y, node x, 1]: the solid angle that each column of one quarter stands for."""
    y, x = (node_weights(edges) for edges in block.edges)
    return np.outer(y * np.cos(block.axes[0]), x)[..., None]


def node_volumes(block: Block, filled: FilledLayer) -> np.ndarray:
    """[node y, node x, quadrant, plane]: what one layer gives each."""
    heights = lobatto_rule(filled.radii.shape[-1] - 1)[1] * np.ptp(filled.radii, axis=-1, keepdims=True) / 2
    return column_areas(block)[..., None] * filled.radii**2 * heights


def unrelaxed(material: Material, stiffening: float, anisotropy: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """The stiffness fields. All of the stiffness relaxes with Qmu, less a bulk term that restores Qkappa.

    That term uses the least bulk modulus of any strain (Reuss' average), so that no strain gains energy.
    """
    m = material
    bulk = ((m.A - m.N) * m.C - m.F**2) / (m.A - m.N + m.C - 2 * m.F)
    spared = bulk * (m.shear_loss - m.bulk_loss)
    scale = 1 + stiffening * m.shear_loss
    a, c, f = (scale * modulus - stiffening * spared for modulus in (m.A, m.C, m.F))
    azimuthal = {} if anisotropy is None else dict(zip(("gc", "gs"), scale * m.L * anisotropy, strict=True))
    return azimuthal | {
        "a": a,
        "c": c,
        "f": f,
        "l": scale * m.L,
        "n": scale * m.N,
        "q": m.shear_loss / scale,
        "bulk": spared / scale,
    }


def build_medium(
    mesh: Mesh, terrain: Terrain, perturbation: Perturbation | None, band: Band, relaxation: Relaxation, gravity: bool
) -> Medium:
    """Lay the terrain and a 3-D perturbation onto the mesh, and find the longest stable time step."""
    packed = PackedElements(mesh)
    mass = np.zeros((mesh.node_count, QUADRANTS))
    time_step = np.inf
    for block in mesh.blocks:
        bars = []
        for filled in filled_layers(mesh, block, terrain, perturbation, relaxation.period):
            isotropy = None if filled.anisotropy is None else np.zeros((2, 1))
            fields = unrelaxed(filled.material, relaxation.stiffening, filled.anisotropy)
            packed.add_layer(filled, unrelaxed(filled.usual, relaxation.stiffening, isotropy), fields)
            mass[mesh.layer_grid(filled.number)] += (filled.material.density * node_volumes(block, filled)).mT
            bars.append(Bars.of(block, filled.radii, filled.material.density, fields["a"], fields["c"]))
        time_step = min(time_step, stable_step(bars))
    return Medium(mesh, terrain, band, relaxation, gravity, time_step, packed.finish(), mesh.assembled(mass))
