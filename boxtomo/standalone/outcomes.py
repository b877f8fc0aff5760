"""What the stand-alone commands return, and the figure and the list of left-out data that they write."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from boxtomo.data.columns import columns_frame, write_columns
from boxtomo.data.inputs import Input
from boxtomo.earth.netcdf import write_netcdf
from boxtomo.ingest.finding import ACCOUNT_BESIDE, ACCOUNT_INSIDE
from boxtomo.plotting.style import save_figure
from boxtomo.support.errors import InputError
from boxtomo.support.files import csv_text, read_text, write_csv
from boxtomo.support.progress import log

LeftOut = Sequence[tuple[str, str, str]]
"""Each item that was left out or flagged: what it is, which part of it, and why."""
Drawing = Callable[[], Figure]
"""A function that draws a command's figure. It is called only if the figure is to be written."""
Summary = Mapping[str, float]
"""A command's counts and fits, by name."""


class _LazyField:
    """A dataclass field that may be given as a function, which is called when the field is first read."""

    def __get__(self, outcome: Any, kind: type | None = None) -> Any:
        if outcome is not None and callable(outcome._result):
            self.__set__(outcome, outcome._result())
        return None if outcome is None else outcome._result

    def __set__(self, outcome: Any, value: Any) -> None:
        vars(outcome)["_result"] = value


@dataclass(frozen=True)
class Outcome:
    """The result of a stand-alone command. It can be handed to the next command in place of its file."""

    output: Path | None
    """The file or folder that was written, or None if no output was asked for."""
    figure: Path | None
    summary: dict[str, float]
    """Counts and fits, by name."""
    left_out: dict[str, int] = field(default_factory=dict)
    """The number of items that were left out or flagged, by reason."""
    left_out_file: Path | None = None
    """The file that lists each item that was left out or flagged."""
    result: Any = field(default=None, repr=False, compare=False)
    """What the output holds, as a `pandas.DataFrame`, an `xarray.Dataset` or an `obspy.Stream`.

    SAC files that were written are read back only when this is first used, since they may not fit in memory.
    """

    def as_input(self) -> Any:
        """Return what the next command reads: the folder if one was written, or else the result."""
        return self.output if (self.output and self.output.is_dir()) or self.result is None else self.result


Outcome.result = _LazyField()


@dataclass(frozen=True)
class Measured:
    """The result of a command that prints its rows."""

    rows: list[dict[str, Any]]
    """Each row, by the names of the table's columns. What is unknown is None."""
    written: Outcome | None
    """None if no output was asked for."""
    result: Any = field(default=None, repr=False, compare=False)
    """The table as a `pandas.DataFrame`."""

    def as_input(self) -> Any:
        """Return what the next command reads."""
        return self.result


def _timeless(reason: str) -> str:
    """Return a reason without its times, so that reasons that differ only in those count as one."""
    return re.sub(r" at -?\d+ s\b", "", reason)


def _by_reason(left_out: LeftOut) -> dict[str, int]:
    """Count what was left out by reason, the commonest first."""
    return dict(Counter(_timeless(reason) for *_, reason in left_out).most_common())


def _examples(left_out: LeftOut) -> dict[str, str]:
    """Return for each reason the first item that has it, and how many more do."""
    first = {_timeless(why): f"{subject} {part}".strip() for subject, part, why in reversed(left_out)}
    return {why: f"{first[why]} and {n - 1} more" if n > 1 else first[why] for why, n in _by_reason(left_out).items()}


def nothing_left(subject: Input | None, what: str, left_out: LeftOut, remedy: str) -> InputError:
    """Return the error for an input that gives no result, with the commonest reasons."""
    reasons = "".join(f"\n  {example}: {reason}" for reason, example in list(_examples(left_out).items())[:6])
    return InputError(f"{subject}: gives no {what}. {remedy}{reasons}")


def side_files(output: Path, is_folder: bool) -> list[Path]:
    """Return the figure and the list of what was left out, which lie in an output folder or beside an output file."""
    return (
        [output / name for name in ACCOUNT_INSIDE] if is_folder else [Path(f"{output}{end}") for end in ACCOUNT_BESIDE]
    )


def finished(
    output: Path | None,
    figure: Figure | Drawing,
    summary: Summary,
    left_out: LeftOut = (),
    grows: bool = True,
    result: Any = None,
) -> Outcome:
    """Write the figure and the list of what was left out, and return the command's `Outcome`.

    They go beside an output file, or into an output folder. A folder's list keeps the rows of earlier runs if it
    `grows`. Without an output nothing is drawn or written, and what was left out goes to the log. The figure and
    the result may be given as functions, which are called only if they are needed.
    """
    if output is None:
        for reason, example in _examples(left_out).items():
            log.warning("%s: %s", example, reason)
        return Outcome(None, None, dict(summary), _by_reason(left_out), None, result)
    picture, listing = side_files(output, output.is_dir())
    save_figure(figure() if callable(figure) else figure, picture)
    keeps_earlier = grows and output.is_dir() and listing.exists()
    earlier = list(csv.reader(read_text(listing).splitlines()))[1:] if keeps_earlier else []
    if rows := [*map(tuple, earlier), *(tuple(map(csv_text, row)) for row in left_out)]:
        write_csv(listing, ("subject", "part", "reason"), dict.fromkeys(rows))
    else:
        listing.unlink(missing_ok=True)
    return Outcome(output, picture, dict(summary), _by_reason(left_out), listing if left_out else None, result)


def finished_grid(
    output: Path | None, dataset: Any, figure: Drawing, summary: Summary, left_out: LeftOut = ()
) -> Outcome:
    """Finish a command whose result is an xarray Dataset: write it as netCDF if there is an output, and return it."""
    if output:
        write_netcdf(output, dataset)
    return finished(output, figure, summary, left_out, result=dataset)


def columns_of(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> dict[str, np.ndarray]:
    """Return the named columns of a table that is given as rows."""
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def finished_table(
    output: Path | None, columns: Mapping[str, Any], figure: Drawing, summary: Summary, left_out: LeftOut = ()
) -> Outcome:
    """Finish a command whose result is a table: write it if there is an output, and return it as a DataFrame."""
    if output:
        write_columns(output, columns)
    return finished(output, figure, summary, left_out, result=columns_frame(columns))


def measured(
    rows: list[dict[str, Any]], output: Path | None, figure: Drawing, summary: Summary, left_out: LeftOut
) -> Measured:
    """Finish a command that prints its rows, as `finished_table` does."""
    outcome = finished_table(output, {name: [row[name] for row in rows] for name in rows[0]}, figure, summary, left_out)
    plain = [{name: None if value != value or value == "" else value for name, value in row.items()} for row in rows]
    return Measured(plain, outcome if output else None, outcome.result)
