"""The commands that run an inversion, follow it and branch it."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from boxtomo.cli import summaries
from boxtomo.cli.group import main
from boxtomo.cli.options import BRANCH, EVENTS, JSON, STUDY, THREADS, WORKERS, command, flag, option

if TYPE_CHECKING:
    from boxtomo import api

_ITERATIONS = option("--iterations", "Default: inversion.iterations.", "N", type=click.IntRange(min=0))
_CONTINUE = flag("--continue continue_", "After a change of data or settings, go on from the latest model.")


def _settings(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    from boxtomo.workflow.config_file import parse_setting

    return dict(map(parse_setting, texts))


@command(main, STUDY, _ITERATIONS, _CONTINUE, BRANCH, THREADS, WORKERS)
def run(status: dict[str, Any], study: Path, branch: str | None) -> str:
    """Bring the study to N model updates, doing only what is missing, and check the result."""
    from boxtomo import api

    return f"{summaries.status_text(status)}\n\n{summaries.check_text(api.check(study, branch=branch))}"


@command(
    main,
    STUDY,
    click.Argument(["name"], required=False),
    option("--from parent", "The branch that it goes on from. Default: the current one.", "NAME"),
    option("--iteration", "The iteration that it goes on from. Default: the latest.", "K", type=int),
    option(
        "--set settings",
        "Such as inversion.data_error=1; may be repeated.",
        "KEY=VALUE",
        multiple=True,
        callback=_settings,
    ),
    option("--compare", "List these two, and compare their models.", "NAME NAME", nargs=2),
    JSON,
)
def branch(rows: list[dict[str, Any]], name: str | None, *, as_json: bool) -> str:
    """List and compare the lines of iterations, or make one called NAME.

    A new branch goes on from an iteration of another, with settings of its own in place of those in boxtomo.yaml.
    """
    advice = f"\nboxtomo run --branch {name} goes on with the new branch." if name else ""
    return json.dumps(rows) if as_json else summaries.branches_text(rows) + advice


@command(main, STUDY, _ITERATIONS, _CONTINUE, BRANCH, flag("--dry-run", "Only write the job scripts."))
def submit(submitted: "api.Submitted", dry_run: bool) -> str:
    """Queue the whole of `run` on Slurm, PBS or LSF."""
    if dry_run:
        return f"Wrote scripts for {submitted.scheduler} to {submitted.scripts}, with made-up job numbers."
    return (
        f"Queued {len(submitted.jobs)} jobs on {submitted.scheduler}; those that prove needless are cancelled.\n"
        f"Follow them with boxtomo status. Scripts and logs: {submitted.scripts}"
    )


@command(main, STUDY)
def cancel(jobs: list[str]) -> str:
    """End the study's jobs. Finished work is kept."""
    return f"Cancelled {len(jobs)} job(s)."


@main.command(hidden=True, params=[STUDY])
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


@main.command(params=[STUDY, JSON, flag("--tables", "Also the fit by component, kind of packet and events."), BRANCH])
def status(study: Path, as_json: bool, tables: bool, branch: str | None) -> None:
    """Show what the study holds, how each iteration fits, and the work in hand."""
    from boxtomo.workflow.status import read_status  # api.status, without the wait for the rest of the API

    state = read_status(study, branch)
    if as_json:
        click.echo(json.dumps(state, indent=1 if sys.stdout.isatty() else None))  # indenting is slow
    else:
        click.echo(summaries.status_text(state) + summaries.tables_text(state["iterations"] if tables else []))


@command(
    main,
    STUDY,
    EVENTS,
    option("--from-update", "Also make update K and later ones again.", "K", type=click.IntRange(min=0)),
    BRANCH,
)
def retry(names: list[str], from_update: int | None) -> str:
    """Let the next run try the events that were set aside."""
    again = "" if from_update is None else f", and will make the updates from {from_update} on again"
    return f"The next run will try {len(names)} failed event(s) afresh{again}."
