"""Values on a grid of geographic latitudes and longitudes, and such grids in netCDF files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
from scipy.interpolate import RegularGridInterpolator

from boxtomo.earth import geometry
from boxtomo.support.errors import InputError

_AXES = {"depth": ("depth",), "latitude": ("latitude", "lat", "y"), "longitude": ("longitude", "lon", "x")}


@dataclass(frozen=True, eq=False)
class Grid:
    """Increasing, in degrees."""

    latitudes: np.ndarray
    longitudes: np.ndarray

    def interpolate(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Bilinear in `values` [latitude, longitude, ...], fading to zero within one cell of the grid's edge."""

        def widened(axis: np.ndarray) -> np.ndarray:
            return np.pad(axis, 1, mode="reflect", reflect_type="odd")

        latitudes, longitudes = widened(self.latitudes), self.longitudes
        values = np.pad(values, [(1, 1), *[(0, 0)] * (values.ndim - 1)])
        for row, neighbour in ((0, 1), (-1, -2)):  # cell-centred grids stop short of the poles
            if abs(latitudes[row]) >= 90 - 1e-6:
                values[row] = values[neighbour]
        if longitudes[0] + 360 - longitudes[-1] < 1.01 * np.diff(longitudes).max():
            longitudes, values = (np.r_[longitudes, longitudes[0] + 360], np.concatenate([values, values[:, :1]], 1))
        else:
            longitudes, values = (widened(longitudes), np.pad(values, [(0, 0), (1, 1), *[(0, 0)] * (values.ndim - 2)]))
        latitude, longitude = geometry.to_geographic(points)
        grid = RegularGridInterpolator((latitudes, longitudes), values, bounds_error=False, fill_value=0)
        return grid((latitude, longitudes[0] + (longitude - longitudes[0]) % 360))

    def known(self, values: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Interpolates one value per node among those that are not NaN, and gives their share of the weight."""
        total, share = np.moveaxis(
            self.interpolate(np.dstack([np.nan_to_num(values), np.isfinite(values)]), points), -1, 0
        )
        return total / np.maximum(share, 1e-12), share


def in_metres(variable: netCDF4.Variable, default: float) -> float:
    """The variable's unit of length; `default` if it names none."""
    unit = str(getattr(variable, "units", "")).lower().strip()
    return 1e3 if unit.startswith(("km", "kilomet")) else 1.0 if unit == "m" or unit.startswith("met") else default


class GridFile:
    """A netCDF file's variables by lower-case name, on increasing axes; depth is in m."""

    def __init__(self, path: Path, dataset: netCDF4.Dataset) -> None:
        self.path, self.listing = path, ", ".join(dataset.variables)
        self.variables = {name.lower(): variable for name, variable in dataset.variables.items()}

    def axis(self, name: str) -> tuple[np.ndarray, np.ndarray, str]:
        """Its values, their places in the file, and its dimension."""
        variable = next((self.variables[n] for n in _AXES[name] if n in self.variables), None)
        if variable is None or variable.ndim != 1 or variable.size < 2:
            raise InputError(f"{self.path}: has no {name} axis, only {self.listing}. Give a grid that has one.")
        values = np.asarray(variable[:], float)
        if name == "depth":
            values = np.round(values, 3) * in_metres(variable, 1e3)
        elif np.abs(values).max() > (90.001 if name == "latitude" else 720):
            raise InputError(f"{self.path}: its {name}s reach {np.abs(values).max():g}. Give a grid in degrees.")
        elif name == "longitude":
            values = np.unwrap(values, period=360)
        values, order = np.unique(values, return_index=True)
        keep = values < values[0] + (360 - 1e-6 if name == "longitude" else np.inf)
        return values[keep], order[keep], variable.dimensions[0]

    @property
    def grid(self) -> Grid:
        return Grid(self.axis("latitude")[0], self.axis("longitude")[0])

    def find(self, names: Sequence[str], axes: Sequence[str]) -> str | None:
        """The first of the names that is a variable on just these axes."""
        wanted = sorted(self.axis(axis)[2] for axis in axes)
        return next((n for n in names if n in self.variables and sorted(self.variables[n].dimensions) == wanted), None)

    def field(self, name: str, axes: Sequence[str], rows: slice = slice(None)) -> np.ndarray:
        """With NaN for gaps. `rows` cuts the first of the axes."""
        variable = self.variables[name]
        _, orders, dimensions = map(list, zip(*map(self.axis, axes), strict=True))
        first = orders[0][rows]
        span = tuple(
            slice(first.min(), first.max() + 1) if d == dimensions[0] else slice(None) for d in variable.dimensions
        )
        values = np.ma.filled(variable[span].astype(float), np.nan)
        return values.transpose([variable.dimensions.index(d) for d in dimensions])[
            np.ix_(first - first.min(), *orders[1:])
        ]


@contextmanager
def grid_file(path: Path, remedy: str) -> Iterator[GridFile]:
    try:
        with netCDF4.Dataset(path) as dataset:
            yield GridFile(path, dataset)
    except OSError as error:
        raise InputError(f"{path}: cannot be read as netCDF ({error.strerror}). {remedy}") from error
