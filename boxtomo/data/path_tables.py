"""Tables of phase velocities along paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from boxtomo.data.columns import write_columns
from boxtomo.data.dispersion_maps import GAPS, WAVES, implausible, wave_named
from boxtomo.data.inputs import Input, read_table
from boxtomo.earth import geometry
from boxtomo.support.errors import InputError, listed
from boxtomo.support.progress import log
from boxtomo.support.tables import LATITUDE, LONGITUDE, Row, Table, cell_number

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
    table = read_table(path)
    columns = [column for choices in _COLUMNS.values() if (column := table.column(*choices)) is not None]
    if lacking := [name for name, choices in _COLUMNS.items() if table.column(*choices) is None]:
        raise InputError(f"{path}: has no column {lacking[0]}. Begin it with the line {','.join(_COLUMNS)}.")
    further = table.column(*_ERROR), table.column("wave")
    rows = np.reshape([_numbers(path, table, row, columns, *further) for row in table.rows], (-1, 8))
    arcs = PathVelocities.of(rows).lengths / geometry.EARTH_RADIUS
    left_out = {"have no velocity": np.isnan(rows[:, 5]), "have ends that define no path": np.sin(arcs) < _LEAST_ARC}
    for reason, which in left_out.items():
        if lines := [str(table.rows[number].number) for number in np.flatnonzero(which)]:
            log.warning("%s: %d row(s) %s, and are left out: line %s.", path, len(lines), reason, listed(lines))
    if not len(rows := rows[~np.any(list(left_out.values()), axis=0)]):
        raise InputError(f"{path}: holds no velocity along a path. Add rows of {', '.join(_COLUMNS)}.")
    return rows


def _numbers(
    path: Input, table: Table, row: Row, columns: list[int], error_column: int | None, wave_column: int | None
) -> list[float]:
    def optional(column: int | None) -> float:
        cell = row.cells[column] if column is not None and column < len(row.cells) else ""
        return np.nan if cell.lower() in GAPS else cell_number(cell)

    try:
        if any(row.cells[len(table.names) :]) or len(row.cells) <= max(columns):
            raise ValueError
        lat1, lon1, lat2, lon2, period = (cell_number(row.cells[column]) for column in columns[:5])
        velocity, error = optional(columns[5]), optional(error_column)
        love = wave_column is not None and wave_named(row.cells[wave_column]) == "love"
    except (ValueError, IndexError):
        raise InputError(
            f"{path}, line {row.number}: has {row.text[:60]!r} in place of {', '.join(table.names)}. Mend it."
        ) from None
    problem = implausible([period, lat1, lon1, velocity]) or implausible([period, lat2, lon2, velocity])
    if error <= 0 or error >= velocity:
        problem = problem or f"has an error of {error:g}. Give a positive one in km/s, or leave it empty."
    if problem:
        raise InputError(f"{path}, line {row.number}: {problem}")
    return [lat1, lon1, lat2, lon2, period, velocity, error, love]


def path_columns(paths: PathVelocities, further: Mapping[str, Sequence[object]]) -> dict[str, Any]:
    """Return the columns of the table by name, in degrees and km/s to five decimals, and then the `further` ones."""
    speeds = np.round([paths.velocities / 1e3, np.maximum(paths.errors / 1e3, 1e-5)], 5)
    columns = *np.round(paths.places.reshape(-1, 4).T, 5), paths.periods, *speeds, np.take(WAVES, paths.love)
    return {**dict(zip([*_COLUMNS, _ERROR[0], "wave"], columns, strict=True)), **further}


def write_paths(path: Path, paths: PathVelocities, further: Mapping[str, Sequence[object]]) -> None:
    """Write the `path_columns` as a CSV table."""
    write_columns(path, path_columns(paths, further))


def read_line(path: Input) -> np.ndarray:
    """Return the corners [corner, 3] that a table or DataFrame lists by latitude and longitude."""
    table, corners = read_table(path), list[list[float]]()
    latitude, longitude = table.column(*LATITUDE), table.column(*LONGITUDE)
    for row in table.rows if latitude is not None and longitude is not None else ():
        try:
            corner = [cell_number(row.cells[column or 0]) for column in (latitude, longitude)]
            if abs(corner[0]) > 90 or abs(corner[1]) > 360 or any(row.cells[len(table.names) :]):
                raise ValueError
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {row.number}: has {row.text[:60]!r} in place of a latitude and a longitude. Mend it."
            ) from None
        corners += [corner] * (corners[-1:] != [corner])
    if len(corners) < 2:
        raise InputError(f"{path}: is no line. Give the heading latitude,longitude and two or more corners.")
    return geometry.from_geographic(*np.transpose(corners))
