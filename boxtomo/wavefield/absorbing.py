"""The absorbing layer: a perfectly matched layer with a frequency shift (Kuzuoglu and Mittra 1996).

Across it, a coordinate is stretched by 1 + damping / (shift + i w). That is a recursive filter on every derivative
along that coordinate, so the layer keeps the anisotropy, attenuation and gravity of the Earth in front of it.
"""

from dataclasses import dataclass

import numpy as np

from boxtomo.earth.layered import LayeredEarth
from boxtomo.wavefield.mesh import Mesh

_STRENGTHS = (8.0, 8.0, 6.0)  # the greatest damping along each axis, in P-wave crossings of the layer
_SHIFT = 0.2  # of the band's lowest angular frequency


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
        return np.clip((positions - front) / ((back - front) or np.inf), 0, 1)

    def damping(self, axis: int, positions: np.ndarray) -> np.ndarray:
        """In 1/s. On the sides it is the same at every depth, or the layer would not be matched."""
        front, back = self._bounds(axis)
        if axis == 2:
            speed = self.earth.at(max(front, self.earth.mantle[0] + 1)).fastest_speed
        else:
            speed = self.earth.at(self.earth.moho_radius).fastest_speed / self.earth.radius
        return _STRENGTHS[axis] * speed / (abs(back - front) or np.inf) * self.depth_into(axis, positions) ** 2

    def filters(self, axis: int, positions: np.ndarray, time_step: float) -> dict[str, np.ndarray]:
        """The fields of `Line` that divide by the stretch. They follow the trapezoidal rule, which leaves the
        highest frequency alone and with it the stable time step."""
        damping = self.damping(axis, positions)
        half = (damping + _SHIFT * 2 * np.pi / self.longest_period) * time_step / 2
        keep, taken = (1 - half) / (1 + half), damping * time_step / 2 / (1 + half)
        return {"pass": 1 - taken, "keep": keep, "gain": taken * (1 + keep)}

    def wall(self) -> np.ndarray:
        """[node]: whether it lies on the layer's back, which is held still."""
        wall = np.zeros(self.mesh.node_count, bool)
        for grid in self.mesh.grids.values():
            wall[grid[-1]] = wall[grid[:, -1]] = True
        wall[self.mesh.layer_grid(0)[..., 0]] |= not self.mesh.rests_on_core
        return wall
