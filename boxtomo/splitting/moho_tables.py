"""Tables of the crust under single stations, such as H-kappa stacking gives."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from boxtomo.data.columns import PLACED_STATION, Column, read_columns
from boxtomo.earth import geometry

_COLUMNS = (
    *PLACED_STATION[1:],
    Column(("thickness_km", "crust_km"), (1, 100), optional=True, measured=True),
    Column(("moho_km", "moho_depth_km"), (1, 100), optional=True, measured=True),
    Column(("vp_km_s",), (1.5, 8.5), optional=True),
    Column(("vp_vs",), (1.2, 5), optional=True),
)
_USUAL_VP_KM_S = 6.3  # that of `receiver hk`, for a Vp/Vs that comes without one


@dataclass(frozen=True, eq=False)
class Soundings:
    """One for each row, in SI. NaN marks what is unknown."""

    points: np.ndarray
    thickness: np.ndarray  # from the solid surface
    moho: np.ndarray  # below sea level, for the rows without a thickness
    speeds: np.ndarray  # the crust's mean Vs


def read_soundings(path: Path) -> Soundings:
    latitudes, longitudes, thickness, moho, vp, ratio = read_columns([path], _COLUMNS).values()
    speeds = np.nan_to_num(vp, nan=_USUAL_VP_KM_S) / ratio
    return Soundings(geometry.from_geographic(latitudes, longitudes), 1e3 * thickness, 1e3 * moho, 1e3 * speeds)
