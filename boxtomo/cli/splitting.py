"""The commands that measure shear-wave splitting and delays."""

from typing import Any

import click

from boxtomo.cli.options import threads_option, units_option
from boxtomo.cli.plain_files import SHOW_DEFAULTS, call, choice, inputs, json_option, number, output, pair, show_rows


@click.group()
def splitting() -> None:
    """Shear-wave splitting and delays, and their tomography."""


def _sentence(row: dict[str, Any]) -> str:
    subject = " ".join(filter(None, (row["event"], row["phase"], row["station"])))
    if row["null"]:
        return f"{subject}: null, polarised at {row['polarisation_deg']:.0f} degrees (quality {row['quality']:.2f})"
    fast, delay = (
        f"{row['fast_deg']:.0f} +/- {row['fast_error_deg']:.0f}",
        f"{row['delay_s']:.3g} +/- {row['delay_error_s']:.2g}",
    )
    return f"{subject}: fast axis {fast} degrees, delay {delay} s (quality {row['quality']:.2f})"


@splitting.command(context_settings=SHOW_DEFAULTS)
@inputs("paths")
@click.option("--window", nargs=2, metavar="START END", help="In UTC, such as 2007-09-13T10:13:33.")
@click.option(
    "--phase",
    "phases",
    multiple=True,
    metavar="NAME",
    help="Or about SKS (the default), SKKS, PKS, S or ScS; may be repeated.",
)
@pair("--window-s", "From a phase's predicted time.", (-5, 25))
@pair("--periods-s", "That are passed. Default: 4 50, or all in a --window.")
@choice("--method", "What is minimised. transverse takes a core phase to be radial.", "eigenvalue", "transverse")
@number("--longest-delay-s", "That is tried.", 4)
@number("--least-snr", "Default: 2, or none in a --window.")
@output("TABLE.csv", required=False)
@json_option
@units_option
@threads_option
def measure(as_json: bool, **choices: Any) -> None:
    """Measure the fast axis and delay of single records.

    PATHS are records in any format that `add` takes, with their events and stations unless a window is given.
    """
    from boxtomo import api

    show_rows(api.splitting_measure(**choices), as_json, _sentence)


@splitting.command(context_settings=SHOW_DEFAULTS)
@inputs("paths")
@output("TABLE.csv")
@click.option(
    "--phase",
    "phases",
    multiple=True,
    default=("S", "SKS", "SKKS", "PKS"),
    metavar="NAME",
    help="Also ScS, or P and PKIKP; may be repeated.",
)
@number("--axis-deg", "Measure the polarisations along and across this azimuth, and their splitting time.")
@pair("--periods-s", "That are passed. Default: 8 50, or 1 10 for P waves.")
@pair("--window-s", "From the predicted time. Default: -10 25, or -5 15 for P waves.")
@number("--largest-delay-s", "That is sought. Default: 6, or 3 for P waves.")
@pair("--distances-deg", "Default: where each phase is usually clear.")
@number("--least-correlation", "With the stack of the other traces.", 0.7)
@number("--least-snr", "Of a record.", 2)
@units_option
@threads_option
def delays(**choices: Any) -> None:
    """Measure delays across an array by cross-correlation.

    PATHS are events, stations and records in any format that `add` takes, or a study.
    """
    call("splitting.splitting_delays", choices)


COMMANDS = (splitting,)
