"""The commands on surface waves."""

from typing import Any

import click

from boxtomo.cli.options import PATH, threads_option, units_option
from boxtomo.cli.plain_files import SHOW_DEFAULTS, call, choice, inputs, number, output, periods_option

_reference = click.option("--reference", default="prem", metavar="MODEL", help="prem, or a Mineos card.")


@click.group()
def surface() -> None:
    """Phase velocities of surface waves: along paths, as maps and with depth."""


@surface.command(context_settings=SHOW_DEFAULTS)
@inputs("paths")
@output("TABLE.csv")
@periods_option
@units_option
@_reference
@click.option("--crust", type=PATH, help="Correct the velocities for this crust, such as CRUST1.0's folder.")
@threads_option
def measure(**choices: Any) -> None:
    """Measure phase velocities between earthquakes and stations.

    PATHS are events, stations and records in any format that `add` takes, or one study. Periods are 55 to 250 s unless
    they are given.
    """
    call("surface.surface_measure", choices)


@surface.command("map", context_settings=SHOW_DEFAULTS)
@inputs("tables")
@output("FILE.nc")
@number("--correlation-km", "The prior's length. Default: from the density of paths.")
@choice("--prior", "A Gaussian covariance, or smoothing and damping.", "gaussian", "smoothing")
@choice(
    "--terms",
    "Of azimuth. auto is 2psi for Rayleigh waves, and both for Love.",
    "auto",
    "isotropic",
    "2psi",
    "4psi",
    "both",
)
@number("--anisotropy-km", "The prior's length for those terms.")
@click.option("--uniform-anisotropy", is_flag=True, help="One anisotropy throughout, or on each side of the break.")
@click.option(
    "--break-line", type=PATH, metavar="LINE.csv", help="Latitudes and longitudes across which anisotropy jumps."
)
@choice("--kernels", "Great circles, or finite-frequency kernels from simulated waves.", "rays", "finite")
@click.option("--start", type=PATH, metavar="MAPS.nc", help="In which the first waves are simulated.")
@number("--cell-deg", "Of the grid.")
@number("--deviation-percent", "The prior's, of velocity. Default: from the data.")
@number("--anisotropy-percent", "The prior's, of each azimuthal term. Default: from the data.")
@number("--error-percent", "Of every velocity. Default: from the table and the fit.")
@threads_option
def map_(**choices: Any) -> None:
    """Map phase velocity and its anisotropy.

    TABLES have the columns lat1, lon1, lat2, lon2, period_s and velocity_km_s, and perhaps error_km_s and wave.
    """
    call("surface.surface_map", choices)


@surface.command(context_settings=SHOW_DEFAULTS)
@inputs("maps")
@output("MODEL.nc")
@choice("--prior", "A Gaussian covariance, or constraints within layers and an ensemble.", "gaussian", "layered")
@_reference
@click.option("--crust", type=PATH, help="Start from this crust, its water and sediments.")
@click.option(
    "--layers", multiple=True, type=PATH, metavar="TABLE.csv", help="Start from these layers; may be repeated."
)
@number("--correlation-km", "In depth. Default: 0.6 km per second of the shortest period, from 15 to 50.")
@number("--bottom-km", "Of the inversion. Default: 3.2 km per second of the longest period.")
@number("--vs-percent", "The prior's deviation of Vsv in the mantle.", 4)
@number("--crust-percent", "Likewise in the crust. Default: 10 with periods under 40 s, or else 0.")
@number("--xi-percent", "Likewise of xi.", 4)
@number("--anisotropy-percent", "Likewise of Gc/L and Gs/L.", 2)
@number("--least-error-percent", "Of a map's value.", 0.3)
@click.option("--scaled", is_flag=True, help="Let Vp, density and eta follow Vs and xi, as they do in a study.")
@click.option("--draws", type=int, metavar="N", help="Of perturbed starts. Default: 100 if layered, or else none.")
@number("--cell-deg", "Of the grid. Default: that of the maps, thinned to 2500 nodes, or 400 with draws.")
@threads_option
def depth(**choices: Any) -> None:
    """Invert maps for Vsv, xi, Gc and Gs with depth."""
    call("surface.surface_depth", choices)


COMMANDS = (surface,)
