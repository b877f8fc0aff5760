"""The boxtomo command. The science is imported only once a command runs, so that --help is quick."""

import json
from pathlib import Path
from typing import Any

import click

from boxtomo.cli.display import showing_work
from boxtomo.support.errors import BoxtomoError, InputError

_PATH = click.Path(path_type=Path)
_study = click.argument("study", type=_PATH)
_threads = click.option("--threads", type=click.IntRange(min=1), metavar="N", help="Default: every core.")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with showing_work():
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (BoxtomoError, OSError, MemoryError) as error:
            click.echo(f"Error: {str(error) or 'out of memory'}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="boxtomo")
def main() -> None:
    """Images the mantle under a seismic array by waveform inversion.

    STUDY is a folder with a boxtomo.yaml. To see it all work, try: boxtomo demo demo
    """


@main.command()
@_study
@_threads
def demo(study: Path, threads: int | None) -> None:
    """Make a small synthetic study, invert it and write its report."""
    from boxtomo import api
    from boxtomo.cli.summaries import status_text

    result = api.demo(study, threads=threads)
    first, last = (result.status["iterations"][index]["misfit"] for index in (0, -1))
    click.echo(status_text(result.status))
    click.echo(f"The misfit fell by {1 - last / first:.0%}.")
    click.echo(f"Correlation with the true Vs inside the array: {result.correlation:.2f}.")
    click.echo(f"Report: {result.report}")


@main.command()
@_study
@click.option("--preset", metavar="NAME", help="Start from a ready box: demo, western_us or north_america.")
def init(study: Path, preset: str | None) -> None:
    """Write a commented boxtomo.yaml."""
    from boxtomo import api

    advice = "Add" if preset else "Set the box in it, then add"
    click.echo(f"Wrote {api.init(study, preset=preset)}. {advice} your files with boxtomo add.")


@main.command()
@_study
@click.argument("paths", nargs=-1, required=True, type=_PATH)
@click.option(
    "--units",
    type=click.Choice(["displacement", "velocity", "acceleration"]),
    help="The records are this ground motion already, in SI units. Without it they need a response.",
)
def add(study: Path, paths: tuple[Path, ...], units: Any) -> None:
    """Take in events, stations and records from files or folders."""
    from boxtomo import api
    from boxtomo.cli.summaries import added_text

    click.echo(added_text(api.add(study, paths, units=units)))


@main.command()
@_study
@_threads
def plan(study: Path, threads: int | None) -> None:
    """Show the mesh, memory, disk and time that the study will take."""
    from boxtomo import api
    from boxtomo.cli.summaries import plan_text

    click.echo(plan_text(api.plan(study, threads=threads)))


@main.command()
@_study
@click.option("--output", required=True, type=_PATH, metavar="DIR", help="Gets one ASDF file per event.")
@click.option("--solver", type=click.Choice(["box", "outside"]), default="box", show_default=True)
@_threads
def simulate(study: Path, output: Path, solver: Any, threads: int | None) -> None:
    """Write band-passed Z, N, E displacement in the latest model."""
    from boxtomo import api

    click.echo(f"Wrote {len(api.simulate(study, output, solver=solver, threads=threads))} file(s) to {output}.")


@main.command()
@_study
@click.option("--output", required=True, type=_PATH, metavar="DIR", help="Gets a picture and files for ParaView.")
@click.option("--event", metavar="NAME", help="Needed if the study has several.")
@click.option(
    "--time",
    "times",
    multiple=True,
    type=float,
    metavar="S",
    help="After the centroid time; may be repeated. Default: eight.",
)
@_threads
def snapshot(study: Path, output: Path, event: str | None, times: tuple[float, ...], threads: int | None) -> None:
    """Write one event's wavefield for ParaView and as a picture."""
    from boxtomo import api

    collection, picture = api.snapshot(study, output, event=event, times=times, threads=threads)
    click.echo(f"Wrote {picture}, and {collection} for ParaView.")


@main.command()
@_study
@click.option("--iterations", type=click.IntRange(min=0), metavar="N", help="Default: inversion.iterations, or 3.")
@_threads
def run(study: Path, iterations: int | None, threads: int | None) -> None:
    """Bring the study to N model updates, doing only what is missing."""
    from boxtomo import api
    from boxtomo.cli.summaries import status_text

    click.echo(status_text(api.run(study, iterations=iterations, threads=threads)))


@main.command()
@_study
@click.option("--json", "as_json", is_flag=True, help="Print everything, as JSON.")
def status(study: Path, as_json: bool) -> None:
    """Show what the study holds and how each iteration fits."""
    from boxtomo import api
    from boxtomo.cli.summaries import status_text

    found = api.status(study)
    click.echo(json.dumps(found, indent=1) if as_json else status_text(found))


@main.command()
@_study
@click.option("--event", "events", multiple=True, metavar="NAME", help="Only this event; may be repeated.")
@_threads
def verify(study: Path, events: tuple[str, ...], threads: int | None) -> None:
    """Compare box and outside seismograms in the reference model."""
    from boxtomo import api
    from boxtomo.cli.summaries import verification_text

    click.echo(verification_text(api.verify(study, events=events, threads=threads)))


@main.command()
@_study
@_threads
def report(study: Path, threads: int | None) -> None:
    """Write maps, misfit history and waveform fits as HTML."""
    from boxtomo import api

    click.echo(f"Wrote {api.report(study, threads=threads)}")


@main.command()
@_study
@click.option("--output", required=True, type=_PATH, metavar="FILE.nc")
@click.option("--iteration", type=int, metavar="K", help="Default: the latest; 0 is the starting model.")
@_threads
def export(study: Path, output: Path, iteration: int | None, threads: int | None) -> None:
    """Write the model as EMC netCDF."""
    from boxtomo import api

    click.echo(f"Wrote {api.export(study, output, iteration=iteration, threads=threads)}")


@main.command()
@click.argument("model")
@click.option("--max-frequency-mhz", required=True, type=float, metavar="F")
@click.option("--output", required=True, type=_PATH, metavar="FILE.csv")
@click.option("--gravity", type=click.Choice(["full", "cowling", "none"]), default="full", show_default=True)
@_threads
def modes(model: str, max_frequency_mhz: float, output: Path, gravity: Any, threads: int | None) -> None:
    """List the normal modes of MODEL: prem, or a Mineos card."""
    from boxtomo import api

    count = api.modes(model, output, max_frequency_mhz=max_frequency_mhz, gravity=gravity, threads=threads)
    click.echo(f"Wrote {count} modes to {output}")
