"""The commands on ambient noise."""

from typing import Any

import click

from boxtomo.cli.options import PATH, threads_option, units_option
from boxtomo.cli.plain_files import SHOW_DEFAULTS, call, inputs, number, output, periods_option

_compliance = number("--compliance-below-mhz", "Also remove what is coherent with pressure below this frequency.", 0)
_shortest = number("--shortest-period-s", "That is kept.", 4)
_max_distance = number("--max-distance-km", "Between the stations of a pair.", 2000)
_wavelengths = number("--min-wavelengths", "Between the stations of a pair.", 2)
_slowest_group = number("--slowest-km-s", "Later arrivals count as noise.", 0.5)


@click.group()
def noise() -> None:
    """Phase velocities and Z/H ratios from ambient noise."""


@noise.command(context_settings=SHOW_DEFAULTS)
@inputs("paths")
@output("DIR")
@units_option
@_compliance
@_shortest
@threads_option
def clean(**choices: Any) -> None:
    """Write sea-floor verticals without their tilt noise."""
    call("noise.noise_clean", choices)


@noise.command(context_settings=SHOW_DEFAULTS)
@inputs("paths")
@output("DIR")
@units_option
@click.option("--tilt", is_flag=True, help="First remove each day's tilt noise.")
@_compliance
@_shortest
@_max_distance
@threads_option
def correlate(**choices: Any) -> None:
    """Stack the coherence of every pair of stations.

    PATHS are continuous records and their stations. Started again, the command adds only what is new.
    """
    call("noise.noise_correlate", choices)


@noise.command(context_settings=SHOW_DEFAULTS)
@click.argument("stack", type=PATH)
@output("TABLE.csv")
@periods_option
@number("--reference-km-s", "The branch nearest this is taken.", 3.9)
@click.option(
    "--reference-periods-s", nargs=2, type=float, default=(25, 30), metavar="S S", help="Between which it holds."
)
@number("--slowest-km-s", "Later arrivals are cut.", 0.3)
@number("--slowest-long-km-s", "Likewise at long periods.", 1.5)
@number("--long-period-s", "From which that holds.", 17)
def dispersion(**choices: Any) -> None:
    """Measure phase velocities from a stack's zero crossings.

    STACK is the folder that `correlate` wrote. Periods are 5 to 50 s unless they are given.
    """
    call("noise.noise_dispersion", choices)


@noise.command(context_settings=SHOW_DEFAULTS)
@inputs("paths")
@output("DIR")
@units_option
@number("--shortest-period-s", "That is kept.", 5)
@_max_distance
@threads_option
def tensor(**choices: Any) -> None:
    """Stack the nine components of the correlation of every pair of stations.

    PATHS are continuous three-component records and their stations. Started again, the command adds only what is new.
    """
    call("tensor.noise_tensor", choices)


@noise.command(context_settings=SHOW_DEFAULTS)
@click.argument("tensor", type=PATH)
@output("TABLE.csv")
@periods_option
@number("--min-correlation", "Of the vertical and the radial wave.", 0.8)
@number("--min-snr", "Of each of them.", 8)
@_wavelengths
@_slowest_group
@threads_option
def ellipticity(**choices: Any) -> None:
    """Measure the Z/H ratio of Rayleigh waves at each station.

    TENSOR is the folder that `tensor` wrote. Periods are 8 to 25 s unless they are given.
    """
    call("tensor.noise_ellipticity", choices)


@noise.command(context_settings=SHOW_DEFAULTS)
@inputs("paths")
@output("TABLE.csv")
@periods_option
@number("--min-snr", "At each period.", 10)
@_wavelengths
@_slowest_group
@click.option(
    "--reference",
    type=(float, float),
    multiple=True,
    metavar="S KM_S",
    help="A period and its phase velocity, whose branch is taken. May be repeated.",
)
@threads_option
def ftan(**choices: Any) -> None:
    """Measure phase and group velocities by frequency-time analysis.

    PATHS are folders that `tensor` or `correlate` wrote, or SAC correlations. Periods are 8 to 40 s unless they are
    given.
    """
    call("tensor.noise_ftan", choices)


COMMANDS = (noise,)
