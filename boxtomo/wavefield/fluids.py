"""The sea and the core, as loads on the vertical motion of the solid that they wet."""

import numpy as np

from boxtomo.earth.layered import LayeredEarth
from boxtomo.wavefield.medium import Medium, column_areas
from boxtomo.wavefield.mesh import QUADRANTS, Block

_DENSITY, _SOUND_SPEED = 1020.0, 1450.0
_SURFACE_WAVE_SPEED = 4000.0
_HIGHEST_RESONANCE = 4.0  # in highest frequencies of the band; a stiffer spring would only shorten the time step


def _water_load(earth: LayeredEarth, depths: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rigid and the sprung mass per area, and the latter's natural angular frequency.

    A column of depth H weighs on the floor like a mass rho H tan(x) / x, with x = w H / c; Komatitsch and Tromp (2002)
    keep rho H alone. A sprung part matches the next term of that series too, and its first resonance.
    """
    density, speed = _DENSITY, _SOUND_SPEED
    if earth.solid_radius < earth.radius:
        water = earth.at((earth.solid_radius + earth.radius) / 2)
        density, speed = float(water.density), float(water.fastest_speed)
    delay = np.maximum(depths, 1e-3) * np.sqrt(speed**-2 - _SURFACE_WAVE_SPEED**-2)
    frequency = np.minimum(np.pi / 2 / delay, _HIGHEST_RESONANCE * 2 * np.pi / period)
    sprung = (frequency * delay) ** 2 / 3
    return density * depths * (1 - sprung), density * depths * sprung, frequency


def _face(medium: Medium, block: Block, plane: int, radius: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes [y, x] of one plane, and their areas and masses [y, x, quadrant]."""
    nodes, areas = medium.mesh.grids[block][..., plane], np.zeros(medium.mass.shape)
    areas[nodes] = column_areas(block) * radius**2
    return nodes, medium.mesh.assembled(areas)[nodes], medium.mass[nodes]


def _sea(medium: Medium) -> tuple[np.ndarray, list[np.ndarray]]:
    earth, block = medium.reference, medium.mesh.blocks[-1]
    depths = medium.terrain.water_depth(medium.mesh.columns(block))
    wet = depths.max(axis=-1) > 0
    nodes, area, mass = (values[wet] for values in _face(medium, block, -1, earth.solid_radius))
    rigid, sprung, frequency = _water_load(earth, depths[wet], medium.band.shortest)
    spring = area * sprung * frequency**2
    return nodes, [mass / (mass + area * rigid), spring, (frequency * medium.time_step) ** 2, 0 * area]


def _core(medium: Medium) -> tuple[np.ndarray, list[np.ndarray]]:
    """Buoyancy, and the impedance that a fluid half-space has for steep waves. Shear slips freely."""
    earth, dt, radius = medium.reference, medium.time_step, medium.mesh.layers.faces[:1]
    nodes, area, mass = _face(medium, medium.mesh.blocks[0], 0, float(radius[0]))
    fluid = earth.at(radius - 1)
    buoyancy = area * fluid.density * earth.gravity(radius) * medium.gravity
    dashpot = area * fluid.density * fluid.fastest_speed
    fields = [mass / (mass + dashpot * dt / 2), buoyancy, 0 * area, dashpot / dt]
    return nodes.ravel(), [field.reshape(-1, QUADRANTS) for field in fields]


def wetted_nodes(medium: Medium) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes that a fluid loads, and the loads [field of `Water` in solvers/kernels.hpp, node, quadrant]."""
    nodes, fields = zip(_sea(medium), *([_core(medium)] if medium.mesh.rests_on_core else []), strict=True)
    return np.concatenate(nodes), np.concatenate(fields, axis=1)
