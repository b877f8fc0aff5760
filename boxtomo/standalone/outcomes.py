"""What the commands on plain files share: checks of numbers, and the account of what they wrote and left out."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from boxtomo.data.columns import write_columns
from boxtomo.ingest.finding import ACCOUNT_BESIDE, ACCOUNT_INSIDE
from boxtomo.plotting.style import save_figure
from boxtomo.support.errors import InputError
from boxtomo.support.files import csv_text, ensure_writable, read_text, write_csv
from boxtomo.support.progress import log

LeftOut = Sequence[tuple[str, str, str]]
"""What, which part of it, and why."""


@dataclass(frozen=True)
class Outcome:
    """Of a command on plain files."""

    output: Path
    figure: Path
    summary: dict[str, float]
    """Counts and fits, by name."""
    left_out: dict[str, int] = field(default_factory=dict)
    """How much, by reason."""
    left_out_file: Path | None = None
    """Lists each of those."""


@dataclass(frozen=True)
class Measured:
    """Of a command whose table need not be written."""

    rows: list[dict[str, Any]]
    """By the names of the table's columns. What is unknown is None."""
    written: Outcome | None


def check_ranges(**values: tuple[float | Sequence[float] | None, float, float]) -> None:
    """Each is given with its least and greatest value."""
    for name, (given, least, most) in values.items():
        for value in () if given is None else given if isinstance(given, Sequence) else (given,):
            if not least <= value <= most:
                raise InputError(f"{name.replace('_', '-')} is {value:g}. Use a value from {least:g} to {most:g}.")


def checked_output(output: Path, suffix: str, inputs: Sequence[Path]) -> Path:
    if not inputs:
        raise InputError(f"{output}: there is nothing to make it from. Name a file.")
    if output.suffix.lower() != suffix or output.resolve() in [path.resolve() for path in inputs]:
        raise InputError(f"{output}: is no name for the output. Give a new file that ends in {suffix}.")
    ensure_writable(output)
    return output


def checked_folder(output: Path, inputs: Sequence[Path]) -> Path:
    if not inputs:
        raise InputError(f"{output}: there is nothing to make it from. Name a file or a folder.")
    if output.is_file():
        raise InputError(f"{output}: is a file. Name a folder for the output.")
    ensure_writable(output / "figure.png")
    return output


def _timeless(reason: str) -> str:
    """Reasons that differ only in their times count as one."""
    return re.sub(r" at -?\d+ s\b", "", reason)


def _by_reason(left_out: LeftOut) -> dict[str, int]:
    return dict(Counter(_timeless(reason) for *_, reason in left_out).most_common())


def _examples(left_out: LeftOut) -> dict[str, str]:
    """By reason, the first that has it and how many more do."""
    first = {_timeless(why): f"{subject} {part}".strip() for subject, part, why in reversed(left_out)}
    return {why: first[why] + f" and {count - 1} more" * (count > 1) for why, count in _by_reason(left_out).items()}


def nothing_left(subject: Path, what: str, left_out: LeftOut, remedy: str) -> InputError:
    reasons = "".join(f"\n  {example}: {reason}" for reason, example in list(_examples(left_out).items())[:6])
    return InputError(f"{subject}: gives no {what}. {remedy}{reasons}")


def finished(
    output: Path, figure: Figure, summary: dict[str, float], left_out: LeftOut = (), grows: bool = True
) -> Outcome:
    """The figure and the list go beside a file, or into a folder, whose list `grows` with it."""
    picture, listing = (
        output / inside if output.is_dir() else output.with_name(output.name + beside)
        for inside, beside in zip(ACCOUNT_INSIDE, ACCOUNT_BESIDE, strict=True)
    )
    save_figure(figure, picture)
    earlier = (
        list(csv.reader(read_text(listing).splitlines()))[1:] if grows and output.is_dir() and listing.exists() else []
    )
    if rows := [*map(tuple, earlier), *(tuple(map(csv_text, row)) for row in left_out)]:
        write_csv(listing, ("subject", "part", "reason"), dict.fromkeys(rows))
    else:
        listing.unlink(missing_ok=True)
    return Outcome(output, picture, summary, _by_reason(left_out), listing if left_out else None)


def check_spans(**spans: tuple[Sequence[float] | None, float, float]) -> None:
    """Each is two rising numbers, given with their least and greatest value."""
    check_ranges(**spans)
    for name, (given, *_) in spans.items():
        if given is not None and (len(given) != 2 or given[0] >= given[1]):
            raise InputError(
                f"{name.replace('_', '-')} is {' '.join(f'{v:g}' for v in given)}. Give two numbers, the lower first."
            )


def measured(
    rows: list[dict[str, Any]],
    output: Path | None,
    figure: Callable[[], Figure],
    summary: dict[str, float],
    left_out: LeftOut,
) -> Measured:
    """Without an output, what was left out goes to the log."""
    if output:
        write_columns(output, {name: [row[name] for row in rows] for name in rows[0]})
    else:
        for reason, example in _examples(left_out).items():
            log.warning("%s: %s", example, reason)
    plain = [{name: None if value != value or value == "" else value for name, value in row.items()} for row in rows]
    return Measured(plain, finished(output, figure(), summary, left_out) if output else None)
