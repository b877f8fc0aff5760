"""3-D models as netCDF files in the layout of the EarthScope Earth Model Collaboration (EMC).

Latitudes are geographic. Speeds are taken to hold at the reference model's own period.
"""

from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
from scipy.interpolate import RegularGridInterpolator

from boxtomo.earth import geometry
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.material import Material
from boxtomo.support.errors import InputError
from boxtomo.support.files import FORMAT_VERSION, replacing

_AXES = {"depth": ("depth",), "latitude": ("latitude", "lat"), "longitude": ("longitude", "lon")}
_SPEED_NAMES = ("vs", "vsv", "vsh", "v", "dvs", "xi")
_LARGEST_MEDIAN_CHANGE = 0.25


@dataclass(frozen=True, eq=False)
class GriddedPerturbation:
    """Linear between nodes, but never across the Moho, and fading to zero within one cell of the grid's edge."""

    depths: np.ndarray  # m
    latitudes: np.ndarray
    longitudes: np.ndarray
    values: np.ndarray  # [latitude, longitude, dlnVs and dlnxi, depth]; NaN where the file has nothing
    moho_depth: float

    def _laterally(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        def widened(axis: np.ndarray) -> np.ndarray:
            return np.pad(axis, 1, mode="reflect", reflect_type="odd")

        longitudes = self.longitudes
        values = np.pad(values, [(1, 1), *[(0, 0)] * (values.ndim - 1)])
        for row, neighbour in ((0, 1), (-1, -2)):  # cell-centred grids stop short of the poles
            if abs(widened(self.latitudes)[row]) >= 90:
                values[row] = values[neighbour]
        if longitudes[0] + 360 - longitudes[-1] < 1.01 * np.diff(longitudes).max():
            longitudes, values = (np.r_[longitudes, longitudes[0] + 360], np.concatenate([values, values[:, :1]], 1))
        else:
            longitudes, values = (widened(longitudes), np.pad(values, [(0, 0), (1, 1), *[(0, 0)] * (values.ndim - 2)]))
        latitude, longitude = geometry.to_geographic(points)
        grid = RegularGridInterpolator((widened(self.latitudes), longitudes), values, bounds_error=False, fill_value=0)
        return grid((latitude, longitudes[0] + (longitude - longitudes[0]) % 360))

    def coverage(self, points: np.ndarray) -> float:
        """The share of the points under which the file has values."""
        return float(self._laterally(np.isfinite(self.values).any(axis=(2, 3)).astype(float), points).mean())

    def at(self, points: np.ndarray, depths: np.ndarray) -> np.ndarray:
        nodes = np.r_[self.depths, 2 * self.depths[-1] - self.depths[-2]]
        weights = np.zeros((depths.size, nodes.size))
        for in_crust in (True, False):
            rows, columns = (np.flatnonzero((d < self.moho_depth) == in_crust) for d in (depths, nodes))
            for column in columns:
                weights[rows, column] = np.interp(depths[rows], nodes[columns], columns == column)
        used = np.flatnonzero(weights[:, :-1].any(axis=0))
        if not used.size:
            return np.zeros((2, len(points), depths.size))
        return (self._laterally(np.nan_to_num(self.values[..., used]), points) @ weights[:, used].T).swapaxes(0, 1)


def read_emc(path: Path, reference: LayeredEarth) -> GriddedPerturbation:
    """Takes `vsv` and `vsh`, or one of `vs`, `vsv`, `vsh`, `v` or `dvs` (per cent) with an optional `xi`."""
    try:
        with netCDF4.Dataset(path) as dataset:
            (depths, latitudes, longitudes), fields = _read_grid(path, dataset)
    except OSError as error:
        raise InputError(f"{path}: cannot be read as netCDF ({error.strerror}). Give an EMC .nc file.") from error
    solid = (depths >= 0) & (depths < reference.radius - reference.mantle[0])
    if solid.sum() < 2:
        raise InputError(f"{path}: has fewer than two depths in the crust and mantle. Give depth in km, positive down.")
    depths, fields = depths[solid], {name: values[..., solid] for name, values in fields.items()}

    # A node on a discontinuity may stand for either side; it belongs to the one that it resembles.
    below, above = (_changes(fields, reference.at(reference.radius - depths + lift)) for lift in (0, 1e-3))
    sizes = [np.nansum(np.abs(changes[:, :, 0]), axis=(0, 1)) for changes in (below, above)]
    values = np.where(sizes[0] <= sizes[1], below, above)
    known = values[:, :, 0][np.isfinite(values[:, :, 0])]
    if not known.size or np.median(np.abs(known)) > _LARGEST_MEDIAN_CHANGE:
        raise InputError(f"{path}: its values are far from any shear speed of the reference model. Give Vs in km/s.")
    return GriddedPerturbation(depths, latitudes, longitudes, values, reference.moho_depth)


def _read_grid(path: Path, dataset: netCDF4.Dataset) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
    """Increasing depths (m), latitudes and longitudes, and the fields on [latitude, longitude, depth]."""
    variables = {name.lower(): variable for name, variable in dataset.variables.items()}
    found = ", ".join(dataset.variables)
    axes, orders, dimensions = [], [], []
    for axis, names in _AXES.items():
        variable = next((variables[name] for name in names if name in variables), None)
        if variable is None or variable.ndim != 1 or variable.size < 2:
            raise InputError(
                f"{path}: has no {axis} axis, only {found}. Give a model on depth, latitude and longitude."
            )
        values = np.asarray(variable[:], float)
        if axis == "depth":
            in_metres = getattr(variable, "units", "km").lower() in ("m", "meter", "meters", "metre", "metres")
            values = np.round(values, 3) * (1 if in_metres else 1e3)
        elif axis == "longitude":
            values = np.unwrap(values, period=360)
        values, order = np.unique(values, return_index=True)
        keep = values < values[0] + (360 - 1e-6 if axis == "longitude" else np.inf)
        axes.append(values[keep])
        orders.append(order[keep])
        dimensions.append(variable.dimensions[0])

    fields = {}
    for name in _SPEED_NAMES:
        if name in variables and sorted(variables[name].dimensions) == sorted(dimensions):
            values = np.ma.filled(variables[name][:].astype(float), np.nan)
            values = values.transpose([variables[name].dimensions.index(d) for d in dimensions])[np.ix_(*orders)]
            if name != "dvs":
                values[~(values > 0)] = np.nan  # water
            if name not in ("dvs", "xi") and not np.any(values > 100):
                values *= 1e3
            fields[name] = np.moveaxis(values, 0, -1)
    if not fields.keys() - {"xi"}:
        raise InputError(f"{path}: has no shear speed, only {found}. Name it vs, or vsv and vsh.")
    return axes, fields


def _changes(fields: dict[str, np.ndarray], reference: Material) -> np.ndarray:
    if "vsv" in fields and "vsh" in fields:
        vsv, vsh = fields["vsv"], fields["vsh"]
        fields = {"vs": np.sqrt((2 * vsv**2 + vsh**2) / 3), "xi": (vsh / vsv) ** 2}
    name = next(name for name in _SPEED_NAMES if name in fields)
    xi = fields.get("xi", reference.xi)
    if name == "dvs":
        vs = reference.vs * (1 + fields[name] / 100)
    else:
        vs = fields[name] * {"vsv": np.sqrt((2 + xi) / 3), "vsh": np.sqrt((2 + xi) / (3 * xi))}.get(name, 1)
    return np.stack(np.broadcast_arrays(np.log(vs / reference.vs), np.log(xi / reference.xi)), axis=2)


def write_emc(
    path: Path,
    depths: np.ndarray,
    latitudes: np.ndarray,
    longitudes: np.ndarray,
    material: Material,
    about: dict[str, str],
) -> None:
    """`material` is on [latitude, longitude, depth]; depths are in m."""
    axes = {
        "depth": (depths / 1e3, "km", "depth below earth surface", "vertical"),
        "latitude": (latitudes, "degrees_north", "Latitude; positive north", "lat"),
        "longitude": (longitudes, "degrees_east", "Longitude; positive east", "lon"),
    }
    fields = {
        "vs": (material.vs / 1e3, "km/s", "Voigt average shear velocity"),
        "vsv": (material.vsv / 1e3, "km/s", "Vertically polarised shear velocity"),
        "vsh": (material.vsh / 1e3, "km/s", "Horizontally polarised shear velocity"),
        "xi": (material.xi, "1", "Radial anisotropy (Vsh/Vsv)^2"),
    }
    with replacing(path) as temporary, netCDF4.Dataset(temporary, "w", format="NETCDF3_64BIT_OFFSET") as dataset:
        dataset.setncatts({**about, "Conventions": "CF-1.0", "boxtomo_format_version": FORMAT_VERSION})
        for name, (values, units, long_name, short) in axes.items():
            dataset.createDimension(name, values.size)
            variable = dataset.createVariable(name, "f4", (name,))
            variable.setncatts({"units": units, "long_name": long_name, "standard_name": name})
            variable[:] = values
            extent = {"min": values[0], "max": values[-1], "units": units}
            dataset.setncatts({f"geospatial_{short}_{key}": value for key, value in extent.items()})
        dataset["depth"].positive = dataset.geospatial_vertical_positive = "down"
        for name, (values, units, long_name) in fields.items():
            variable = dataset.createVariable(name, "f4", tuple(axes))
            variable.setncatts({"units": units, "long_name": long_name, "display_name": f"{name} ({units})"})
            variable[:] = np.moveaxis(values, -1, 0)
