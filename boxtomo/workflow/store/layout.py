"""Where everything lies within a study's folder. No other package names such a path. This is quick to import."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from boxtomo.execution.tasks import Ledger
from boxtomo.ingest.finding import CONFIG_NAME
from boxtomo.support.errors import InputError
from boxtomo.support.files import file_stem
from boxtomo.support.keys import digest
from boxtomo.support.locking import locked

STAGE_VERSIONS = {
    "modes": 1, "records": 1, "specfem": 1, "mirrors": 1, "outside": 1, "crust": 1, "synthetics": 1, "kernels": 1,
    "gradients": 1, "sources": 1, "seismograms": 1, "buffer": 1,
}  # fmt: skip
"""Raise a stage's number when a change of the code alters its results. Cached files of that stage are then not used.

A later stage follows by itself where it hashes the names of the earlier one's files. Nothing hashes that of the modes.
"""

OutputFolder = Literal["crust", "lcurve", "report", "resolution", "verify"]
_KEPT_BY_STUDY = (
    "data/index.json", "data/channels.json", "data/Par_file", "data/mirrors", "data/records", "cache", "hpc", "inputs",
    "iterations", "jobs", CONFIG_NAME,
)  # fmt: skip


def stage_key(stage: str, *inputs: object) -> str:
    """Returns the hash of everything that a result depends on, so that a change redoes exactly what it affects."""
    version = STAGE_VERSIONS[stage]
    return digest(*inputs) if version == 1 else digest(*inputs, {"version": version})


@dataclass(frozen=True)
class Store:
    """The paths of one study."""

    folder: Path

    @classmethod
    def at(cls, folder: Path) -> "Store":
        """Returns the store of an existing study, and refuses any other folder."""
        if not (folder / CONFIG_NAME).is_file():
            raise InputError(f"{folder}: is not a study, since it has no {CONFIG_NAME}. Make one with boxtomo init.")
        return cls(folder)

    @property
    def config_path(self) -> Path:
        return self.folder / CONFIG_NAME

    @property
    def data_folder(self) -> Path:
        return self.folder / "data"

    @property
    def cache_folder(self) -> Path:
        return self.folder / "cache"

    @property
    def iterations_folder(self) -> Path:
        return self.folder / "iterations"

    @property
    def downloads_folder(self) -> Path:
        return self.folder / "downloads"

    @property
    def demo_records_folder(self) -> Path:
        return self.folder / "records"

    @property
    def par_file_copy(self) -> Path:
        """SPECFEM's Par_file as it was last run. It stands in on a machine that lacks the build."""
        return self.data_folder / "Par_file"

    @property
    def queue_path(self) -> Path:
        return self.folder / "jobs" / "queue.json"

    def jobs_path(self, submission: str, kind: Literal["folder", "tasks", "error"] = "folder") -> Path:
        """Returns the folder of a submission's scripts, or one of the notes that its jobs leave for each other."""
        folder = self.folder / "jobs" / submission
        return folder if kind == "folder" else folder / f"{kind}.json"

    def job_template(self, scheduler: str) -> Path:
        return self.folder / "hpc" / f"{scheduler}.sh"

    def output_folder(self, kind: OutputFolder, branch: str | None = None) -> Path:
        """Returns where a command puts its figures and tables. A branch that was asked for by name has its own."""
        return self.folder / kind / "branches" / branch if branch else self.folder / kind

    def comparison_path(self, event: str, suffix: str) -> Path:
        return self.output_folder("verify") / f"{file_stem(event)}{suffix}"

    def added_mirror_path(self, event: str, label: str, content: str) -> Path:
        return self.data_folder / "mirrors" / f"{file_stem(event)}-{label}-{content}.h5"

    def object_path(self, name: str) -> Path:
        """Returns where a model or a function that was given as a Python object is kept."""
        return self.folder / "inputs" / name

    def cache_path(
        self, stage: str, name: str, *inputs: object, suffix: str = ".h5", under: Path | None = None
    ) -> Path:
        """Returns the path of a result that can be computed again. That of a model is `under` the model's folder."""
        return (under or self.cache_folder) / stage / f"{name}-{stage_key(stage, *inputs)}{suffix}"

    def cached(self, kind: str, name: str = "") -> Path:
        """Returns a folder of the cache, or an entry of it whose name has been noted."""
        return self.cache_folder / kind / name

    def noted_traces(self, records: dict[str, str], synthetics: dict[str, str]) -> dict[str, dict[str, Path]]:
        """Returns the paths of the processed records and synthetics that an iteration's provenance names."""
        return {
            "records": {event: self.cached("records", name) for event, name in records.items()},
            "synthetics": {
                e: self.cached("models", name.replace("/", "/synthetics/")) for e, name in synthetics.items()
            },
        }

    def resolve(self, path: str | Path) -> Path:
        """Returns a path that the configuration or a task gives relative to the study."""
        return self.folder / Path(path).expanduser()

    def ledger(self, retries: int = 0) -> Ledger:
        return Ledger(self.folder, self.cached("failures"), self.cached("work"), retries)

    @property
    def made_by_study(self) -> list[Path]:
        """What is never taken for the user's data when the study's folder is searched for those."""
        return [self.folder / name for name in (*_KEPT_BY_STUDY, *get_args(OutputFolder))]

    def check_output(self, path: Path, named: list[Path]) -> None:
        """Refuses an output among the study's own files, or among those that its settings have `named`."""
        places = {path.resolve(), *path.resolve().parents} - {self.folder.resolve(), *self.folder.resolve().parents}
        for kept in (*(self.folder / name for name in _KEPT_BY_STUDY), *named):
            if kept.resolve() in places:
                what = "is" if kept.resolve() == path.resolve() else f"lies in {kept}, which is"
                raise InputError(f"{path}: {what} read by the study {self.folder}. Give another name for the output.")

    @contextmanager
    def locked(self, command: str = "command") -> Iterator[None]:
        """Admits one writer at a time."""
        with locked(self.folder, command):
            self.remove_partial_files()
            yield

    def remove_partial_files(self) -> None:
        """Removes what a killed writer has left. The caller holds the lock."""
        for folder in (self.cache_folder, self.data_folder, self.downloads_folder, self.iterations_folder):
            for abandoned in list(folder.rglob(".*.partial")):
                shutil.rmtree(abandoned) if abandoned.is_dir() else abandoned.unlink(missing_ok=True)
