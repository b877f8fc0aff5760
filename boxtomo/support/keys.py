"""Short hashes that name a result by what it was computed from."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

_EVENT_FIELDS = "name time latitude longitude depth moment_tensor half_duration"
KEY_FIELDS = {
    "A3d": "earth knot_radii lateral coefficients",
    "A3dPerturbation": "model reference",
    "Band": "periods",
    "Block": "bottom_layer top_layer edges plain",
    "Box": "latitude longitude width_deg height_deg depth_km",
    "CellCurves": "cells points love periods velocities of_phase",
    "Crust": "grid thickness top shares rocks",
    "Elevation": "grid heights",
    "Event": _EVENT_FIELDS,
    "Grid": "latitudes longitudes",
    "GriddedPerturbation": "depths latitudes longitudes values moho_depth",
    "LayeredEarth": "radii table reference_period",
    "Layers": "faces orders thinnest anchor",
    "Mesh": "box layers blocks mirror_layer absorbing_layers",
    "PointForce": f"{_EVENT_FIELDS} force",
    "RadialSplines": "knot_depths",
    "Run": "event regional start duration end mirror_end",
    "Sampling": "start step count",
    "SphericalSplines": "knots spacings",
    "SplineBasis": "lateral radial names",
    "Station": "name latitude longitude burial",
    "Terrain": "reference box blend crust topography bathymetry ellipticity",
    "Thresholds": "residual correlation",
}
"""The fields that always enter a hash, in order, for each dataclass that names a study's files.

Never edit an entry, since stored studies are found by these hashes. A field that a class gains needs no entry here.
"""


def _listed_fields(instance: Any) -> list[str]:
    """A class without an entry names nothing in a study, and is hashed by all its fields."""
    entry = KEY_FIELDS.get(type(instance).__name__)
    return entry.split() if entry else [field.name for field in dataclasses.fields(instance)]


def key_fields(instance: Any) -> dict[str, Any]:
    """Returns the fields of a dataclass that enter a hash, by name.

    They are those in `KEY_FIELDS`, and any other that is not at its default. A class can thus gain a field without
    losing the results that were stored before, and a result that depends on the new field is never taken for them.
    """
    values = {name: getattr(instance, name) for name in _listed_fields(instance)}
    for field in dataclasses.fields(instance):
        default: Any = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        value = getattr(instance, field.name)
        if field.name not in values and not (isinstance(value, type(default)) and np.array_equal(value, default)):
            values[field.name] = value
    return values


def digest(*parts: object) -> str:
    """Returns a short hash of numbers, text, arrays and the dataclasses, lists and dictionaries that hold them."""

    def plain(value: Any) -> object:
        if dataclasses.is_dataclass(value):
            return key_fields(value)
        if isinstance(value, np.ndarray | np.generic):
            return [value.shape, hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()]
        raise TypeError(f"cannot hash {type(value)}")

    return hashlib.sha256(json.dumps(parts, default=plain, sort_keys=True).encode()).hexdigest()[:12]


def loose_digest(*parts: object) -> str:
    """Returns a `digest` to single precision, for computed numbers: their last bits differ between processors."""

    def rounded(value: Any) -> object:
        if dataclasses.is_dataclass(value):
            listed = _listed_fields(value)
            return [rounded(item if name in listed else (name, item)) for name, item in key_fields(value).items()]
        if isinstance(value, list | tuple):
            return [rounded(item) for item in value]
        if isinstance(value, float | np.ndarray) and np.asarray(value).dtype.kind == "f":
            return np.nan_to_num(np.asarray(value, float) + 1.0).astype(np.float32)  # noise about zero goes too
        return value

    return digest(rounded(parts))


def file_digest(path: Path) -> str:
    """Returns a file's SHA-256, as sha256sum prints it."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
