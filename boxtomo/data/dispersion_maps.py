"""Maps of group or phase velocity: a table, a netCDF grid, or a folder of Saint Louis University's maps."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from boxtomo.earth import geometry
from boxtomo.earth.grid import GridFile, grid_file
from boxtomo.support.errors import InputError
from boxtomo.support.files import read_numbers, read_text, required_file
from boxtomo.support.tables import LATITUDE, LONGITUDE, Row, cell_number, parse_table

_COLUMNS = {
    "period_s": ("period_s", "period"),
    "latitude": LATITUDE,
    "longitude": LONGITUDE,
    "velocity_km_s": ("group_velocity_km_s", "velocity_km_s", "velocity", "phase_velocity_km_s"),
}
WAVES = "rayleigh", "love"
MAP_AXES = "period", "latitude", "longitude"
GAPS = "", "nan", "na", "n/a"
LEAST_RESOLUTION = 0.5
"""A node of a map of ours counts as known if the data have removed this share of the prior's variance."""

_LEAST_RAY_KM = 50.0  # in a cell of the SLU maps; with less it holds their starting model
_SPEEDS_KM_S = 0.1, 7.0
_NETCDF_STARTS = (b"CDF", b"\x89HDF")


@dataclass(frozen=True, eq=False)
class MapValues:
    periods: np.ndarray
    points: np.ndarray
    velocities: np.ndarray  # m/s
    of_phase: bool = False


def wave_named(cell: str) -> str:
    """Raises ValueError if it names none."""
    return WAVES[[*WAVES, "r", "l"].index(cell.lower()) % 2]


def velocity_variable(file: GridFile, choices: tuple[str, ...]) -> str:
    """Return the first of these names under which the file has maps of velocity, or raise `InputError`."""
    if (name := file.find(choices, MAP_AXES)) is None:
        axes = ", ".join(MAP_AXES)
        raise InputError(f"{file.path}: has no velocity on {axes}, only {file.listing}. Name it velocity.")
    return name


def wave_variable(file: GridFile, name: str, wave: str) -> str | None:
    """A file of both waves has Love's under names that begin with love_. One of a single wave may say which."""
    if wave == "love" and "love_velocity" in file.variables:
        name = f"love_{name}"
    return name if getattr(file.variables.get(name), "wave", wave) == wave and name in file.variables else None


def read_maps(path: Path, wave: str) -> MapValues:
    """A table with a column `wave` gives only its rows of that wave: rayleigh or love."""
    if path.is_dir():
        rows, of_phase = _slu(path), False
    else:
        with path.open("rb") as stream:
            rows, of_phase = (_netcdf if stream.read(4).startswith(_NETCDF_STARTS) else _table)(path, wave)
    if not len(rows):
        raise InputError(f"{path}: holds no velocity of {wave.capitalize()} waves. Check the file, or do not name it.")
    if problem := next(filter(None, map(implausible, (rows.min(axis=0), rows.max(axis=0)))), ""):
        raise InputError(f"{path}: {problem}")
    return MapValues(rows[:, 0], geometry.from_geographic(rows[:, 1], rows[:, 2]), 1e3 * rows[:, 3], of_phase)


def implausible(row: np.ndarray | list[float]) -> str:
    """Why, or nothing."""
    period, latitude, longitude, velocity = row
    if period <= 0 or abs(latitude) > 90 or abs(longitude) > 360:
        return (
            f"has period {period:g}, latitude {latitude:g} or longitude {longitude:g}. Check the order of the columns."
        )
    if velocity < _SPEEDS_KM_S[0] or velocity > _SPEEDS_KM_S[1]:
        return f"has a velocity of {velocity:g}, which no surface wave has. Give km/s, and leave gaps empty."
    return ""


def _slu(folder: Path) -> np.ndarray:
    """The number in a file's name is its period's line in per.uniq, from 0."""
    periods, parts = read_numbers(required_file(folder, "per.uniq")), [np.empty((0, 4))]
    named = {
        match[0].lower(): (path, int(match[1]))
        for path in sorted(folder.glob("*"))
        if (match := re.match(r"vc_(\d+)_\d+\.xyz(?=(\.gz)?$)", path.name, re.I))
    }
    for path, line in named.values():
        numbers = read_numbers(path)
        if line >= periods.size or numbers.size % 4:
            raise InputError(f"{path}: has no line in per.uniq, or not four numbers to a row. Copy the maps again.")
        rows = numbers.reshape(-1, 4)
        parts.append(np.insert(rows[rows[:, 3] >= _LEAST_RAY_KM, :3], 0, periods[line], axis=1))
    return np.concatenate(parts)


def _netcdf(path: Path, wave: str) -> tuple[np.ndarray, bool]:
    """Return a grid's known nodes as the rows of `_table`, and whether they hold phase velocities."""
    with grid_file(path, "Give a table or a netCDF grid.") as file:
        choices = ("group_velocity", *_COLUMNS["velocity_km_s"], "phase_velocity")
        if (name := wave_variable(file, velocity_variable(file, choices), wave)) is None:
            return np.empty((0, 4)), False
        values = file.field(name, MAP_AXES)
        places = np.meshgrid(*(file.axis(axis)[0] for axis in MAP_AXES), indexing="ij")
        if (resolution := wave_variable(file, "resolution", wave)) and file.find([resolution], MAP_AXES):
            values[~(file.field(resolution, MAP_AXES) >= LEAST_RESOLUTION)] = np.nan
        of_phase = "phase" in name + str(getattr(file.variables[name], "long_name", "")).lower()
    return np.stack([*places, values], axis=-1)[np.isfinite(values)], of_phase


def _table(path: Path, wave: str) -> tuple[np.ndarray, bool]:
    """Return a table's rows of period, latitude, longitude and velocity, and whether that is a phase velocity."""
    table = parse_table(read_text(path))
    columns = table.required_columns(str(path), _COLUMNS)

    def parse(row: Row) -> list[float]:
        """Return no numbers for a gap, or for a row of the other wave."""
        kind = wave_named(row.cells[table.names.index("wave")]) if "wave" in table.names else wave
        if kind != wave or row.cells[columns[3]].lower() in GAPS:
            return []
        numbers = [cell_number(row.cells[column]) for column in columns]
        if problem := implausible(numbers):
            raise InputError(f"{path}, line {row.number}: {problem}")
        return numbers

    rows = [numbers for numbers in table.numbers(str(path), parse) if numbers]
    return np.reshape(rows, (-1, 4)), "phase" in table.names[columns[3]]
