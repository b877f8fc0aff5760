"""Tables of phase velocities along paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Self

import numpy as np

from boxtomo.data.columns import warn_left_out
from boxtomo.data.dispersion_maps import GAPS, WAVES, implausible, wave_named
from boxtomo.data.inputs import Input, read_table
from boxtomo.earth import geometry
from boxtomo.support.errors import InputError
from boxtomo.support.tables import LATITUDE, LONGITUDE, Row, cell_number

_COLUMNS = {
    "lat1": ("lat1", "lat_1", "latitude1", "latitude_1"),
    "lon1": ("lon1", "lon_1", "longitude1", "longitude_1"),
    "lat2": ("lat2", "lat_2", "latitude2", "latitude_2"),
    "lon2": ("lon2", "lon_2", "longitude2", "longitude_2"),
    "period_s": ("period_s", "period"),
    "velocity_km_s": ("velocity_km_s", "phase_velocity_km_s", "velocity"),
}
_ERROR = ("error_km_s", "error")
_LEAST_ARC = 1e-6  # radians, also from the antipode


@dataclass(frozen=True, eq=False)
class PathVelocities:
    """One row per path, wave and period."""

    places: np.ndarray  # [row, end, geographic latitude | longitude]
    periods: np.ndarray
    velocities: np.ndarray  # m/s
    errors: np.ndarray  # m/s; NaN if unknown
    love: np.ndarray

    def __len__(self) -> int:
        return self.periods.size

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    @classmethod
    def of(cls, rows: np.ndarray | Sequence[Sequence[float]]) -> Self:
        """From the columns of a table, in its units, then the error, and whether it is a Love wave."""
        table = np.reshape(rows, (-1, 8))
        return cls(table[:, :4].reshape(-1, 2, 2), table[:, 4], 1e3 * table[:, 5], 1e3 * table[:, 6], table[:, 7] > 0)

    @property
    def ends(self) -> np.ndarray:
        """[row, end, 3]"""
        return geometry.from_geographic(self.places[..., 0], self.places[..., 1])

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends [path, end, 3] of each path once, and each row's number among them."""
        first, numbers = np.unique(self.places.reshape(-1, 4), axis=0, return_index=True, return_inverse=True)[1:]
        return self[first].ends, numbers

    @property
    def lengths(self) -> np.ndarray:
        return geometry.EARTH_RADIUS * geometry.distance(*self.ends.swapaxes(0, 1))


def read_paths(paths: Sequence[Input]) -> PathVelocities:
    """Read tables or DataFrames as one, in an order that does not depend on that of their rows."""
    rows = np.concatenate([_rows(path) for path in paths])
    rows[:, [1, 3]] = np.round((rows[:, [1, 3]] + 180) % 360 - 180, 8)
    return PathVelocities.of(rows[np.lexsort(rows.T)])


def _rows(path: Input) -> np.ndarray:
    """Return one table's usable rows in the form that `PathVelocities.of` takes, and warn of the others."""
    table = read_table(path)
    columns = table.required_columns(str(path), _COLUMNS)
    error_column = table.column(*_ERROR)
    wave_column = table.column("wave")

    def parse(row: Row) -> list[float]:
        lat1, lon1, lat2, lon2, period = (cell_number(row.cells[column]) for column in columns[:5])
        velocity = _number_or_gap(row.cells[columns[5]])
        error_cell = row.cells[error_column] if error_column is not None and error_column < len(row.cells) else ""
        error = _number_or_gap(error_cell)
        love = wave_column is not None and wave_named(row.cells[wave_column]) == "love"
        problem = implausible([period, lat1, lon1, velocity]) or implausible([period, lat2, lon2, velocity])
        if error <= 0 or error >= velocity:
            problem = problem or f"has an error of {error:g}. Give a positive one in km/s, or leave it empty."
        if problem:
            raise InputError(f"{path}, line {row.number}: {problem}")
        return [lat1, lon1, lat2, lon2, period, velocity, error, love]

    rows = np.reshape(table.numbers(str(path), parse), (-1, 8))
    arcs = PathVelocities.of(rows).lengths / geometry.EARTH_RADIUS
    left_out = {"have no velocity": np.isnan(rows[:, 5]), "have ends that define no path": np.sin(arcs) < _LEAST_ARC}
    for reason, which in left_out.items():
        warn_left_out(path, [table.rows[number].number for number in np.flatnonzero(which)], reason)
    if not len(rows := rows[~np.any(list(left_out.values()), axis=0)]):
        raise InputError(f"{path}: holds no velocity along a path. Add rows of {', '.join(_COLUMNS)}.")
    return rows


def _number_or_gap(cell: str) -> float:
    """Return a cell's number, or NaN if the cell marks a gap."""
    return np.nan if cell.lower() in GAPS else cell_number(cell)


def path_columns(paths: PathVelocities, further: Mapping[str, Sequence[object]]) -> dict[str, Any]:
    """Return the columns of the table by name, in degrees and km/s to five decimals, and then the `further` ones."""
    speeds = np.round([paths.velocities / 1e3, np.maximum(paths.errors / 1e3, 1e-5)], 5)
    columns = *np.round(paths.places.reshape(-1, 4).T, 5), paths.periods, *speeds, np.take(WAVES, paths.love)
    return {**dict(zip([*_COLUMNS, _ERROR[0], "wave"], columns, strict=True)), **further}


def read_line(path: Input) -> np.ndarray:
    """Return the corners [corner, 3] that a table or DataFrame lists by latitude and longitude."""
    table = read_table(path)
    columns = [column for names in (LATITUDE, LONGITUDE) if (column := table.column(*names)) is not None]

    def parse(row: Row) -> list[float]:
        latitude, longitude = (cell_number(row.cells[column]) for column in columns)
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise ValueError
        return [latitude, longitude]

    rows = table.numbers(str(path), parse, "a latitude and a longitude") if len(columns) == 2 else []
    corners = [corner for corner, _ in groupby(rows)]  # a corner that is repeated counts once
    if len(corners) < 2:
        raise InputError(f"{path}: is no line. Give the heading latitude,longitude and two or more corners.")
    return geometry.from_geographic(*np.transpose(corners))
