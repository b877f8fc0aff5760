"""The commands that show an inversion's results, and how far they can be trusted."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from boxtomo.cli import summaries
from boxtomo.cli.group import main
from boxtomo.cli.options import BRANCH, ITERATION, JSON, PATH, STUDY, THREADS, WORKERS, choice, command, option, output

if TYPE_CHECKING:
    from boxtomo import api


def _wrote(path: Path, study: Path, branch: str | None, iteration: int | None) -> str:
    """Says which model a file was made from."""
    from boxtomo.workflow.branching import select
    from boxtomo.workflow.store.layout import Store

    return f"Wrote {path}, from {select(Store(study), branch).for_reading(quiet=True).described(iteration)}."


@command(main, STUDY, ITERATION, BRANCH, JSON)
def check(result: "api.CheckResult", *, as_json: bool) -> str:
    """Say what can be believed of the model, without simulating.

    The exit status is 0 whatever is found. In the JSON, "flags" names the findings that are reasons for doubt.
    """
    return json.dumps(asdict(result)) if as_json else summaries.check_text(result)


@command(main, STUDY, THREADS, BRANCH)
def report(page: Path, study: Path, branch: str | None) -> str:
    """Write the model, its fit and its records as an HTML site."""
    return _wrote(page, study, branch, None)


@command(
    main,
    STUDY,
    click.Argument(["name"]),
    output("FILE.pdf", "Or .png or .svg."),
    ITERATION,
    BRANCH,
    option("--depth-km depths_km", "The depth of a map; may be repeated.", "D", multiple=True, type=float),
    option(
        "--section sections",
        "The ends of a section; may be repeated.",
        "LAT LON LAT LON",
        multiple=True,
        nargs=4,
        type=float,
        callback=lambda context, parameter, lines: [(line[:2], line[2:]) for line in lines],
    ),
    option("--event", "For waveforms and verify.", "NAME"),
    choice("--relative-to", "reference mean start absolute"),
    option("--mask/--no-mask masked", "Cover what is unresolved.", default=True),
)
def figure(drawn: Any, output: Path) -> str:
    """Write one figure of the report.

    NAME is vs, xi, sections_vs, sections_xi, profiles, events, paths, azimuths, misfit, histograms, waveforms,
    verify, lcurve, or that of a figure of `boxtomo resolution`.
    """
    return f"Wrote {output}, from {drawn.get_label()}."


@command(
    main,
    STUDY,
    output("FILE.nc", "Or .vtu, .vtk, .csv, .xml, or a folder."),
    ITERATION,
    BRANCH,
    choice("--format", "emc vtk csv a3d specfem quakeml", "Default: by the name, or else emc."),
    option("--mesh", "For specfem: where its mesher has run.", "DIR", type=PATH),
    THREADS,
)
def export(path: Path, study: Path, branch: str | None, iteration: int | None) -> str:
    """Write the model as EMC netCDF, VTK, CSV or A3d, or for SPECFEM; or the sources as QuakeML."""
    return _wrote(path, study, branch, iteration)


_PERIODS = option("--period periods_s", "May be repeated. Default: 25 to 100.", "S", multiple=True, type=float)


@command(main, STUDY, output("FILE.csv"), _PERIODS, ITERATION, BRANCH, THREADS)
def dispersion(path: Path, study: Path, branch: str | None, iteration: int | None) -> str:
    """Write the model's maps of phase and group velocity."""
    return _wrote(path, study, branch, iteration)


@command(main, STUDY, THREADS, BRANCH)
def homogenise(fit: "api.Homogenised") -> str:
    """Fit the smooth crust to group velocities, with its uncertainty."""
    return (
        f"{fit.values} group velocities in {fit.cells} cells are fitted within {fit.rms_percent:.2f}% rms, "
        f"from {fit.rms_before_percent:.2f}%. The chains took {fit.acceptance_percent:.0f}% of their steps.\n"
        f"Table and figure: {fit.folder}"
    )


@command(main, STUDY, THREADS, WORKERS, BRANCH)
def lcurve(curve: "api.LCurve", study: Path, branch: str | None) -> str:
    """Choose the next update's damping, without new simulations."""
    from boxtomo.workflow.store.layout import Store

    return f"{summaries.l_curve_text(curve)}\nTable and figure: {Store(study).output_folder('lcurve', branch)}"


@command(main, STUDY, THREADS, WORKERS, BRANCH)
def resolution(result: "api.Resolution") -> str:
    """Run checkerboard, spike and leakage tests, and map the uncertainty."""
    return summaries.resolution_text(result)
