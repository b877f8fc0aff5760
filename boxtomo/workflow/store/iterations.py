"""One line of iterations on disk: a folder with a numbered folder for each. This is quick to import."""

import os
import shutil
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from boxtomo.support.errors import DamagedFileError, InputError
from boxtomo.support.files import read_json

_FILES = {
    "folder": "",
    "model": "model.npz",
    "summary": "summary.json",  # written last: it marks the iteration as complete
    "waveforms": "waveforms.npz",
    "provenance": "provenance.json",
    "sources": "sources.json",
    "l_curve": "lcurve.json",
    "appraisal": "resolution.npz",
    "posterior": "posterior.npz",
    # These are for the user, and are never read back.
    "wavepackets": "wavepackets.csv",
    "channels": "channels.csv",
    "stations": "stations.csv",
    "quakeml": "sources.xml",
    "log": "log.txt",
}


def _link_or_copy(source: str, target: str) -> None:
    """Arrays are only ever replaced, never changed in place, so two branches can share them."""
    try:
        (os.link if source.endswith(".npz") else shutil.copy2)(source, target)
    except OSError:
        shutil.copy2(source, target)


@dataclass(frozen=True)
class Iterations:
    folder: Path

    def path(self, iteration: int, kind: str) -> Path:
        return self.folder / f"{iteration:03d}" / _FILES[kind]

    @property
    def branch_path(self) -> Path:
        """A copy of the line's entry in the index of branches, from which a lost index is made again."""
        return self.folder / "branch.json"

    def step_path(self, iteration: int, kind: str, key: str, suffix: str = ".npz") -> Path:
        """Returns the file of an update's proposal, gradient or damping. `key` is a hash of its step."""
        return self.path(iteration, "folder") / f"{kind}-{key}{suffix}"

    @property
    def numbers(self) -> list[int]:
        """The iterations that are complete. Some may be missing, if the user has deleted them."""
        return sorted(
            int(path.parent.name) for path in self.folder.glob("*/summary.json") if path.parent.name.isdigit()
        )

    @property
    def count(self) -> int:
        """The number of updates plus one for the starting model, or zero if nothing has been measured."""
        return max(self.numbers, default=-1) + 1

    def checked(self, iteration: int | None) -> int:
        """Returns the iteration that the user has asked for, or by default the newest."""
        newest = max(0, self.count - 1)
        if iteration is not None and not 0 <= iteration <= newest:
            raise InputError(f"{self.folder}: has no iteration {iteration}. Choose one from 0 to {newest}.")
        return newest if iteration is None else iteration

    def required(self, iteration: int, kind: str) -> Path:
        """Returns the path of a file that must exist, or says how to get it back."""
        if not (path := self.path(iteration, kind)).is_file():
            redo = f"boxtomo retry --from-update {iteration}, then boxtomo run"
            remedy = "boxtomo run" if iteration == self.count - 1 else redo
            raise DamagedFileError(f"{path}: is missing. Restore it, or make it again with {remedy}.")
        return path

    def summary(self, iteration: int) -> dict[str, Any]:
        return read_json(self.required(iteration, "summary"))

    def summaries(self) -> list[dict[str, Any]]:
        return list(map(self.summary, self.numbers))

    def has_sources(self, iteration: int) -> bool:
        """Returns whether any event's source had been updated by then."""
        noted = self.summary(iteration).get("updated_sources")
        return bool(noted) or any(self.path(iteration, kind).exists() for kind in ("sources", "quakeml"))

    def is_intact(self, iteration: int) -> bool:
        """Returns whether every file that is read back from an iteration can be opened."""
        try:
            for kind in ("summary", "provenance", "sources") if self.has_sources(iteration) else ("provenance",):
                read_json(self.required(iteration, kind))
            for kind in ("model", "waveforms"):
                zipfile.ZipFile(self.required(iteration, kind)).close()
        except (DamagedFileError, zipfile.BadZipFile):
            return False
        return True

    def supersede(self, first: int) -> None:
        """Moves the iterations from `first` on into a folder beside them, the last one first."""
        kept = self.folder / f"superseded-{len(list(self.folder.glob('superseded-*'))) + 1}"
        later = [path for path in self.folder.glob("*") if path.name.isdigit() and int(path.name) >= first]
        for folder in sorted(later, key=lambda path: -int(path.name)):
            kept.mkdir(exist_ok=True)
            folder.rename(kept / folder.name)

    def copy_to(self, other: "Iterations", last: int) -> None:
        """Begins another line with the iterations up to `last`. It appears whole or not at all."""
        partial = other.folder.with_name(f".{other.folder.name}.partial")
        checks = shutil.ignore_patterns(_FILES["l_curve"], _FILES["appraisal"])  # they depend on the settings
        for iteration in filter(last.__ge__, self.numbers):
            source = self.path(iteration, "folder")
            shutil.copytree(source, partial / source.name, ignore=checks, copy_function=_link_or_copy)
        partial.rename(other.folder)
