"""The boxtomo command. The science is imported only once a command runs, so that --help is quick."""

import io
import json
import sys
from pathlib import Path
from typing import Any

import click

from boxtomo.cli import intake, methods, results
from boxtomo.cli.display import showing_work
from boxtomo.cli.options import PATH, iterations_option, study_argument, threads_option, workers_option
from boxtomo.support.errors import BoxtomoError, InputError
from boxtomo.support.stopping import Stopped, stopping_on_signals


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not end the command in a plain locale
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with showing_work(), stopping_on_signals():
                return super().invoke(ctx)
        except Stopped as stop:
            click.echo(f"Stopped by {stop}. Finished work is kept; start the command again to go on.", err=True)
            ctx.exit(1)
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
@study_argument
@threads_option
@workers_option
def demo(study: Path, threads: int | None, workers: int | None) -> None:
    """Make a small synthetic study, invert it and write its report."""
    from boxtomo import api
    from boxtomo.cli.summaries import status_text

    result = api.demo(study, threads=threads, workers=workers)
    first, last = (result.status["iterations"][index]["misfit"] for index in (0, -1))
    click.echo(status_text(result.status))
    click.echo(f"The misfit fell by {1 - last / first:.0%}.")
    click.echo(f"Correlation with the true Vs inside the array: {result.correlation:.2f}.")
    click.echo(f"Report: {result.report}")


@main.command()
@study_argument
@click.option("--preset", metavar="NAME", help="Start from a ready box: demo, western_us or north_america.")
def init(study: Path, preset: str | None) -> None:
    """Write a commented boxtomo.yaml."""
    from boxtomo import api

    advice = "Add" if preset else "Set the box in it, then add"
    click.echo(f"Wrote {api.init(study, preset=preset)}. {advice} your files with boxtomo add.")


for command in intake.COMMANDS:
    main.add_command(command)


@main.command()
@study_argument
@threads_option
def plan(study: Path, threads: int | None) -> None:
    """Show the mesh, memory, disk and time that the study will take."""
    from boxtomo import api
    from boxtomo.cli.summaries import plan_text

    click.echo(plan_text(api.plan(study, threads=threads)))


@main.command()
@study_argument
@click.option("--output", required=True, type=PATH, metavar="DIR", help="Gets one ASDF file per event.")
@click.option("--solver", type=click.Choice(["box", "outside"]), default="box", show_default=True)
@threads_option
@workers_option
def simulate(study: Path, output: Path, solver: Any, threads: int | None, workers: int | None) -> None:
    """Write band-passed Z, N, E displacement in the latest model."""
    from boxtomo import api

    written = api.simulate(study, output, solver=solver, threads=threads, workers=workers)
    click.echo(f"Wrote {len(written)} file(s) to {output}.")


@main.command()
@study_argument
@click.option("--output", required=True, type=PATH, metavar="DIR", help="Gets a picture and files for ParaView.")
@click.option("--event", metavar="NAME", help="Needed if the study has several.")
@click.option(
    "--time",
    "times",
    multiple=True,
    type=float,
    metavar="S",
    help="After the centroid time; may be repeated. Default: eight.",
)
@threads_option
def snapshot(study: Path, output: Path, event: str | None, times: tuple[float, ...], threads: int | None) -> None:
    """Write one event's wavefield for ParaView and as a picture."""
    from boxtomo import api

    collection, picture = api.snapshot(study, output, event=event, times=times, threads=threads)
    click.echo(f"Wrote {picture}, and {collection} for ParaView.")


@main.command()
@study_argument
@iterations_option
@threads_option
@workers_option
def run(study: Path, iterations: int | None, threads: int | None, workers: int | None) -> None:
    """Bring the study to N model updates, doing only what is missing."""
    from boxtomo import api
    from boxtomo.cli.summaries import status_text

    click.echo(status_text(api.run(study, iterations=iterations, threads=threads, workers=workers)))


@main.command()
@study_argument
@iterations_option
@click.option("--dry-run", is_flag=True, help="Only write the job scripts.")
def submit(study: Path, iterations: int | None, dry_run: bool) -> None:
    """Queue the whole of `run` on Slurm, PBS or LSF."""
    from boxtomo import api

    found = api.submit(study, iterations=iterations, dry_run=dry_run)
    if dry_run:
        click.echo(f"Wrote scripts for {found.scheduler} to {found.scripts}, with made-up job numbers.")
    else:
        click.echo(f"Queued {len(found.jobs)} jobs on {found.scheduler}; those that prove needless are cancelled.")
        click.echo(f"Follow them with boxtomo status. Scripts and logs: {found.scripts}")


@main.command()
@study_argument
def cancel(study: Path) -> None:
    """End the study's jobs. Finished work is kept."""
    from boxtomo import api

    click.echo(f"Cancelled {len(api.cancel(study))} job(s).")


