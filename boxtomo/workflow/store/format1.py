"""The hashes and layouts of format 1, frozen. Nothing here may change, or studies of that format are lost.

Format 1 named the folder of a line of iterations by a hash of its settings, its models and its data. latest.json named
the one that was last run. The science is imported only where a file has been touched since then.
"""

import csv
import json
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np

from boxtomo.ingest.data_index import DataIndex
from boxtomo.support.errors import DamagedFileError
from boxtomo.support.files import csv_text, read_json_if_there, read_text
from boxtomo.support.keys import digest, loose_digest
from boxtomo.support.tables import cell_number
from boxtomo.workflow.config_changes import affects_results, flattened, is_under, nested
from boxtomo.workflow.store.iterations import Iterations
from boxtomo.workflow.store.layout import Store

if TYPE_CHECKING:
    from boxtomo.workflow.domain import Domain
    from boxtomo.workflow.study import OpenStudy

_NOT_HASHED = (
    "model", "dispersion.rayleigh", "dispersion.love", "outside.specfem", "outside.stations", "inversion.iterations",
    "inversion.schedule", "inversion.stop_below_percent", "inversion.parameters", "inversion.method",
    "inversion.misfit", "inversion.azimuthal", "inversion.q", "inversion.sources",
)  # fmt: skip


def _pointer(store: Store) -> dict[str, Any]:
    return read_json_if_there(store.iterations_folder / "latest.json") or {}


def latest_folder(store: Store) -> str | None:
    return _pointer(store).get("folder")


def recorded_settings(provenance: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Returns the settings that an iteration was made with, and the keys of those that were not at their defaults.

    format1_defaults.json also holds, for any later key, the value that does what format 1 did.
    """
    defaults = json.loads((resources.files(__package__) / "format1_defaults.json").read_text("utf-8"))
    settings = {
        key: value for key, value in (defaults | flattened(provenance["settings"])).items() if affects_results(key)
    }
    return settings, [key for key, value in settings.items() if key not in defaults or value != defaults[key]]


def elastic_earth(domain: "Domain") -> list[object]:
    """Returns what a model's coefficients mean nothing without, rounded so that saving a file again changes nothing."""
    start: Any = domain.start
    if hasattr(start, "values"):
        start = start.depths, start.latitudes, start.longitudes, start.values.astype(np.float16)
    elif start:
        start = loose_digest(start)
    crust = domain.terrain.crust
    speeds = np.delete(domain.solid_earth.table, [3, 4], axis=1).round(2)
    return [domain.earth.radii.round(), speeds, start, *([loose_digest(crust.thickness, crust.rocks)] if crust else [])]


def _model_keys(study: "OpenStudy", specfem: object) -> dict[str, str]:
    domain = study.domain
    elevation = domain.terrain.topography or domain.terrain.bathymetry
    heights = elevation and elevation.heights.astype(np.float16)
    rest = domain.solid_earth.table[:, 3:5].round(2), heights, specfem, loose_digest(study.curves)
    far = [station.name for station in study.far_stations]
    return {"earth": digest(domain.box, *elastic_earth(domain)), "rest": digest(*rest, *far)}


def _folder_name(provenance: dict[str, Any], keys: dict[str, str], index: DataIndex) -> str:
    settings, given = recorded_settings(provenance)
    hashed = {key: settings[key] for key in given if not is_under(key, *_NOT_HASHED)}
    if rules := hashed.get("exclude.packets"):
        hashed["exclude.packets"] = [{key: value for key, value in rule.items() if value is not None} for rule in rules]
    data = digest(index.events, index.stations, index.record_digests, index.inventory_digests, index.mirror_digests)
    return digest(nested(hashed), keys, data)


def compare_hashes(study: "OpenStudy", iterations: Iterations, provenance: dict[str, Any], specfem: object) -> set[str]:
    """Returns which of "data", "earth" and "rest" the hashes show to be as they were when a line was made."""
    keys = _model_keys(study, specfem)
    if _folder_name(provenance, keys, study.data_index) == iterations.folder.name:
        return {"data", *keys}
    pointer = _pointer(study.store)
    return {name for name in keys if pointer.get("folder") == iterations.folder.name and pointer[name] == keys[name]}


def _rows(iterations: Iterations, iteration: int, kind: str, names: Sequence[str]) -> list[dict[str, Any]]:
    lines = read_text(iterations.required(iteration, kind)).splitlines()
    rows = csv.DictReader(lines, delimiter=max(",;\t", key=lines[0].count))
    name_of = {csv_text(name): name for name in names}
    return [{column: name_of.get(cell, cell) for column, cell in row.items()} for row in rows if any(row.values())]


def read_tables(
    iterations: Iterations, iteration: int, lengths: np.ndarray, step: float, names: Sequence[str]
) -> dict[str, list]:
    """Returns the rows of wavepackets.csv and channels.csv, which in format 1 are the only copy of those tables.

    A spreadsheet may have sorted the packets, so they are put back in the order of the traces' `lengths`.
    """
    try:
        packets = _rows(iterations, iteration, "wavepackets", names)
        for row in packets:
            for column in ("start_s", "end_s", "accepted", "rmsr", "rmss", "correlation", "weight"):
                row[column] = cell_number(row[column]) if row[column] else None
            row["accepted"] = int(row["accepted"])
        packets.sort(key=lambda row: (row["event"], row["station"], "ZLT".index(row["component"]), row["start_s"]))
        counts = [0 if row["rmsr"] is None else round((row["end_s"] - row["start_s"]) / step) + 1 for row in packets]
        if counts != lengths.tolist():
            raise ValueError("its rows are not those of the stored traces")
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(
            f"{iterations.path(iteration, 'wavepackets')}: has been edited ({error}). Restore it, or make it again "
            f"with boxtomo retry --from-update {iteration}, then boxtomo run."
        ) from error
    return {"wavepackets": packets, "channels": _rows(iterations, iteration, "channels", names)}
