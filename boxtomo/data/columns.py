"""Tables of named columns of numbers and text. Each has a latitude and a longitude, by which its heading is found."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from boxtomo.data.dispersion_maps import GAPS
from boxtomo.data.inputs import Input, read_table
from boxtomo.support.errors import InputError, listed
from boxtomo.support.files import csv_text, write_csv
from boxtomo.support.progress import log
from boxtomo.support.tables import LATITUDE, LONGITUDE, Row, cell_number

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Column:
    """A column of a table: its names, and what its cells may hold."""

    names: tuple[str, ...]  # ours, then what else it may be called
    limits: tuple[float, float] | None = None  # None for text
    optional: bool = False  # it may be missing, or have empty cells; those become NaN or ""
    measured: bool = False  # a row in which all such columns are empty is left out, with a warning

    def value(self, cell: str) -> float | str:
        """Return a cell's number or text, or raise ValueError with what is wrong and its remedy."""
        name = self.names[0]
        if not cell or (self.limits and cell.lower() in GAPS):
            if not self.optional and not self.measured:
                raise ValueError(f"has no {name}. Fill it in, or delete the row.")
            return np.nan if self.limits else ""
        if name == "station" and cell.lower() in ("total", "average"):
            raise ValueError(f"is the table's {cell.lower()}, and no station. Delete the row.")
        if not self.limits:
            return cell[1:] if csv_text(cell[1:]) == cell else cell
        try:
            number = cell_number(cell)
        except ValueError:
            raise ValueError(f"has {cell[:30]!r} as its {name}. Give a number.") from None
        if not self.limits[0] <= number <= self.limits[1]:
            raise ValueError(f"has {name} {number:g}. Give {self.limits[0]:g} to {self.limits[1]:g}; check the unit.")
        return round((number + 180) % 360 - 180, 8) if name.endswith("longitude") else number


PLACED_STATION = Column(("station", "name", "code")), Column(LATITUDE, (-90, 90)), Column(LONGITUDE, (-360, 360))


def read_columns(paths: Sequence[Input], columns: Sequence[Column], sort: bool = True) -> dict[str, np.ndarray]:
    """Read and check these columns of table files or DataFrames, and return them by their first names.

    Values are in the table's units. With `sort`, rows are sorted, so that a result does not depend on their order.
    """
    rows = [row for path in dict.fromkeys(paths) for row in _rows(path, columns)]
    arrays = [
        np.array(_spelt_alike(values) if column.names[0] == "station" else values)
        for column, values in zip(columns, zip(*rows, strict=True), strict=True)
    ]
    order = np.lexsort(arrays[::-1]) if sort else slice(None)
    return {column.names[0]: array[order] for column, array in zip(columns, arrays, strict=True)}


def spellings(names: Iterable[str]) -> dict[str, str]:
    """Return one spelling of each name, by its upper case. Of names that differ only in case, most capitals win."""
    return {name.upper(): name for name in sorted(set(names), reverse=True)}


def _spelt_alike(names: Sequence[str]) -> list[str]:
    known = spellings(names)
    return [known[name.upper()] for name in names]


def _rows(path: Input, columns: Sequence[Column]) -> list[list[float | str]]:
    """Return the checked values of one table's rows, in the order of `columns`."""
    table = read_table(path)
    places = [table.column(*column.names) for column in columns]
    needed = [column.names[0] for column in columns if not column.optional]
    for column, place in zip(columns, places, strict=True):
        if place is None and not column.optional:
            raise InputError(f"{path}: has no column {column.names[0]}. Begin it with the line {','.join(needed)}.")
        if place is not None and table.names.count(table.names[place]) > 1:
            raise InputError(f"{path}: has two columns {table.names[place]}. Rename one.")

    def values(row: Row) -> list[float | str]:
        try:
            if any(row.cells[len(table.names) :]):
                raise ValueError(f"has more cells than the {len(table.names)} of its heading. Mend it.")
            cells = row.cells + [""] * (len(table.names) - len(row.cells))
            return [c.value("" if at is None else cells[at]) for c, at in zip(columns, places, strict=True)]
        except ValueError as problem:
            raise InputError(f"{path}, line {row.number}: {problem}") from None

    rows, measured = {row.number: values(row) for row in table.rows}, [n for n, c in enumerate(columns) if c.measured]
    what = " or ".join(columns[n].names[0] for n in measured)
    empty = [line for line, row in rows.items() if measured and all(row[n] != row[n] for n in measured)]
    if len(empty) == len(rows):
        raise InputError(f"{path}: holds no {what or 'row'}. Add rows of {', '.join(needed)}.")
    warn_left_out(path, empty, f"have no {what}")
    for line in empty:
        del rows[line]
    return list(rows.values())


def warn_left_out(path: Input, lines: Sequence[int], reason: str) -> None:
    """Warn that the rows on these lines of a table are left out, if there are any. `reason` follows "row(s)"."""
    if lines:
        numbers = listed([str(line) for line in lines])
        log.warning("%s: %d row(s) %s, and are left out: line %s.", path, len(lines), reason, numbers)


def _rounded(column: ArrayLike) -> list:
    """Return a column's values with eight digits, and None for what is unknown or empty."""
    values = [float(f"{value:.8g}") if isinstance(value, float) else value for value in np.asarray(column).tolist()]
    return [None if value != value or value == "" else value for value in values]


def write_columns(path: Path, columns: Mapping[str, ArrayLike]) -> None:
    """Write a CSV table. Numbers get eight digits, and NaN an empty cell."""
    rows = zip(*map(_rounded, columns.values()), strict=True)
    write_csv(path, list(columns), ([str(v).lower() if isinstance(v, bool) else v for v in row] for row in rows))


def columns_frame(columns: Mapping[str, ArrayLike]) -> "pd.DataFrame":
    """Return the DataFrame that holds what `write_columns` writes, with NaN for empty cells."""
    import pandas as pd

    cells = {name: [np.nan if v is None else v for v in _rounded(column)] for name, column in columns.items()}
    return pd.DataFrame(cells)
