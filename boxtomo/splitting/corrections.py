"""What the height of a station and the crust beneath it add to the time of a shear wave."""

from dataclasses import dataclass

import numpy as np
from scipy import spatial

from boxtomo.earth.crust import Crust
from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.splitting.rays import Rays, layer_edges, reference

_THINNEST = 1e3
_REACH = 100e3  # of a sounding


@dataclass(frozen=True, eq=False)
class Soundings:
    """The crust under single stations, in SI units. NaN marks what is unknown."""

    points: np.ndarray
    thickness: np.ndarray  # from the solid surface
    moho: np.ndarray  # below sea level, for the rows without a thickness
    speeds: np.ndarray  # the crust's mean Vs


def _vertical(rays: Rays, speeds: np.ndarray) -> np.ndarray:
    """Return the vertical slownesses [ray, layer], in s/m, in layers of these speeds."""
    return np.sqrt(np.maximum(speeds**-2.0 - rays.slownesses[:, None] ** 2, 0))


def _of_grid(rays: Rays, elevations: np.ndarray, crust: Crust) -> tuple[np.ndarray, ...]:
    """Return each station's height, its Moho's depth below sea level, and its crust's mean vertical slowness.

    What the crustal model does not give is NaN.
    """
    thickness, share = crust.grid.known(crust.thickness, rays.stations)
    thickness, slowness = np.where(share >= 0.5, thickness, np.nan), np.full(len(rays), np.nan)
    top = np.nan_to_num(elevations) if crust.top is None else crust.grid.known(crust.top, rays.stations)[0]
    if layers := crust.layers(rays.stations):
        slowness = np.sum(np.diff(layers[0], prepend=0) * _vertical(rays, layers[1].vsv), axis=-1)
    return np.where(np.isnan(elevations), top * (share >= 0.5), elevations), thickness - top, slowness


def _of_soundings(rays: Rays, elevations: np.ndarray, crust: Soundings) -> tuple[np.ndarray, ...]:
    """Return what `_of_grid` does, from the nearest sounding.

    Stations are matched by position, since two tables seldom name a station alike.
    """
    (distances, nearest), heights = spatial.KDTree(crust.points).query(rays.stations), np.nan_to_num(elevations)
    moho = np.where(np.isnan(crust.thickness[nearest]), crust.moho[nearest], crust.thickness[nearest] - heights)
    slowness = _vertical(rays, crust.speeds[nearest, None])[:, 0]
    return heights, np.where(EARTH_RADIUS * distances <= _REACH, moho, np.nan), slowness


def crustal_delays(
    rays: Rays, elevations: np.ndarray, crust: Crust | Soundings | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each ray's delay (s) against PREM, and whether `crust` covers its station. Unknown `elevations` are NaN.

    A plane wave spends thickness x sqrt(1 / speed^2 - slowness^2) in each layer. The crust is stretched to reach from
    its Moho to the station. What it lacks is the median of what it has, or else PREM's.
    """
    earth = reference()
    edges = layer_edges(earth.moho_depth, earth.moho_depth)
    slownesses = _vertical(rays, earth.at(EARTH_RADIUS - edges).vs)
    usual, mantle = slownesses[:, :-1] @ np.diff(edges) / earth.moho_depth, slownesses[:, -1]
    if crust is None:
        heights, moho, local = np.nan_to_num(elevations), np.nan * usual, usual
    elif isinstance(crust, Crust):
        heights, moho, local = _of_grid(rays, elevations, crust)
    else:
        heights, moho, local = _of_soundings(rays, elevations, crust)
    covered = np.isfinite(moho)

    def filled(values: np.ndarray, otherwise: float) -> np.ndarray:
        """Beside a continent's crust, PREM's would make a station a second early."""
        known = covered & np.isfinite(values)
        return np.where(known, values, np.median(values[known]) if known.any() else otherwise)

    thickness = np.maximum(filled(moho, earth.moho_depth) + heights, _THINNEST)
    excess = thickness * (usual * filled(local / usual, 1) - mantle) - earth.moho_depth * (usual - mantle)
    return heights * mantle + excess, covered
