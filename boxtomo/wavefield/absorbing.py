"""The absorbing layer: a perfectly matched layer with a frequency shift (Kuzuoglu and Mittra 1996).

Across it, a coordinate is stretched by 1 + damping / (shift + i w). That is a recursive filter on every derivative
along that coordinate, so the layer keeps the anisotropy, attenuation and gravity of the Earth in front of it.
"""

from dataclasses import dataclass

import numpy as np

from boxtomo.earth.layered import LayeredEarth
from boxtomo.wavefield.mesh import Mesh

_STRENGTH = [8.0, 6.0]  # the greatest damping, in P-wave crossings of the layer
_POWER = [2.0,2.0]
_SHIFT = 0.2  # of the band's lowest angular frequency
_DRAG = 0.01
_DRAG_POWER = 2.0


@dataclass(frozen=True, eq=False)
class AbsorbingLayer:
    """Axes 0, 1 and 2 are y, x and the radius."""

    mesh: Mesh
    earth: LayeredEarth
    longest_period: float

    def _bounds(self, axis: int) -> tuple[float, float]:
        if axis == 2:
            return self.mesh.layers.faces[self.mesh.absorbing_layers], self.mesh.layers.faces[0]
        return self.mesh.extent[axis], self.mesh.blocks[0].edges[axis][-1]

    def depth_into(self, axis: int, positions: np.ndarray) -> np.ndarray:
        """From 0 in front of the layer to 1 at its back."""
        front, back = self._bounds(axis)
        return np.clip((positions - front) / (back - front), 0, 1)

    def damping(self, axis: int, positions: np.ndarray) -> np.ndarray:
        """In 1/s. On the sides it is the same at every depth, or the layer would not be matched."""
        front, back = self._bounds(axis)
        if axis == 2:
            speed = self.earth.at(max(front, self.earth.mantle[0] + 1)).fastest_speed
        else:
            speed = self.earth.at(self.earth.moho_radius).fastest_speed / self.earth.radius
        return _STRENGTH[axis == 2] * speed / abs(back - front) * self.depth_into(axis, positions) ** _POWER[axis==2]

    def filters(self, axis: int, positions: np.ndarray, time_step: float) -> dict[str, np.ndarray]:
        """The fields of `Line` that divide by the stretch. They follow the trapezoidal rule, which leaves the
        highest frequency alone and with it the stable time step."""
        damping = self.damping(axis, positions)
        half = (damping + _SHIFT * 2 * np.pi / self.longest_period) * time_step / 2
        keep, taken = (1 - half) / (1 + half), damping * time_step / 2 / (1 + half)
        return {"pass": 1 - taken, "keep": keep, "gain": taken * (1 + keep)}

    def drag(self) -> np.ndarray:
        """[node]: a weak friction (1/s), infinite on the fixed outer wall."""
        drag = np.zeros(self.mesh.node_count)
        for block, grid in self.mesh.grids.items():
            for axis, positions in enumerate((*block.axes, self.mesh.layers.plane_radii[self.mesh.planes_of(block)])):
                depth = self.depth_into(axis, positions)
                rate = np.where(depth < 1 - 1e-9, _DRAG * self.damping(axis, positions) * depth ** (_DRAG_POWER - _POWER[axis==2]), np.inf)
                drag[grid] += np.expand_dims(rate, tuple({0, 1, 2} - {axis}))
        return drag
