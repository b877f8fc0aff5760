"""The commands on the crust under each station."""

from typing import Any

import click

from boxtomo.cli.options import PATH, threads_option, units_option
from boxtomo.cli.plain_files import SHOW_DEFAULTS, call, choice, inputs, json_option, number, output, pair, show_rows

_gaussian = number("--gaussian", "The a of the low-pass exp(-w^2 / 4 a^2).", 2.5)


@click.group()
def receiver() -> None:
    """Receiver functions, and the Moho that they show."""


@receiver.command(context_settings=SHOW_DEFAULTS)
@inputs("paths")
@output("DIR")
@choice("--rotation", "Deconvolve P from SV, or the vertical from the radial.", "psv", "zrt")
@_gaussian
@number("--water-level", "As a share of the source's greatest power.", 0.01)
@pair("--distances-deg", "Of the earthquakes.", (30, 90))
@number("--least-snr", "Of the P wave.", 2.5)
@click.option("--keep-all", is_flag=True, help="Reject no receiver function.")
@units_option
@threads_option
def compute(**choices: Any) -> None:
    """Make P receiver functions, and stack each station's P waves.

    PATHS are events, stations and records in any format that `add` takes, or a study. Events need no moment tensor.
    """
    call("receivers.receiver_compute", choices)


def _sentence(row: dict[str, Any]) -> str:
    errors = [f" +/- {row[name]:g}" if row[name] else "" for name in ("thickness_error_km", "vp_vs_error")]
    found = f"{row['thickness_km']:.1f}{errors[0]} km thick, Vp/Vs {row['vp_vs']:.3f}{errors[1]}"
    return f"{row['station']}: {found}, from {row['receiver_functions']} receiver function(s)"


@receiver.command(context_settings=SHOW_DEFAULTS)
@inputs("paths")
@number("--vp-km-s", "The crust's mean.", 6.3)
@click.option(
    "--weights", nargs=3, type=float, default=(0.5, 0.25, 0.25), metavar="X X X", help="Of Ps, PpPs and PpSs."
)
@pair("--thickness-km", "The range that is searched.", (18, 65))
@pair("--vp-vs", "Likewise.", (1.55, 2.1))
@click.option("--coherence/--no-coherence", default=True, help="Weight each Vp/Vs by the correlation of the phases.")
@output("TABLE.csv", required=False)
@json_option
@threads_option
def hk(as_json: bool, **choices: Any) -> None:
    """Find crustal thickness and Vp/Vs by an H-kappa stack.

    PATHS are receiver functions as SAC files, or folders of them. Each station is stacked on its own.
    """
    from boxtomo import api

    show_rows(api.receiver_hk(**choices), as_json, _sentence)


@click.group()
def crust() -> None:
    """Sediments, crust and Moho from surface waves and P waves."""


@crust.command(context_settings=SHOW_DEFAULTS)
@click.option(
    "--phase", type=PATH, metavar="FILE", help="Maps from surface map, or a table of each station's phase velocities."
)
@click.option("--zh", type=PATH, metavar="TABLE.csv", help="From noise ellipticity.")
@click.option("--p-waves", type=PATH, metavar="DIR", help="From receiver compute.")
@click.option("--moho", type=PATH, metavar="TABLE.csv", help="From receiver hk.")
@output("DIR")
@click.option("--station", "stations", multiple=True, metavar="NAME", help="Only this one; may be repeated.")
@number("--moho-within-km", "Of the table's.", 5)
@pair("--moho-km", "The range of a station that is not in that table.", (20, 60))
@number("--thickest-sediment-km", "That is tried.", 15)
@number("--vp-vs", "Of the crystalline crust.", 1.75)
@pair("--window-s", "Of the P wave's coda.", (-3, 7))
@_gaussian
@click.option("--models", type=int, default=400_000, metavar="N", help="That are tried at each station.")
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Of the chains.")
@threads_option
def invert(**choices: Any) -> None:
    """Sample the profiles that fit each station's data.

    Any of the three kinds of data will do. Started again, the command does only the stations that are new or changed.
    """
    call("crust.crust_invert", choices)


@crust.command(context_settings=SHOW_DEFAULTS)
@inputs("tables")
@output("FILE.nc")
@number("--cell-deg", "Of the grid.", 0.25)
@number("--reach-km", "Farther from any station, the crust is unknown. Default: 1.5 times their spacing, up to 200.")
def assemble(**choices: Any) -> None:
    """Grid the stations into a crust that a study can use.

    TABLES are the folder or the stations.csv of `crust invert`, or the table of `receiver hk`.
    """
    call("crust.crust_assemble", choices)


COMMANDS = receiver, crust
