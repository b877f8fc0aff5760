"""Takes an adjoint run's derivatives from the mesh to a model's coefficients: the transpose of `build_medium`."""

import numpy as np

from boxtomo.earth.model import FIELDS, EarthModel
from boxtomo.wavefield.cpu.products import Products
from boxtomo.wavefield.filling import FilledLayer, filled_layers
from boxtomo.wavefield.layering import ORDER
from boxtomo.wavefield.medium import Medium, node_volumes, unrelaxed
from boxtomo.wavefield.mesh import QUADRANTS

_STEP = 1e-6


def _slopes(filled: FilledLayer, part: tuple[slice, slice], stiffening: float, name: str) -> dict[str, np.ndarray]:
    """Of the density and the solver's stiffness fields, per unit of one of the model's fields."""
    material, change = filled.material[part], _STEP * (np.array(FIELDS) == name)
    anisotropy = np.zeros((2, *material.L.shape)) if filled.anisotropy is None else filled.anisotropy[:, *part]
    changed = material.perturbed(*change[:2]) if change[:2].any() else material.with_q(change[4])
    turned = anisotropy + change[2:4, None, None, None, None]
    before = unrelaxed(material, stiffening, anisotropy) | {"density": material.density}
    after = unrelaxed(changed, stiffening, turned) | {"density": changed.density}
    return {key: (after[key] - before[key]) / _STEP for key in before if np.any(after[key] != before[key])}


def coefficient_gradients(medium: Medium, model: EarthModel, products: Products) -> np.ndarray:
    """[run, knot, radial spline], for the model that `medium` was built from."""
    mesh, basis, runs = medium.mesh, model.basis, len(products.scales)
    layers = np.unique(mesh.elements[0, products.elements])
    gradients = np.zeros((runs, *basis.shape))
    for block in mesh.blocks:
        if not np.isin(layers, block.layers).any():
            continue
        grid, (rows, columns) = mesh.columns(block), (plain - 1 for plain in block.plain)
        points, part = grid.reshape(-1, 3), np.s_[: ORDER * rows + 1, : ORDER * columns + 1]
        profiles = np.zeros((runs, len(basis.names), len(points), len(basis.radial)))
        for filled in filled_layers(mesh, block, medium.terrain, model, medium.relaxation.period):
            if filled.number not in layers:
                continue
            mass = products.of_mass[mesh.layer_grid(filled.number)[part]].transpose(3, 0, 1, 4, 2)
            of_key = products.of_stiffness(mesh, filled.number)
            of_key["density"] = mass * node_volumes(block, filled)[part]
            of_fields = np.zeros((runs, len(basis.names), *grid.shape[:2], QUADRANTS, filled.radii.shape[-1]))
            for number, name in enumerate(basis.names):
                for key, slope in _slopes(filled, part, medium.relaxation.stiffening, name).items():
                    of_fields[:, number, *part] += of_key[key] * slope
            of_fields = of_fields.reshape(*profiles.shape[:3], -1)
            for own in filled.sampled:
                splines = basis.radial.at(own.depths) * model.depth_blend(own.depths)[:, None]
                profiles[:, :, own.columns] += own.transposed(of_fields[:, :, own.columns]) @ splines
        lateral = basis.lateral_at(points).T
        for gradient, own_profiles in zip(gradients, profiles * model.lateral_blend(points)[:, None], strict=True):
            gradient += lateral @ own_profiles.reshape(-1, len(basis.radial))
    return gradients * products.scales[:, None, None]
