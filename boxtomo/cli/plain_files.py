"""What the commands on plain files share."""

import json
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

from boxtomo.cli.options import PATH

if TYPE_CHECKING:
    from boxtomo.api import Measured, Outcome

SHOW_DEFAULTS = {"show_default": True}
_MOST_SHOWN = 20
_Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

periods_option = click.option("--period", "periods_s", multiple=True, type=float, metavar="S", help="May be repeated.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print each result as a line of JSON.")


def output(name: str, required: bool = True) -> _Decorator:
    return click.option("--output", required=required, type=PATH, metavar=name)


def inputs(name: str) -> _Decorator:
    return click.argument(name, nargs=-1, required=True, type=PATH)


def number(name: str, meaning: str, default: float | None = None) -> _Decorator:
    return click.option(name, type=float, default=default, metavar="X", help=meaning)


def pair(name: str, meaning: str, default: tuple[float, float] | None = None) -> _Decorator:
    return click.option(name, type=float, nargs=2, default=default, metavar="X X", help=meaning)


def choice(name: str, meaning: str, *choices: str) -> _Decorator:
    return click.option(name, type=click.Choice(choices), default=choices[0], help=meaning)


def show(found: "Outcome", aside: bool = False) -> None:
    echo = partial(click.echo, err=aside)
    echo(f"Wrote {found.output} and {found.figure}.")
    for name, value in found.summary.items():
        echo(f"  {name.replace('_', ' ')}: {value if isinstance(value, int) else f'{value:.3g}'}")
    if found.left_out:
        echo(f"Left out or flagged, as listed in {found.left_out_file}:")
        for reason, count in list(found.left_out.items())[:12]:
            echo(f"  {count:6}  {reason}")


def show_rows(found: "Measured", as_json: bool, sentence: Callable[[dict[str, Any]], str]) -> None:
    """Of many rows, only the account of the table that holds them."""
    for row in found.rows if as_json or not found.written or len(found.rows) <= _MOST_SHOWN else ():
        click.echo(json.dumps(row) if as_json else sentence(row))
    if found.written:
        show(found.written, as_json)


def call(function: str, choices: dict[str, Any]) -> None:
    """`function` is in a module of `boxtomo.api`, as in "noise.noise_clean"."""
    module, name = function.split(".")
    show(getattr(import_module(f"boxtomo.api.{module}"), name)(**choices))