@main.command(hidden=True)
@study_argument
@click.argument("submission")
@click.argument("step", type=int)
@click.argument("role", type=click.Choice(["advance", "finish", "work", "specfem"]))
@click.argument("count", type=int)
@click.argument("index", type=int)
def job(study: Path, submission: str, step: int, role: str, count: int, index: int) -> None:
    """What a job script runs."""
    from boxtomo.workflow import jobs

    if role in ("advance", "finish"):
        jobs.advance(study, submission, step, last=role == "finish")
    else:
        jobs.work(study, submission, role == "specfem", count, index)


@main.command()
@study_argument
@click.option("--json", "as_json", is_flag=True, help="Print everything, as JSON.")
@click.option("--tables", is_flag=True, help="Also the fit by component, kind of packet and set of events.")
def status(study: Path, as_json: bool, tables: bool) -> None:
    """Show what the study holds, how each iteration fits, and the work in hand."""
    from boxtomo.cli.summaries import status_text, tables_text
    from boxtomo.workflow.status import read_status  # api.status, without the wait for the rest of the API

    found = read_status(study)
    indent = 1 if sys.stdout.isatty() else None  # indenting is slow, and only people need it
    click.echo(
        json.dumps(found, indent=indent) if as_json else status_text(found) + tables_text(found["iterations"] * tables)
    )


@main.command()
@study_argument
@click.option("--event", "events", multiple=True, metavar="NAME", help="Only this event; may be repeated.")
@click.option("--from-update", type=click.IntRange(min=0), metavar="K", help="Also make update K and later ones again.")
def retry(study: Path, events: tuple[str, ...], from_update: int | None) -> None:
    """Let the next run try the events that were set aside."""
    from boxtomo import api

    names = api.retry(study, events=events, from_update=from_update)
    again = "" if from_update is None else f", and will make the updates from {from_update} on again"
    click.echo(f"The next run will try {len(names)} failed event(s) afresh{again}.")


@main.command()
@study_argument
@click.option("--mirrors", is_flag=True, help="Also delete the mirrors that were made for other settings.")
@click.option("--dry-run", is_flag=True, help="Only say what would go.")
def clean(study: Path, mirrors: bool, dry_run: bool) -> None:
    """Free disk space, keeping all that the study still needs."""
    from boxtomo import api
    from boxtomo.cli.summaries import cleaned_text

    click.echo(cleaned_text(api.clean(study, mirrors=mirrors, dry_run=dry_run), dry_run))


@main.group()
def mirror() -> None:
    """Use any global code as the outside Earth."""


@mirror.command("points")
@study_argument
@click.option("--output", required=True, type=PATH, metavar="FILE.csv")
def mirror_points(study: Path, output: Path) -> None:
    """Write the points at which the other code should record."""
    from boxtomo import api

    points, events = api.mirror_points(study, output)
    click.echo(f"Wrote the points to {points}, and the teleseisms and the times to record to {events}.")


@mirror.command("add")
@study_argument
@click.argument("paths", nargs=-1, required=True, type=PATH)
@click.option("--event", required=True, metavar="NAME")
@click.option("--step-source", is_flag=True, help="The records are for a step in moment, not the event's duration.")
@threads_option
def mirror_add(study: Path, paths: tuple[Path, ...], event: str, step_source: bool, threads: int | None) -> None:
    """Take in one teleseism's displacement at those points."""
    from boxtomo import api

    click.echo(f"Wrote {api.mirror_add(study, paths, event=event, step_source=step_source, threads=threads)}")


@main.command()
@study_argument
@click.option("--event", "events", multiple=True, metavar="NAME", help="Only this event; may be repeated.")
@threads_option
def verify(study: Path, events: tuple[str, ...], threads: int | None) -> None:
    """Compare box and outside seismograms in the outside solver's Earth."""
    from boxtomo import api
    from boxtomo.cli.summaries import verification_text

    click.echo(verification_text(api.verify(study, events=events, threads=threads)))


@main.command()
@click.argument("model")
@click.option("--max-frequency-mhz", required=True, type=float, metavar="F")
@click.option("--output", required=True, type=PATH, metavar="FILE.csv")
@click.option("--gravity", type=click.Choice(["full", "cowling", "none"]), default="full", show_default=True)
@threads_option
def modes(model: str, max_frequency_mhz: float, output: Path, gravity: Any, threads: int | None) -> None:
    """List the normal modes of MODEL: prem, or a Mineos card."""
    from boxtomo import api

    count = api.modes(model, output, max_frequency_mhz=max_frequency_mhz, gravity=gravity, threads=threads)
    click.echo(f"Wrote {count} modes to {output}")


for command in (*results.COMMANDS, *methods.COMMANDS):
    main.add_command(command)
