"""What the height of a station and the crust beneath it add to the time of a shear wave."""

import numpy as np

from boxtomo.earth.crust import Crust
from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.splitting.rays import Rays, layer_edges, reference

_THINNEST = 1e3


def crustal_delays(rays: Rays, elevations: np.ndarray, crust: Crust | None) -> tuple[np.ndarray, np.ndarray]:
    """[ray] in s against PREM, and whether `crust` covers the station. Unknown `elevations` are NaN.

    A plane wave spends thickness x sqrt(1 / speed^2 - slowness^2) in each layer. The crust is stretched to reach from
    its Moho to the station. Where it gives no speeds, or no Moho, they are PREM's.
    """
    earth, count = reference(), len(rays)
    edges = layer_edges(earth.moho_depth, earth.moho_depth)
    speeds = earth.at(EARTH_RADIUS - edges).vs  # the last is the mantle's

    def excess(shares: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Per m, over the mantle."""
        return np.sum(shares * vertical(own), axis=-1) - mantle

    def vertical(own: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(own**-2.0 - rays.slownesses[:, None] ** 2, 0))

    mantle = vertical(speeds[-1:])[:, 0]
    usual = local = excess(np.diff(edges) / earth.moho_depth, speeds[:-1])
    heights, covered, thickness = np.nan_to_num(elevations), np.zeros(count, bool), np.zeros(count)
    if crust is not None:
        thickness, share = crust.grid.known(crust.thickness, rays.stations)
        covered = share >= 0.5
        if crust.top is not None:
            top = crust.grid.known(crust.top, rays.stations)[0]
            heights = np.where(np.isnan(elevations), top * covered, elevations)
            thickness = thickness - top + heights
        if layers := crust.layers(rays.stations):
            local = np.where(covered, excess(np.diff(layers[0], prepend=0), layers[1].vsv), usual)
    thickness = np.maximum(np.where(covered, thickness, earth.moho_depth + heights), _THINNEST)
    return heights * mantle + thickness * local - earth.moho_depth * usual, covered
