"""Tables of places under a heading, as people and spreadsheets save them."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from boxtomo.support.errors import InputError
from boxtomo.support.files import parse_number

LATITUDE = ("latitude", "lat", "latitude_deg", "lat_deg", "stla")
LONGITUDE = ("longitude", "lon", "long", "lng", "longitude_deg", "lon_deg", "stlo")

_HEADING = re.compile(r"(?=.*\b(lat|stla))(?=.*\b(lon|lng|stlo))", re.I)
_BEFORE_COMMENT = re.compile(r'(?:[^#"]|"[^"]*"?)*')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(?:REF|VALUE|NUM|NULL|DIV/0)!)")  # which begins no comment
_LINES_TO_HEADING, _LINES_IN_CELL = 200, 10


@dataclass(frozen=True)
class Row:
    number: int  # of its line
    text: str
    cells: list[str]


@dataclass(frozen=True)
class Table:
    names: list[str]  # in lower case, without units in brackets
    rows: list[Row]

    def column(self, *choices: str) -> int | None:
        """Return the number of the column with the first of these names that the table has, or None."""
        return next((self.names.index(name) for name in choices if name in self.names), None)

    def required_columns(self, place: str, choices: Mapping[str, Sequence[str]]) -> list[int]:
        """Return the number of each column in `choices`, which lists what each may be called.

        `place` names the table in the `InputError` for a column that it lacks.
        """
        if lacking := [name for name, names in choices.items() if self.column(*names) is None]:
            raise InputError(f"{place}: has no column {lacking[0]}. Begin it with the line {','.join(choices)}.")
        return [column for names in choices.values() if (column := self.column(*names)) is not None]

    def numbers(self, place: str, parse: Callable[[Row], list[float]], expected: str = "") -> list[list[float]]:
        """Return the numbers that `parse` finds in each row.

        A row is refused if it is longer than the heading, or if `parse` raises ValueError or IndexError. The message
        names the table by `place`, and says what was `expected`, which by default is the heading.
        """
        numbers = []
        for row in self.rows:
            try:
                if any(row.cells[len(self.names) :]):
                    raise ValueError
                numbers.append(parse(row))
            except (ValueError, IndexError):
                problem = f"has {row.text[:60]!r} in place of {expected or ', '.join(self.names)}"
                raise InputError(f"{place}, line {row.number}: {problem}. Mend it.") from None
        return numbers


def cell_number(cell: str) -> float:
    """With a decimal point or comma. Raises ValueError otherwise."""
    return parse_number(cell.replace(",", "."))


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith("#")


def _cells(line: str, separator: str) -> list[str]:
    if separator == "|":  # FDSN text has neither quotes nor comments
        return [cell.strip() for cell in line.split("|")]
    line = next(_BEFORE_COMMENT.finditer(line))[0][: csv.field_size_limit()]
    line = " ".join(line.split()) if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _unbroken(lines: list[tuple[int, str]], separator: str) -> Iterator[tuple[int, str]]:
    """A spreadsheet's cell may hold a line break, between quotes."""
    opens, rest = re.compile(rf'(?:^|{re.escape(separator)})"(?:[^"]|"")*$'), deque(lines)
    while rest:
        number, line = rest.popleft()
        if separator != "|" and line.count('"') % 2 and opens.search(line):
            closing = (n for n, (_, later) in enumerate(islice(rest, _LINES_IN_CELL), 1) if '"' in later)
            if (count := next(closing, 0)) and rest[count - 1][1].count('"') % 2:
                line = " ".join([line, *(rest.popleft()[1] for _ in range(count))])
        yield number, line


def parse_table(text: str) -> Table:
    """The heading is the first line that names a latitude and a longitude, or else the last such comment."""
    text = _SPREADSHEET_ERROR.sub(r"\1", text)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    headings = [i for i, (_, line) in enumerate(lines[:_LINES_TO_HEADING]) if _HEADING.match(line[:2000])]
    if not headings:
        return Table([], [])
    start = next((i for i in headings if not _is_comment(lines[i][1])), None)
    first_row = next((i for i in range(headings[0], len(lines)) if not _is_comment(lines[i][1])), len(lines))
    if start is None:
        start = max(i for i in headings if i < first_row)
    heading = lines[start][1].lstrip("# ")
    separator = next((mark for mark in "|;\t," if mark in heading), " ")
    names = _cells(re.sub(r" ?[(\[][^)\]]*[)\]]", "", heading), separator)
    body = [(n, line) for n, line in lines[start + 1 :] if not _is_comment(line)]
    rows = [Row(n, line.strip(), _cells(line, separator)) for n, line in _unbroken(body, separator)]
    repeated = _cells(heading, separator)
    return Table(["_".join(name.lower().split()) for name in names], [row for row in rows if row.cells != repeated])
