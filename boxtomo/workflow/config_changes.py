"""Settings as a flat table of dotted keys, in which they are compared, stored with a branch and changed."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from boxtomo.support.errors import InputError
from boxtomo.workflow.config import Config
from boxtomo.workflow.config_file import explanation
from boxtomo.workflow.config_types import Section

_SHOWN_OR_SCHEDULED = ("execution", "cluster", "resolution", "report", "export")
_FILE_NAMES = (
    "model", "dispersion.rayleigh", "dispersion.love", "outside.specfem", "measurement.weights", "inversion.terms",
)  # fmt: skip
_OF_EACH_STEP = (
    "inversion.iterations", "inversion.schedule", "inversion.stop_below_percent", "inversion.parameters",
    "inversion.method", "inversion.misfit", "inversion.azimuthal", "inversion.q", "inversion.sources",
)  # fmt: skip


def is_under(key: str, *sections: str) -> bool:
    """Returns whether a dotted key is one of these keys, or lies within one of these sections."""
    return any(key == section or key.startswith(f"{section}.") for section in sections)


def affects_results(key: str) -> bool:
    return not is_under(key, *_SHOWN_OR_SCHEDULED)


def affects_every_iteration(key: str) -> bool:
    """Files are compared by what they hold and not by name, and a step's settings matter only to that update."""
    return not is_under(key, *_SHOWN_OR_SCHEDULED, *_FILE_NAMES, *_OF_EACH_STEP)


def flattened(nested: Mapping[str, Any], section: type[Section] = Config) -> dict[str, Any]:
    """Returns settings by their dotted keys. A list, or a table of the user's own names, is one value."""
    flat: dict[str, Any] = {}
    for name, value in nested.items():
        inner = getattr(section.model_fields.get(name), "annotation", None)
        if isinstance(inner, type) and issubclass(inner, Section) and isinstance(value, Mapping):
            flat |= {f"{name}.{key}": item for key, item in flattened(value, inner).items()}
        else:
            flat[name] = value
    return flat


def nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Undoes `flattened`."""
    top: dict[str, Any] = {}
    for key, value in flat.items():
        *sections, name = key.split(".")
        table = top
        for section in sections:
            if not isinstance(table.get(section), dict):
                table[section] = {}
            table = table[section]
        table[name] = dict(value) if isinstance(value, Mapping) else value
    return top


def all_settings(config: Config) -> dict[str, Any]:
    """Returns every setting as JSON, defaults included."""
    return flattened(config.model_dump(mode="json"))


def given_settings(config: Config) -> dict[str, Any]:
    """Returns the settings that the user has written down."""
    return flattened(config.model_dump(mode="json", exclude_unset=True))


def config_of(flat: Mapping[str, Any], place: object) -> Config:
    """Returns the checked configuration with these settings. A mistake in them is said to lie at `place`."""
    try:
        return Config.model_validate(nested(flat))
    except ValidationError as error:
        first = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
        raise InputError(f"{place}: {explanation(first)}") from None
