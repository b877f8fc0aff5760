"""A branch's iterations, read back: models, sources, tables and traces."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from boxtomo.data.events import Event
from boxtomo.earth.model import EarthModel
from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.support.errors import InputError
from boxtomo.support.files import read_arrays, read_json
from boxtomo.workflow.branching import Selection, select
from boxtomo.workflow.store import format1
from boxtomo.workflow.store.iterations import Iterations
from boxtomo.workflow.store.layout import OutputFolder, Store
from boxtomo.workflow.store.models import read_model
from boxtomo.workflow.study import OpenStudy


@dataclass(frozen=True)
class History:
    selection: Selection

    @classmethod
    def latest(cls, folder: Path, branch: str | None = None) -> Self:
        """Returns the named branch, or else the one that `run` last worked on, for reading."""
        return cls(select(Store.at(folder), branch).for_reading())

    @property
    def study(self) -> OpenStudy:
        return self.selection.present.study

    @property
    def iterations(self) -> Iterations:
        return self.selection.iterations

    @property
    def count(self) -> int:
        return self.iterations.count

    def output_folder(self, kind: OutputFolder) -> Path:
        return self.study.store.output_folder(kind, self.selection.branch.name if self.selection.by_name else None)

    def measured(self, iteration: int | None = None) -> int:
        """Returns the iteration that is asked for, or the newest, and refuses a branch that has none."""
        if not self.count:
            raise InputError(
                f"{self.study.folder}: nothing is measured yet. Start boxtomo run first; --iterations 0 is enough."
            )
        return self.iterations.checked(iteration)

    def sample_step(self, iteration: int) -> float:
        """Returns the time (s) between the samples of an iteration's traces, whose band may not be the present one."""
        settings = read_json(self.iterations.required(iteration, "provenance"))["settings"]
        return settings["band"]["periods_s"][0] / SAMPLES_PER_PERIOD

    def model(self, iteration: int | None = None) -> EarthModel:
        """Returns an iteration's model, or by default the newest. Before any run, that is the starting model."""
        iteration = self.iterations.checked(iteration)
        if not self.count:
            return self.study.starting_model
        return read_model(self.study, self.iterations.required(iteration, "model"))

    def sources(self, iteration: int | None = None) -> dict[str, Event]:
        """Returns the sources that had been updated by then, by name."""
        iteration = self.iterations.checked(iteration)
        if not self.count or not self.iterations.has_sources(iteration):
            return {}
        stored = read_json(self.iterations.required(iteration, "sources"))
        return {fields["name"]: Event.of(fields) for fields in stored["sources"]}

    def tables(self, iteration: int) -> tuple[dict[str, list[dict[str, Any]]], list[np.ndarray]]:
        """Returns the rows of each table, and each packet's [record | synthetic, sample].

        The tables are "wavepackets", "channels" and "stations". Iterations of earlier releases lack the last.
        """
        stored = read_arrays(self.iterations.required(iteration, "waveforms"))
        traces = np.split(stored["samples"], np.cumsum(stored["lengths"])[:-1], axis=1)
        if "tables" not in stored:
            names = *self.study.data_index.events, *self.study.data_index.stations
            return format1.read_tables(
                self.iterations, iteration, stored["lengths"], self.sample_step(iteration), names
            ), traces
        tables = json.loads(stored["tables"].tobytes())
        return {
            name: [dict(zip(rows[0], row, strict=True)) for row in rows[1:]] for name, rows in tables.items()
        }, traces

    def cached_traces(self, iteration: int) -> dict[str, dict[str, Path]]:
        """Returns where the cache has each event's whole "records" and "synthetics", unless it has been cleaned."""
        provenance = read_json(self.iterations.required(iteration, "provenance"))
        return self.study.store.noted_traces(provenance["processed_records"], provenance["synthetics"])
