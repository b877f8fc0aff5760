"""Which folder under iterations/ belongs to a study.

Each set of data and settings has its own, so a change never overwrites a result, and changing back finds it again.
latest.json names the one that `run` last worked on.
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from boxtomo.support.files import read_json, write_json
from boxtomo.support.keys import digest
from boxtomo.support.progress import log
from boxtomo.workflow.store.folder import StudyFolder

_EARTH_SECTIONS: dict[str, Any] = {"inversion": {"crust"}} | dict.fromkeys(
    ("box", "band", "duration_s", "model", "physics", "outside", "mesh", "dispersion"), True
)
_NO_EFFECT: dict[str, Any] = {
    "model": True,
    "execution": True,
    "cluster": True,
    "resolution": True,
    "report": True,
    "export": True,
    "dispersion": {"rayleigh", "love"},
    # See first_outdated.
    "inversion": {"iterations", "schedule", "stop_below_percent", "parameters", "method", "misfit"}
    | {"azimuthal", "q", "sources"},
    "outside": {"specfem", "stations"},  # ModelKeys has what they lead to
}


@dataclass(frozen=True)
class ModelKeys:
    """Hashes of what the configuration's files hold, however they were saved."""

    earth: str  # what a stored model's coefficients mean nothing without
    rest: str


def _pointer(study: StudyFolder) -> Path:
    return study.folder / "iterations" / "latest.json"


def _stamp(study: StudyFolder) -> str:
    return digest(study.config.model_dump(include=_EARTH_SECTIONS), study.model_stamp)


def remembered_keys(study: StudyFolder) -> ModelKeys | None:
    """Those of the last run, if nothing that they come from has been touched since."""
    stored = read_json(_pointer(study)) if _pointer(study).exists() else {}
    return ModelKeys(stored["earth"], stored["rest"]) if stored.get("stamp") == _stamp(study) else None


def current_folder(study: StudyFolder, keys: ModelKeys) -> Path:
    """For the data and settings as they are now."""
    settings = study.config.model_dump(exclude=_NO_EFFECT, exclude_defaults=True)
    settings = {key: value for key, value in settings.items() if value != {}}
    return study.folder / "iterations" / digest(settings, keys, study.data_index.digest)


def latest_folder(study: StudyFolder, keys: ModelKeys) -> Path:
    """The one that `run` last worked on, unless it was for another box or starting model."""
    current = current_folder(study, keys)
    if iteration_count(current) or not _pointer(study).exists():
        return current
    stored = read_json(_pointer(study))
    if stored["folder"] == current.name:
        return current
    if stored["earth"] != keys.earth:
        log.warning(
            "The box, crust, reference or starting model changed after the last run, so its results are set aside."
        )
        return current
    log.warning("Data or settings changed after the last run, whose results these are; boxtomo run will start anew.")
    return current.with_name(stored["folder"])


def mark_latest(study: StudyFolder, folder: Path, keys: ModelKeys) -> None:
    write_json(_pointer(study), {"folder": folder.name, **asdict(keys), "stamp": _stamp(study)})


def iteration_path(folder: Path, iteration: int, name: str) -> Path:
    return folder / f"{iteration:03d}" / name


def iteration_count(folder: Path) -> int:
    """An iteration is complete once its summary exists."""
    count = 0
    while iteration_path(folder, count, "summary.json").exists():
        count += 1
    return count


def summaries(folder: Path) -> list[dict[str, Any]]:
    return [read_json(iteration_path(folder, n, "summary.json")) for n in range(iteration_count(folder))]
