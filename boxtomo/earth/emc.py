"""3-D models as netCDF files in the layout of the EarthScope Earth Model Collaboration (EMC).

Latitudes are geographic. Speeds are taken to hold at the reference model's own period.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from boxtomo.earth.grid import Grid, GridFile, GridSource, grid_file
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.material import Material
from boxtomo.earth.netcdf import AXIS_UNITS, CONVENTIONS, grid_dataset, write_netcdf
from boxtomo.support.errors import InputError
from boxtomo.support.progress import log

if TYPE_CHECKING:
    import xarray

Fields = dict[str, tuple[np.ndarray, str, str]]
"""The values, the units and the meaning of each variable, by name."""

_AXIS_MEANINGS = {  # each with its name in the global attributes
    "depth": ("depth below earth surface", "vertical"),
    "latitude": ("Latitude; positive north", "lat"),
    "longitude": ("Longitude; positive east", "lon"),
}
_AXES = ("latitude", "longitude", "depth")
_SPEED_NAMES = ("vs", "vsv", "vsh", "v", "dvs", "xi")
_LARGEST_MEDIAN_CHANGE = 0.25
_FURTHER = {  # all in per cent, with the largest size that makes sense
    "gc": (50, "Azimuthal anisotropy Gc/L, with azimuths clockwise from north"),
    "gs": (50, "Azimuthal anisotropy Gs/L, with azimuths clockwise from north"),
    "dlnqmu": (300, "Change of ln(shear Q) from the reference model"),
}
_MISSING = np.float32(99999)


@dataclass(frozen=True, eq=False)
class GriddedPerturbation:
    """Linear between nodes, but never across the Moho, and fading to zero within one cell of the grid's edge."""

    depths: np.ndarray  # m
    latitudes: np.ndarray
    longitudes: np.ndarray
    values: np.ndarray
    """[latitude, longitude, dlnVs, dlnxi and perhaps `further`, depth], with NaN where the file has nothing."""
    moho_depth: float

    @property
    def _grid(self) -> Grid:
        return Grid(self.latitudes, self.longitudes)

    def coverage(self, points: np.ndarray) -> float:
        """Return the fraction of the points under which the file has values."""
        has_values = np.isfinite(self.values[:, :, :2]).any(axis=(2, 3))
        return float(self._grid.interpolate(has_values.astype(float), points).mean())

    @cached_property
    def further_names(self) -> tuple[str, ...]:
        """Of the model's other fields that it changes."""
        given = np.nan_to_num(self.values[:, :, 2:]).any(axis=(0, 1, 3))
        return ("gc", "gs") * bool(given[:2].any()) + ("q",) * bool(given[2:].any())

    def at(self, points: np.ndarray, depths: np.ndarray) -> np.ndarray:
        return self._interpolated(self.values[:, :, :2], points, depths)

    def further(self, points: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """Gc / L, Gs / L and dlnQmu, if it has any."""
        return self._interpolated(self.values[:, :, 2:], points, depths)

    def _interpolated(self, values: np.ndarray, points: np.ndarray, depths: np.ndarray) -> np.ndarray:
        nodes = np.r_[self.depths, 2 * self.depths[-1] - self.depths[-2]]
        weights = np.zeros((depths.size, nodes.size))
        for in_crust in (True, False):
            rows, columns = (np.flatnonzero((d < self.moho_depth) == in_crust) for d in (depths, nodes))
            for column in columns:
                weights[rows, column] = np.interp(depths[rows], nodes[columns], columns == column)
        used = np.flatnonzero(weights[:, :-1].any(axis=0))
        if not used.size:
            return np.zeros((values.shape[2], len(points), depths.size))
        return (self._grid.interpolate(np.nan_to_num(values[..., used]), points) @ weights[:, used].T).swapaxes(0, 1)


def read_emc(source: GridSource, reference: LayeredEarth) -> GriddedPerturbation:
    """Read an EMC model, from a file or a dataset, as a perturbation of `reference`.

    It has `vsv` and `vsh`, or one of `vs`, `vsv`, `vsh`, `v` or `dvs` (per cent) with an optional `xi`. It may also
    have `gc`, `gs` and `dlnqmu`.
    """
    with grid_file(source, "Give an EMC .nc file.") as file:
        depths, grid, fields = file.axis("depth")[0], file.grid, _read_speeds(file)
        further = _read_further(file)
    solid = (depths >= 0) & (depths < reference.radius - reference.mantle[0])
    if solid.sum() < 2:
        raise InputError(
            f"{file.path}: has fewer than two depths in the crust and mantle. Give depth in km, positive down."
        )
    depths, fields = depths[solid], {name: values[..., solid] for name, values in fields.items()}

    # A node on a discontinuity may stand for either side; it belongs to the one that it resembles.
    below, above = (_changes(fields, reference.at(reference.radius - depths + lift)) for lift in (0, 1e-3))
    sizes = [np.nansum(np.abs(changes[:, :, 0]), axis=(0, 1)) for changes in (below, above)]
    values = np.where(sizes[0] <= sizes[1], below, above)
    known = values[:, :, 0][np.isfinite(values[:, :, 0])]
    if not known.size or np.median(np.abs(known)) > _LARGEST_MEDIAN_CHANGE:
        raise InputError(
            f"{file.path}: its values are far from any shear speed of the reference model. Give Vs in km/s."
        )
    if further:
        parts = [further[name][..., solid] if name in further else 0 * values[:, :, 0] for name in _FURTHER]
        values = np.concatenate([values, np.stack(parts, axis=2)], axis=2)
    return GriddedPerturbation(depths, grid.latitudes, grid.longitudes, values, reference.moho_depth)


def _read_speeds(file: GridFile) -> dict[str, np.ndarray]:
    """Return the file's shear speeds (m/s), dvs (per cent) and xi, on [latitude, longitude, depth]."""
    fields = {name: file.field(name, _AXES, strict=True) for name in _SPEED_NAMES if file.find([name], _AXES)}
    for name, values in fields.items():
        if name != "dvs":
            values[~(values > 0)] = np.nan  # water
        if name not in ("dvs", "xi") and not np.any(values > 100):
            values *= 1e3
    if not fields.keys() - {"xi"}:
        raise InputError(f"{file.path}: has no shear speed, only {file.listing}. Name it vs, or vsv and vsh.")
    return fields


def _read_further(file: GridFile) -> dict[str, np.ndarray]:
    """Return those of gc, gs and dlnqmu that the file has in per cent, as fractions."""
    fields = {}
    for name, (largest, meaning) in _FURTHER.items():
        if not file.find([name], _AXES):
            continue
        values, units = file.field(name, _AXES, strict=True), str(getattr(file.variables[name], "units", ""))
        if units.strip().lower() not in ("%", "percent", "per cent"):
            log.warning(
                "%s: its %s is left out, since its units are not %%. It would be: %s.", file.path, name, meaning
            )
        elif np.any(np.abs(values) > largest):
            raise InputError(f"{file.path}: its {name} exceeds {largest}%. Mend it. It is: {meaning}.")
        else:
            fields[name] = values / 100
    return fields


def further_fields(values: np.ndarray, names: Collection[str]) -> Fields:
    """Return EMC's variables for `values` [Gc / L | Gs / L | dlnQmu, ...], if `names` has gc, gs or q in turn."""
    given = zip(_FURTHER.items(), values, ("gc", "gs", "q"), strict=True)
    return {name: (100 * fraction, "%", meaning) for (name, (_, meaning)), fraction, field in given if field in names}


def _changes(fields: dict[str, np.ndarray], reference: Material) -> np.ndarray:
    """Return dlnVs and dlnxi [latitude, longitude, field, depth] against the reference; Vs is the Voigt average."""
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


def material_fields(m: Material) -> Fields:
    """Return the speeds, anisotropy and density of a material under EMC's names."""
    return {
        "vs": (m.vs / 1e3, "km/s", "Voigt average shear velocity"),
        "vsv": (m.vsv / 1e3, "km/s", "Vertically polarised shear velocity"),
        "vsh": (m.vsh / 1e3, "km/s", "Horizontally polarised shear velocity"),
        "xi": (m.xi, "1", "Radial anisotropy (Vsh/Vsv)^2"),
        "vpv": (np.sqrt(m.C / m.density) / 1e3, "km/s", "Vertical P velocity, scaled and not inverted"),
        "vph": (np.sqrt(m.A / m.density) / 1e3, "km/s", "Horizontal P velocity, scaled and not inverted"),
        "eta": (m.F / (m.A - 2 * m.L), "1", "F/(A-2L), scaled and not inverted"),
        "rho": (m.density / 1e3, "g/cm3", "Density, scaled and not inverted"),
    }


def emc_dataset(
    depths: np.ndarray,
    latitudes: np.ndarray,
    longitudes: np.ndarray,
    material: Material,
    about: dict[str, str],
    further: Fields | None = None,
) -> "xarray.Dataset":
    """Return a model in EMC's layout, on depth (km), latitude and longitude, with NaN in its gaps.

    `depths` are in m, and `about` holds the global attributes. `material` and the `further` fields (values, units and
    meaning, by name) are on [latitude, longitude, depth], and masked in gaps. A further field may also be a map.
    """
    axes = {"depth": depths / 1e3, "latitude": latitudes, "longitude": longitudes}
    variables = {}
    faulty = []
    for name, (values, units, meaning) in (material_fields(material) | (further or {})).items():
        values = np.moveaxis(values, -1, 0) if values.ndim == 3 else values
        description = {"units": units, "long_name": meaning, "display_name": f"{name} ({units})"}
        variables[name] = tuple(axes)[-values.ndim :], np.ma.filled(values, np.nan), description
        if np.isnan(np.ma.filled(values, 0)).any():
            faulty.append(name)
    dataset = grid_dataset(axes, variables, about | CONVENTIONS, axis_type="f4", fill_value=None)
    for name in variables:
        # A NaN that is not masked is a fault and no gap. xarray leaves it in the file, where readers refuse it, if the
        # fill values are attributes.
        variable = dataset.variables[name]
        variable.encoding = {}
        (variable.attrs if name in faulty else variable.encoding).update(_FillValue=_MISSING, missing_value=_MISSING)
    for name, values in axes.items():
        meaning, short_name = _AXIS_MEANINGS[name]
        dataset[name].attrs.update(long_name=meaning, standard_name=name)
        extent = {"min": values[0], "max": values[-1], "units": AXIS_UNITS[name], "resolution": np.diff(values).min()}
        dataset.attrs.update({f"geospatial_{short_name}_{key}": value for key, value in extent.items()})
    dataset["depth"].attrs["positive"] = "down"
    return dataset.assign_attrs(geospatial_vertical_positive="down")


def write_emc(
    path: Path,
    depths: np.ndarray,
    latitudes: np.ndarray,
    longitudes: np.ndarray,
    material: Material,
    about: dict[str, str],
    further: Fields | None = None,
) -> None:
    """Write the model that `emc_dataset` makes of these arguments."""
    write_netcdf(path, emc_dataset(depths, latitudes, longitudes, material, about, further))
