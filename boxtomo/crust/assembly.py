"""From stations to a 3-D crust, by the flatness-constrained gridding of Miao et al. (2021), section 3.1."""

from dataclasses import dataclass

import numpy as np
import xarray
from scipy import sparse, spatial
from scipy.sparse.linalg import spsolve

from boxtomo.crust.profile import BOTTOM, COLUMNS, MOHO, RATIO, SEDIMENT, THINNEST_CRUST, TOP, UNITS, depths_to, rock_at
from boxtomo.earth import geometry
from boxtomo.earth.grid import Grid
from boxtomo.earth.netcdf import CONVENTIONS, grid_dataset

_NEIGHBOUR_VARIANCE = 0.22  # of a field with unit tension, between points that are two bending lengths apart
_LEAST_ERROR = 0.03  # of the difference between neighbours
_FAINT_SEDIMENT = 0.1  # km


def spacing_of(points: np.ndarray, cell: float) -> float:
    """Return the median distance in m to the nearest station that is over a `cell` (radians) away, or NaN."""
    places = np.unique(points.round(5), axis=0)
    nearest = [arcs[arcs > cell].min(initial=np.inf) for arcs in (geometry.distance(place, places) for place in places)]
    return float(geometry.EARTH_RADIUS * median) if np.isfinite(median := np.median(nearest)) else np.nan


