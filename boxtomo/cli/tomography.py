"""The commands that invert shear-wave delays and splitting, and predict splitting."""

from collections.abc import Callable
from typing import Any

import click

from boxtomo.cli.options import PATH, threads_option
from boxtomo.cli.plain_files import SHOW_DEFAULTS, call, choice, inputs, number, output
from boxtomo.cli.splitting import splitting

_MODEL_OPTIONS = (
    click.option("--crust", type=PATH, help="Correct the delays for a crustal model, or a table of Moho depths."),
    number("--axis-deg", "Onto which fast_deg and delay_s are projected. Default: that of the other tables."),
    number("--anisotropy-depth-km", "No node beneath it is anisotropic. 0 inverts for velocity alone.", 300),
    click.option(
        "--anisotropy-region",
        metavar="CORNERS.csv|measured",
        help="No node outside it is anisotropic: a polygon, or where splitting was measured.",
    ),
    number("--damping", "One over the per cent by which velocity may vary. Default: from the L-curve."),
    number("--smoothing-km", "The length over which structure is alike. Default: that of the best L-curve."),
    number("--cell-km", "Between the nodes under the array. Default: 40, unless the array is very small or large."),
    number("--bottom-km", "Of the model. Default: 1080, or less with smaller cells."),
    threads_option,
)


def _model_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_MODEL_OPTIONS):
        command = option(command)
    return command


@splitting.command(context_settings=SHOW_DEFAULTS)
@inputs("tables")
@output("MODEL.nc")
@_model_options
def invert(**choices: Any) -> None:
    """Invert delays and splitting times for shear velocity and anisotropy.

    TABLES have the columns event, phase, station, latitude, longitude, event_latitude, event_longitude, event_depth_km
    and period_s, and any of delay_s, parallel_s, perpendicular_s and splitting_s. The last three need axis_deg.
    The tables of `delays` and of `measure` serve as they are.
    """
    call("tomography.splitting_invert", choices)


@splitting.command(context_settings=SHOW_DEFAULTS)
@inputs("tables")
@output("FILE.nc")
@choice("--test", "What to recover, or how deep structure must be.", "checkerboard", "spike", "squeeze")
@number("--size-km", "Of a checker or a spike. Default: 222 and 80, with cells of 40 km.")
@click.option(
    "--depth-km",
    "depths_km",
    multiple=True,
    type=float,
    metavar="X",
    help="Of spikes, or to squeeze above; may be repeated.",
)
@_model_options
def resolution(**choices: Any) -> None:
    """Test what `invert` can recover from these tables, with the same options."""
    call("tomography.splitting_resolution", choices)


@splitting.command()
@click.argument("model", type=PATH)
@click.argument("table", type=PATH)
@output("FILE.csv")
@threads_option
def predict(**choices: Any) -> None:
    """Predict splitting through MODEL: a study, or an EMC file with gc and gs.

    TABLE has the columns station, latitude and longitude, and back_azimuth_deg or event_latitude and event_longitude.
    Any fast_deg and delay_s in it are compared with the prediction.
    """
    call("tomography.splitting_predict", choices)


COMMANDS = (splitting,)
