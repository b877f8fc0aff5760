"""The commands of the companion methods, made from the classes in each package's settings module."""

import json
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from boxtomo.cli.options import PATH

if TYPE_CHECKING:
    from boxtomo.standalone.outcomes import Outcome
    from boxtomo.standalone.settings import Declaration, Options

GROUPS = {
    "surface": ("surface", "Phase velocities of surface waves: along paths, as maps and with depth."),
    "noise": ("noise", "Phase velocities and Z/H ratios from ambient noise."),
    "receiver": ("crust", "Receiver functions, and the Moho that they show."),
    "crust": ("crust", "Sediments, crust and Moho from surface waves and P waves."),
    "splitting": ("splitting", "Shear-wave splitting and delays, and their tomography."),
}
"""For each group of commands, the package that declares them and the line in --help."""

_MOST_ROWS_SHOWN = 20
_MOST_REASONS_SHOWN = 12


def declared_commands(group: str) -> dict[str, type["Options"]]:
    """Return the settings class of each command of a group, by the command's name."""
    from boxtomo.standalone.settings import commands_in

    kinds = commands_in(list(vars(import_module(f"boxtomo.{GROUPS[group][0]}.settings")).values()))
    return {kind.command.split()[1]: kind for kind in kinds if kind.command.split()[0] == group}


class _MethodGroup(click.Group):
    """A group that imports its settings only when it is used, so that other commands start quickly."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(declared_commands(self.name or ""))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        kind = declared_commands(self.name or "").get(cmd_name)
        if kind is None:
            return None
        declared = kind.declarations().values()
        parameters = [_parameter(field, needs_output=not kind.sentence) for field in declared]
        if kind.sentence:
            parameters.append(
                click.Option(["--json", "as_json"], is_flag=True, help="Print each result as a line of JSON.")
            )
        return click.Command(cmd_name, params=parameters, callback=partial(_run, kind), help=kind.__doc__)


def _parameter(field: "Declaration", needs_output: bool) -> click.Parameter:
    """Return the argument or option for a field. The settings class checks limits, not click."""
    if field.is_argument:
        return click.Argument([field.name], nargs=-1 if field.repeated else 1, required=True, type=PATH)
    flags = [f"--{flag}" for flag in field.flags]
    text = f"{field.description} May be repeated." if field.repeated else field.description
    make = partial(click.Option, help=text, show_default=True)
    if field.kinds == (bool,):
        flags = [f"{flag}/--no-{flag[2:]}" for flag in flags] if field.default else flags
        return make([*flags, field.name], is_flag=True, default=field.default)
    single = str if str in field.kinds else field.kinds[0]
    kind, letter = {float: (float, "X"), int: (int, "N"), Path: (PATH, "PATH")}.get(single, (str, "NAME"))
    if field.name == "output":
        return make(flags, type=PATH, metavar=field.metavar, required=needs_output)
    return make(
        [*flags, field.name],
        type=click.Choice(field.choices) if field.choices else kind,
        metavar=field.metavar or (None if field.choices else " ".join([letter] * field.count)),
        default=field.default,
        nargs=field.count,
        multiple=field.repeated,
    )


def _run(kind: type["Options"], as_json: bool = False, **given: Any) -> None:
    """Call the command's function and print its result. Many rows are printed only if no table holds them."""
    from boxtomo import api

    result = getattr(api, kind.command.replace(" ", "_"))(**given)
    if not kind.sentence:
        _show(result)
        return
    if as_json or not result.written or len(result.rows) <= _MOST_ROWS_SHOWN:
        for row in result.rows:
            click.echo(json.dumps(row) if as_json else kind.sentence(row))
    if result.written:
        _show(result.written, to_stderr=as_json)


def _show(outcome: "Outcome", to_stderr: bool = False) -> None:
    echo = partial(click.echo, err=to_stderr)
    echo(f"Wrote {outcome.output} and {outcome.figure}.")
    for name, value in outcome.summary.items():
        echo(f"  {name.replace('_', ' ')}: {value if isinstance(value, int) else f'{value:.3g}'}")
    if outcome.left_out:
        echo(f"Left out or flagged, as listed in {outcome.left_out_file}:")
        for reason, count in list(outcome.left_out.items())[:_MOST_REASONS_SHOWN]:
            echo(f"  {count:6}  {reason}")


COMMANDS = [_MethodGroup(name, help=text) for name, (_, text) in GROUPS.items()]
