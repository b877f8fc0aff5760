"""A study's folder, configuration and index, without the science. This is quick to import and to open."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from boxtomo.ingest.data_index import DataIndex
from boxtomo.support.errors import InputError
from boxtomo.support.keys import digest
from boxtomo.support.locking import locked
from boxtomo.workflow.config import Config
from boxtomo.workflow.config_file import CONFIG_NAME, read_config


class StudyFolder:
    def __init__(self, folder: Path, config: Config | None = None) -> None:
        """A worker is given the `config` of the command that it works for, since the file may be edited meanwhile."""
        self.folder, self.config_path = folder, folder / CONFIG_NAME
        if not self.config_path.is_file():
            raise InputError(f"{folder}: is not a study, since it has no {CONFIG_NAME}. Make one with boxtomo init.")
        self.config = config or read_config(self.config_path)

    @contextmanager
    def locked(self, command: str = "command") -> Iterator[None]:
        """One writer at a time."""
        with locked(self.folder, command):
            self.remove_partial_files()
            yield

    def remove_partial_files(self) -> None:
        """Those of a killed writer. The caller holds the lock."""
        for place in ("cache", "data", "downloads", "iterations"):
            for abandoned in list((self.folder / place).rglob(".*.partial")):
                shutil.rmtree(abandoned) if abandoned.is_dir() else abandoned.unlink(missing_ok=True)

    def cache_path(self, stage: str, name: str, *inputs: object, suffix: str = ".h5") -> Path:
        """Named by everything that the result depends on, so a change redoes exactly what it affects."""
        return self.folder / "cache" / stage / f"{name}-{digest(*inputs)}{suffix}"

    def named(self, path: str) -> Path:
        """A path of the configuration."""
        return self.folder / Path(path).expanduser()

    @cached_property
    def data_index(self) -> DataIndex:
        return DataIndex.load(self.folder / "data")

    @property
    def par_file_path(self) -> Path | None:
        """That of SPECFEM, if it is the outside solver. Where the build is absent, the study's copy stands in."""
        settings, copy = self.config.outside.specfem, self.folder / "data" / "Par_file"
        if self.config.outside.solver != "specfem":
            return None
        path = self.named(settings.par_file or f"{settings.build}/DATA/Par_file")
        return copy if not path.exists() and copy.exists() else path

    @property
    def model_files(self) -> list[Path]:
        """Every file that the configuration names."""
        model, maps = self.config.model, self.config.dispersion
        names = model.reference, model.start, model.crust, model.topography, maps.rayleigh, maps.love
        named = [self.named(name) for name in names if name]
        found = [file for path in named for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
        return [file for file in (*found, self.par_file_path) if file and file.is_file()]

    @property
    def model_stamp(self) -> str:
        """Changes if any of them is touched."""
        return digest([(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in self.model_files])
