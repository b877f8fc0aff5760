"""What the commands on a study share: their options, and the way in which they call the Python interface."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

PATH = click.Path(path_type=Path)
STUDY = click.Argument(["study"], type=PATH)
PATHS = click.Argument(["paths"], nargs=-1, required=True, type=PATH)


def option(names: str, text: str | None = None, metavar: str | None = None, **details: Any) -> click.Option:
    """Returns an option. `names` are its flags, and its name in Python where that differs."""
    return click.Option(names.split(), help=text, metavar=metavar, show_default="default" in details, **details)


def flag(names: str, text: str) -> click.Option:
    return option(names, text, is_flag=True)


def choice(names: str, choices: str, text: str | None = None, **details: Any) -> click.Option:
    return option(names, text, type=click.Choice(choices.split()), **details)


def output(metavar: str, text: str | None = None) -> click.Option:
    return option("--output", text, metavar, required=True, type=PATH)


THREADS = option("--threads", "Default: every core.", "N", type=click.IntRange(min=1))
WORKERS = option("--workers", "Processes that share the threads. Default: one per 8.", "N", type=click.IntRange(min=1))
BRANCH = option("--branch", "Default: the branch that was last run without this option.", "NAME")
ITERATION = option("--iteration", "Default: the latest; 0 is the starting model.", "K", type=int)
JSON = flag("--json as_json", "Print everything, as JSON.")
EVENTS = option("--event events", "Only this event; may be repeated.", "NAME", multiple=True)


def command(group: click.Group, *parameters: click.Parameter) -> Callable[[Callable[..., str]], Any]:
    """Makes a command that calls the function of `boxtomo.api` that has the decorated one's name.

    The decorated function gives the help, and turns the result into the text that is printed. It is also handed the
    parameters that it names. Those that only it takes, by keyword, do not go to the interface.
    """

    def decorate(describe: Callable[..., str]) -> Callable[..., str]:
        wanted = list(inspect.signature(describe).parameters.values())[1:]

        def call(**given: Any) -> None:
            from boxtomo import api  # only now, so that --help is quick

            shown = {p.name: given.pop(p.name) if p.kind == p.KEYWORD_ONLY else given[p.name] for p in wanted}
            click.echo(describe(getattr(api, describe.__name__)(**given), **shown))

        group.add_command(
            click.Command(
                describe.__name__.removeprefix(f"{group.name}_"),
                params=list(parameters),
                callback=call,
                help=describe.__doc__,
            )
        )
        return describe

    return decorate