class _Gridding:
    """Fits a grid to stations' values by least squares, with a penalty on slope and on curvature.

    Without the second, each station would sit on a spike.
    """

    def __init__(self, grid: Grid, points: np.ndarray, spacing: float) -> None:
        self.points = points
        self.weights = grid.weights(points)
        rows, columns = grid.points.shape[:2]
        cell = np.radians(np.diff(grid.latitudes).mean())
        squeeze = np.maximum(np.cos(np.radians(grid.latitudes)), cell)
        north, east = (sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)) for n in (rows, columns))
        between_rows = sparse.diags_array((squeeze[1:] + squeeze[:-1]) / 2)
        slope = sparse.kron(north.T @ between_rows @ north, sparse.eye_array(columns))
        slope += sparse.kron(sparse.diags_array(1 / squeeze), east.T @ east)
        areas = np.repeat(squeeze, columns) * (cell * geometry.EARTH_RADIUS) ** 2
        self.roughness = slope + (spacing / 2) ** 2 * slope @ sparse.diags_array(1 / areas) @ slope

    def field(
        self, values: np.ndarray, errors: np.ndarray | float = 0.0, trust: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """Return a value at each node, within the range of the stations' values. NaN marks an unknown value or error.

        How much the field may vary is read from the differences between neighbours.
        """
        if not (known := np.isfinite(values)).any() or np.ptp(values[known]) == 0:
            return np.full(self.weights.shape[1], values[known][0] if known.any() else np.nan)
        errors, trust, values = (errors + 0 * values)[known], (trust + 0 * values)[known], values[known]
        errors = np.nan_to_num(errors, nan=np.nanmedian(errors) if np.isfinite(errors).any() else 0)
        nearest = spatial.KDTree(self.points[known]).query(self.points[known], [2])[1][:, 0]
        step = max(np.sqrt(np.mean((values - values[nearest]) ** 2)), 0.05 * np.ptp(values))
        weighted = self.weights[known].T @ sparse.diags_array(trust / (errors**2 + (_LEAST_ERROR * step) ** 2))
        normal = weighted @ self.weights[known] + self.roughness * _NEIGHBOUR_VARIANCE / step**2
        return np.asarray(spsolve(normal.tocsc(), weighted @ values).clip(values.min(), values.max()))


@dataclass(frozen=True, eq=False)
class Assembly:
    """The gridded crust. Arrays are by node, in SI units, and NaN beyond the stations' reach."""

    grid: Grid
    distance: np.ndarray  # to the nearest station
    models: np.ndarray  # [node, parameter]; NaN but for the Moho if no station has a profile
    vp_vs: np.ndarray
    bottom: np.ndarray

    @property
    def has_profiles(self) -> bool:
        """Whether any station had a velocity profile, and not only a Moho."""
        return bool(np.isfinite(self.bottom).any())

    def rock(self, nodes: np.ndarray | slice, depths: np.ndarray) -> np.ndarray:
        """Return [node, depth, Vp | Vs | density] in SI units, at depths in m below the solid surface."""
        return rock_at(self.models[nodes], depths, self.bottom[nodes, None], self.vp_vs[nodes, None])


def assembled(table: dict[str, np.ndarray], grid: Grid, spacing: float, reach: float) -> Assembly:
    """Grid the table of stations. `spacing` is their usual distance and `reach` how far they count, both in m.

    The parameters are gridded, not the speeds at each depth, so that the interfaces stay sharp.
    """
    points = geometry.from_geographic(table["latitude"], table["longitude"])
    gridding = _Gridding(grid, points, np.nan_to_num(spacing, nan=reach))
    has_profile = np.isfinite(table["bottom_km"])
    # The speeds of sediments that are hardly there say little about the basin next to them.
    presence = np.nan_to_num(table[COLUMNS[SEDIMENT]]) ** 2
    presence = (presence + _FAINT_SEDIMENT**2) / (presence + 1)
    errors, trust = {MOHO: table["moho_depth_error_km"]}, dict.fromkeys((TOP, BOTTOM, RATIO), presence**2)
    fields = [gridding.field(table[name], errors.get(n, 0), trust.get(n, 1)) for n, name in enumerate(COLUMNS)]
    models = UNITS * np.column_stack(fields)
    models[:, SEDIMENT] = np.minimum(models[:, SEDIMENT], np.maximum(models[:, MOHO] - THINNEST_CRUST, 0))
    vp_vs = gridding.field(np.where(has_profile | ~has_profile.any(), table["vp_vs"], np.nan), table["vp_vs_error"])
    bottom = np.maximum(1e3 * gridding.field(table["bottom_km"]), models[:, MOHO] + THINNEST_CRUST)
    chords = spatial.KDTree(points).query(grid.points.reshape(-1, 3))[0]
    distance = 2 * geometry.EARTH_RADIUS * np.arcsin(chords.clip(max=2) / 2)
    veil = np.where((distance <= reach) | (gridding.weights.sum(axis=0) > 0), 1, np.nan)
    return Assembly(grid, distance, models * veil[:, None], vp_vs * veil, bottom * veil)


def assembly_dataset(crust: Assembly) -> xarray.Dataset:
    """Return the crust as `earth.crust_files` reads it. Depths count from the solid surface."""
    axes = {"latitude": crust.grid.latitudes, "longitude": crust.grid.longitudes}
    maps = {
        "thickness": (crust.models[:, MOHO] / 1e3, "km", "Of the crust, with its sediments"),
        "sediment_thickness": (crust.models[:, SEDIMENT] / 1e3, "km", "Of the sediments"),
        "vp_vs": (crust.vp_vs, "1", "Of the crystalline crust"),
        "station_distance": (crust.distance / 1e3, "km", "To the nearest station"),
    }
    variables = {
        name: (tuple(axes), values, {"units": units, "long_name": meaning})
        for name, (values, units, meaning) in maps.items()
        if np.isfinite(values).any()
    }
    if crust.has_profiles:
        depths = depths_to(np.nanmax(crust.bottom))
        axes["depth"] = depths / 1e3
        rows = np.arange(crust.distance.size).reshape(crust.grid.latitudes.size, -1)
        rock = np.array([crust.rock(row, depths) / 1e3 for row in rows], np.float32).transpose(3, 2, 0, 1)
        for name, units, values in zip(("vp", "vs", "rho"), ("km/s", "km/s", "g/cm^3"), rock, strict=True):
            variables[name] = ("depth", "latitude", "longitude"), values, {"units": units}
    dataset = grid_dataset(axes, variables, {"title": "The crust under an array", **CONVENTIONS})
    if crust.has_profiles:
        dataset["depth"].attrs.update(positive="down", long_name="Below the solid surface")
    return dataset
