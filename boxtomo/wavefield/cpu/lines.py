"""The geometry of the mesh's rows of elements, which is all that the solver needs of a sphere."""

import numpy as np

from boxtomo.earth.layered import GRAVITATIONAL_CONSTANT
from boxtomo.modes.radial_mesh import lobatto_rule
from boxtomo.wavefield.absorbing import AbsorbingLayer
from boxtomo.wavefield.attenuation import Relaxation
from boxtomo.wavefield.averaging import layer_material
from boxtomo.wavefield.cpu.layout import LINE
from boxtomo.wavefield.layering import ORDER, unit_derivative
from boxtomo.wavefield.mesh import Mesh


def line_numbers(mesh: Mesh) -> dict[str, np.ndarray]:
    """Each element's lines. The layers come first, then each block's rows along y and along x."""
    layer, y, x = mesh.elements
    firsts = len(mesh.layers) + np.r_[0, np.cumsum([block.shape for block in mesh.blocks])]
    block = np.searchsorted([block.top_layer for block in mesh.blocks], layer, side="right")
    return {"z": layer, "y": firsts[2 * block] + y, "x": firsts[2 * block + 1] + x}


def _gravity(absorbing: AbsorbingLayer, layer: int, relaxation: Relaxation) -> dict[str, np.ndarray]:
    """Weight and its gradient stay those of the reference model, which is in equilibrium under them.

    They fade out in the bottom absorbing layer, which is too soft at long periods to carry its own weight.
    """
    earth, layers = absorbing.earth, absorbing.mesh.layers
    radii = layers.radii(layer)
    material = layer_material(earth, radii[0], radii[-1], radii.size - 1, relaxation.period)
    # The solver applies gravity to the same relaxed field as the stiffness, so it is stiffened alike.
    density, g = material.density, earth.gravity(radii)
    scale = density * (1 + relaxation.stiffening * material.shear_loss) * (1 - absorbing.depth_into(2, radii)) ** 2
    return {
        "half_weight": scale * radii * g / 2,
        "gravity_spring": scale * radii * (4 * np.pi * GRAVITATIONAL_CONSTANT * density * radii - 2 * g),
    }


def build_lines(absorbing: AbsorbingLayer, relaxation: Relaxation, gravity: bool, time_step: float) -> np.ndarray:
    mesh = absorbing.mesh
    rows = [(2, mesh.layers.radii(layer)) for layer in range(len(mesh.layers))]
    for block in mesh.blocks:
        for axis, nodes in enumerate(block.axes):
            rows += [(axis, nodes[first : first + ORDER + 1]) for first in range(0, nodes.size - 1, ORDER)]

    lines = np.zeros(len(rows), LINE)
    for number, (axis, positions) in enumerate(rows):
        order, length = positions.size - 1, np.ptp(positions)
        derivative, weight = unit_derivative(order) / length, lobatto_rule(order)[1] * length / 2
        fields = absorbing.filters(axis, positions, time_step)
        if axis == 0:
            weight = weight * np.cos(positions)
            fields |= {"secant": 1 / np.cos(positions), "tangent": np.tan(positions)}
        elif axis == 2:
            derivative = derivative * positions[:, None]
            fields |= _gravity(absorbing, number, relaxation) if gravity else {}
        fields |= {"weight": weight, "derivative": derivative, "divergence": derivative.T * weight / weight[:, None]}
        for name, values in fields.items():
            lines[name][number][tuple(map(slice, values.shape))] = values
        lines["absorbing"][number] = absorbing.depth_into(axis, positions.mean()) > 0
    return lines
