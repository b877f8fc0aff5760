"""The commands that show what an Earth model predicts."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from boxtomo.cli import summaries
from boxtomo.cli.group import main
from boxtomo.cli.options import BRANCH, EVENTS, STUDY, THREADS, WORKERS, choice, command, option, output

if TYPE_CHECKING:
    from boxtomo import api

_SOLVER = choice("--solver", "box outside", default="box")


@command(main, STUDY, output("DIR", "Gets one ASDF file per event."), _SOLVER, THREADS, WORKERS, BRANCH)
def simulate(written: list[Path], output: Path) -> str:
    """Write band-passed Z, N, E displacement in the latest model."""
    return f"Wrote {len(written)} file(s) to {output}."


@command(
    main,
    STUDY,
    output("DIR", "Gets a picture and files for ParaView."),
    option("--event", "Needed if the study has several.", "NAME"),
    option("--time times", "After the centroid time; may be repeated. Default: eight.", "S", multiple=True, type=float),
    THREADS,
    BRANCH,
)
def snapshot(paths: tuple[Path, Path]) -> str:
    """Write one event's wavefield for ParaView and as a picture."""
    return f"Wrote {paths[1]}, and {paths[0]} for ParaView."


@command(main, STUDY, EVENTS, THREADS)
def verify(results: list["api.Verification"]) -> str:
    """Compare box and outside seismograms in the outside solver's Earth."""
    return summaries.verification_text(results)


@command(
    main,
    click.Argument(["model"]),
    option("--max-frequency-mhz", None, "F", required=True, type=float),
    output("FILE.csv"),
    choice("--gravity", "full cowling none", default="full"),
    THREADS,
)
def modes(count: int, output: Path) -> str:
    """List the normal modes of MODEL: prem, or a Mineos card."""
    return f"Wrote {count} modes to {output}"
