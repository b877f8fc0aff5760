"""Reads boxtomo.yaml, and turns any mistake in it into one message with its line and remedy."""

import difflib
import re
from collections import Counter
from importlib import resources
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from boxtomo.support.errors import InputError
from boxtomo.support.files import read_text, shipped_folder
from boxtomo.workflow.config import Config, section_of, settings
from boxtomo.workflow.config_types import Section

MOST_LETTERS, MOST_VALUES = 500_000, 50_000
_LETTERS_PER_VALUE = 100

_Key = tuple[str | int, ...]


def template_text() -> str:
    return (resources.files("boxtomo.workflow") / "template.yaml").read_text("utf-8")


def preset_text(name: str) -> str:
    presets = {file.stem: file for file in shipped_folder("meshes").glob("*.yaml")}
    if name not in presets:
        raise InputError(f"There is no preset {name!r}. Use one of {', '.join(sorted(presets))}.")
    return presets[name].read_text("utf-8")


def read_config(path: Path) -> Config:
    try:
        if len(text := read_text(path)) > MOST_LETTERS:
            raise InputError(f"{path}: is over the limit of {MOST_LETTERS} characters. Is it the right file?")
        root = yaml.compose(text.expandtabs(2), Loader=yaml.SafeLoader)
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply. Check the brackets.") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(f"{place}: is not valid YAML ({problem}). Check indentation, colons and brackets.") from None
    lines: dict[_Key, int] = {}
    try:
        return Config.model_validate(_plain(path, root, (), lines, Counter()) if root else {})
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, and is the better thing to report.
        first = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
        key = first["loc"]
        line = next((lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in lines), None)
        raise InputError(f"{path}{f', line {line}' if line else ''}: {explanation(first)}") from None


def parse_setting(text: str) -> tuple[str, Any]:
    """Returns the key and the value of "key=value". The value is read as in boxtomo.yaml, and null is the default."""
    key, equals, value = text.partition("=")
    try:
        node = yaml.compose(value, Loader=yaml.SafeLoader)
    except yaml.YAMLError:
        node = None
    if not equals or node is None:
        raise InputError(
            f"--set {text}: is no setting. Write it like inversion.data_error=1 or 'band.periods_s=[...]'."
        )
    return key.strip(), None if node.tag.endswith(":null") else _plain(Path(f"--set {key}"), node, (), {}, Counter())


def _plain(path: Path, node: yaml.Node, key: _Key, lines: dict[_Key, int], values: Counter[str]) -> Any:
    """Scalars stay text for the schema to convert, since YAML reads 040 as 32 and 1e3 as a word."""
    values[node.tag] += 1 + len(node.value) // _LETTERS_PER_VALUE
    if values.total() > MOST_VALUES:
        raise InputError(
            f"{path}, line {node.start_mark.line + 1}: passes the limit of {MOST_VALUES} values, with each alias "
            "counted in full. Use fewer aliases, or patterns such as TA.* for many names."
        )
    if len(key) > 8:
        raise InputError(f"{path}, line {node.start_mark.line + 1}: is nested too deeply. Check the indentation.")
    if isinstance(node, yaml.SequenceNode):
        return [_plain(path, item, (*key, index), lines, values) for index, item in enumerate(node.value)]
    if not isinstance(node, yaml.MappingNode):
        return node.value.strip()
    content = {}
    for name_node, value in node.value:
        name, line = name_node.value, name_node.start_mark.line + 1
        if not isinstance(name, str):
            raise InputError(f"{path}, line {line}: has a list or a table as a key. Write it as 'key: value'.")
        if (*key, name) in lines:
            raise InputError(f"{path}, line {line}: {name} is set on line {lines[*key, name]} already. Keep one.")
        lines[*key, name] = line
        if not value.tag.endswith(":null") or ":" in name or name.isdigit():
            content[name] = _plain(path, value, (*key, name), lines, values)
    return content


def _nearest_setting(key: list[str]) -> str:
    """In the same section, unless the very word belongs in another."""
    section: type[Section] = Config
    word = key[-1].lower()
    for part in key[:-1]:
        inner = section_of(section.model_fields[part]) if part in section.model_fields else None
        section = inner or section
    here = list(section.model_fields)
    close = difflib.get_close_matches(word, here, 1, 0.75) or [name for name in here if name.startswith(word + "_")]
    elsewhere = [name for name, _ in settings() if name == word or name.endswith(f".{word}")]
    if close or elsewhere:
        return f"Did you mean {(close or elsewhere)[0]}?"
    return f"Did you mean {difflib.get_close_matches(word, here, 1, 0)[0]}? The settings here are {', '.join(here)}."


def explanation(error: Any) -> str:
    """Returns what is wrong and how to mend it, from one of pydantic's errors."""
    key = [part for part in error["loc"] if isinstance(part, str)]
    name = ".".join(key) or "the file"
    if error["type"] == "extra_forbidden":
        if ":" in key[-1]:
            return f"{key[-1]} needs a space after its colon."
        return f"{name} is not a setting. {_nearest_setting(key)}"
    if error["type"] == "missing" and key[0] != "box" and isinstance(error["loc"][-1], str):
        return f"{name} is missing. Add it."
    if error["type"] in ("missing", "too_long") and key[0] != "box":
        return f"{name} needs two numbers for each place. Write each like [30, -120]."
    if error["type"] == "missing":
        return f"{name} is missing. Write it like box: {{latitude: 40, longitude: -105, width_deg: 9, height_deg: 9}}."
    if error["type"] in ("model_type", "dict_type"):
        return f"{name} must hold settings written as 'key: value', but is {str(error['input'])[:60]!r}."
    if error["type"] == "tuple_type":
        return f"{name} is {error['input']!r}, but must be a list. Put it in [square brackets]."
    problem = re.sub("^Value error, ", "", error["msg"]).replace("Input should be", "make it")
    return f"{name} is {repr(error['input'])[:200]}: {problem.split(', unable to')[0]}."
