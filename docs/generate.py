"""Writes the tables of configuration.md, options.md and python.md from the schema and the docstrings."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import yaml
from pydantic.fields import FieldInfo

from boxtomo import Study, api
from boxtomo.cli.methods import GROUPS, declared_commands
from boxtomo.standalone.commands import PARAMETERS_HEADING
from boxtomo.standalone.settings import Declaration
from boxtomo.workflow.config import section_of, settings

FOLDER = Path(__file__).parent
START, END = "<!-- written by docs/generate.py -->\n", "<!-- end -->\n"
LIMITS = {"ge": "from", "gt": "over", "le": "to", "lt": "under"}


def plain(value: Any) -> str:
    listed = list(value) if isinstance(value, tuple) else value
    return re.sub(r"\.0\b", "", yaml.safe_dump([listed], default_flow_style=True).strip()[1:-1])


def choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [f"`{choice}`" for choice in get_args(annotation)]
    return [choice for part in get_args(annotation) for choice in choices(part)]


def key_row(name: str, field: FieldInfo) -> str:
    default = (
        "required"
        if field.is_required()
        else ""
        if field.default in (None, (), {}, "")
        else f"`{plain(field.default)}`"
    )
    bounds = [f"{word} {getattr(m, key):g}" for key, word in LIMITS.items() for m in field.metadata if hasattr(m, key)]
    return (
        f"| `{name}` | {default} | {', '.join(choices(field.annotation)) or ' '.join(bounds)} | {field.description} |"
    )


def key_lines() -> Iterator[str]:
    yield "| Key | Default | Allowed | Meaning |\n|---|---|---|---|"
    for name, field in settings():
        if field.description or not section_of(field):
            assert field.description, f"{name} has no description"
            yield key_row(name, field)


def option_row(field: Declaration) -> str:
    """Return the row of options.md for one input or option of a stand-alone command."""
    assert field.description, f"{field.name} has no description"
    flags = [field.name.upper()] if field.is_argument else [f"--{flag}" for flag in field.flags]
    names = [name for name in (field.name, field.alias) if name]
    default = "" if field.default in (None, (), ...) else f"`{plain(field.default)}`"
    dots = "..." if field.repeated else ""
    limits = "{:g} to {:g}".format(*field.limits) if field.limits else ""
    flags, names, allowed = (", ".join(f"`{word}`" for word in words) for words in (flags, names, field.choices))
    return f"| {flags}{dots} | {names} | {default} | {allowed or limits} | {field.description} |"


def option_lines() -> Iterator[str]:
    for group in GROUPS:
        for kind in declared_commands(group).values():
            yield f"## {kind.command}\n\n{inspect.getdoc(kind).splitlines()[0]}\n"
            yield "| Command line | Python | Default | Allowed | Meaning |\n|---|---|---|---|---|"
            yield "\n".join(map(option_row, kind.declarations().values())) + "\n"


def bare(function: Any) -> inspect.Signature:
    """Return a signature without its annotations, and without self."""
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"])


def api_lines() -> Iterator[str]:
    members = {name: getattr(api, name) for name in api.__all__}
    for name, function in members.items():
        if inspect.isfunction(function):
            signature = inspect.signature(function)
            result = re.sub(r"(\w+\.)+", "", inspect.formatannotation(signature.return_annotation))
            text, has_options, _ = inspect.getdoc(function).partition(PARAMETERS_HEADING)
            link = f"\n\nSee [its parameters](options.md#{name.replace('_', '-')})." if has_options else ""
            yield f"### {name}\n\n`{name}{bare(function)} -> {result}`\n\n{text}{link}\n"
    yield f"## Study\n\n`boxtomo.Study(folder, branch=None)`\n\n{inspect.getdoc(Study)}\n"
    for name in (name for name in vars(Study) if not name.startswith("_") and name != "as_input"):
        method = getattr(Study, name)
        yield f"### Study.{name}\n\n`{name}{bare(method)}`\n\n{inspect.getdoc(method)}\n"
    yield "## Results\n\n| Class | Fields |\n|---|---|"
    for name, kind in members.items():
        if dataclasses.is_dataclass(kind):
            yield f"| `{name}` | {', '.join(f'`{field.name}`' for field in dataclasses.fields(kind))} |"


def pages() -> dict[Path, str]:
    """As they should be."""
    found = {}
    for name, lines in (("configuration.md", key_lines()), ("options.md", option_lines()), ("python.md", api_lines())):
        before, rest = (FOLDER / name).read_text("utf-8").split(START)
        found[FOLDER / name] = before + START + "\n" + "\n".join(lines) + "\n\n" + END + rest.split(END)[1]
    return found


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
