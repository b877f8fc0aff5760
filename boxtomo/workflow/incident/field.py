"""The incident wavefield: what an outside solver gives the box for each teleseism, on the mirror."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from boxtomo.data import asdf
from boxtomo.data.band import Sampling
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.execution.tasks import Executor, Workload
from boxtomo.support.errors import BoxtomoError, DamagedFileError, listed
from boxtomo.support.files import file_stem
from boxtomo.support.keys import digest
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.seismograms import Run
from boxtomo.wavefield.sources import MirrorRecord
from boxtomo.workflow.store.cache import is_whole
from boxtomo.workflow.study import OpenStudy


@dataclass(frozen=True)
class IncidentField(ABC):
    """An outside solver. A subclass says how a mirror is computed; storing, retrying and checking it are done here."""

    study: OpenStudy
    needs_ranks: ClassVar[bool] = False
    """Whether it starts an MPI program of its own."""

    def key(self) -> tuple:
        """Returns all that its mirrors depend on, apart from the event, the mirror's points and the band."""
        return self.study.config.outside.solver, self.study.domain.outside_model_key

    @abstractmethod
    def record(self, run: Run) -> None:
        """Computes one event's displacement on the mirror, and stores it with `write`."""

    def prepare(self, executor: Executor) -> None:  # noqa: B027
        """Does the work that all events share, before any worker calls `record`."""

    @abstractmethod
    def seismograms(self, run: Run, stations: Sequence[Station], target: Sampling, acceleration: bool) -> np.ndarray:
        """Returns its own band-passed motion [station, ZNE, time], to compare the box with."""

    def recorded_stations(self, run: Run) -> set[Station]:
        """Returns the stations at which `seismograms` is known."""
        return set(self.study.stations)

    def record_stations(self, executor: Executor, runs: Sequence[Run], stations: Sequence[Station]) -> None:  # noqa: B027
        """Makes `seismograms` known at these stations, if the solver has to be run for that."""

    def label(self, run: Run) -> str:
        """Returns a hash of what a mirror is of. It is stored with it, and checked on reading."""
        return digest(run, self.study.domain.mirror_key, self.study.domain.band.shortest)

    def path(self, run: Run) -> Path:
        return self.study.store.cache_path("mirrors", file_stem(run.event.name), self.label(run), self.key())

    def paths(self, run: Run) -> list[Path]:
        """Returns every file that it keeps for an event."""
        return [self.path(run)]

    def source_name(self, run: Run) -> str:
        """Returns what stands for an event's mirror in the hash of a result that the mirror feeds."""
        return "" if run.regional else self.path(run).name

    def green_names(self, stations: Iterable[Station]) -> list[str]:
        """Returns the same for the Green's functions of the stations that lie outside the box."""
        return [self.path(run).name for run in self.study.force_runs(stations)]

    def write(self, run: Run, record: MirrorRecord, origin: dict[str, Any]) -> None:
        """Stores a mirror. `origin` says how it was made, and goes into each iteration's provenance."""
        domain = self.study.domain
        points, radii = domain.mirror.positions
        positions = np.column_stack([*geometry.to_geographic(points), domain.earth.radius - radii])
        about = {
            "splines": asdict(record.splines),
            "box": asdict(domain.box),
            "label": self.label(run),
            "origin": origin,
        }
        asdf.write_arrays(self.path(run), run.event, about, coefficients=record.coefficients, positions=positions)

    def read(self, run: Run) -> MirrorRecord:
        coefficients, about = asdf.read_array(self.path(run), "coefficients")
        if about["label"] != self.label(run):
            raise DamagedFileError(f"{self.path(run)}: is the mirror of another event, box or band. Delete it.")
        return MirrorRecord(TimeSplines(**about["splines"]), coefficients)

    def origins(self, runs: Sequence[Run]) -> dict[str, dict[str, Any]]:
        """Returns how each teleseism's mirror was made."""
        paths = {run.event.name: self.path(run) for run in runs if not run.regional}
        return {name: asdf.read_about(path)["origin"] for name, path in paths.items() if path.exists()}

    def _complete(self, executor: Executor, paths: dict[str, Path]) -> set[str]:
        """Records the missing mirrors, and returns the events that have one."""
        if not all(map(is_whole, paths.values())):
            self.prepare(executor)
        return self.study.complete(executor, Workload("mirrors", "Mirrors", paths, needs_ranks=self.needs_ranks))

    def ready_runs(self, executor: Executor, runs: Sequence[Run], stations: Iterable[Station] = ()) -> list[Run]:
        """Records the missing mirrors and the Green's functions of `stations`. Returns the runs that the box can do."""
        forces = self.study.force_runs(stations)
        ready = self._complete(
            executor, {run.event.name: self.path(run) for run in (*runs, *forces) if not run.regional}
        )
        if failed := [run.event.name for run in forces if run.event.name not in ready]:
            raise BoxtomoError(
                f"{self.study.folder}: the Green's functions for {listed(failed)} could not be made; boxtomo status "
                "says why. Mend that and start boxtomo retry, or set outside.stations to false."
            )
        usable = [run for run in runs if run.regional or run.event.name in ready]
        if runs and not usable:
            raise BoxtomoError(f"{self.study.folder}: no event has a mirror. Add them with boxtomo mirror add.")
        return usable


class ModeSum(IncidentField):
    """Sums the reference model's modes, with the phase shifts of a 3-D Earth along each path."""

    def key(self) -> tuple:
        domain = self.study.domain
        return domain.mode_inputs, domain.globe_path and domain.globe_path.name

    def prepare(self, executor: Executor) -> None:
        self.study.domain.ensure_outside()

    def record(self, run: Run) -> None:
        domain = self.study.domain
        record = domain.outside.record_mirror(run.event, domain.mirror, run.start, run.mirror_end)
        self.write(run, record, {"solver": "modes", "path_average": domain.has_path_averages})

    def seismograms(self, run: Run, stations: Sequence[Station], target: Sampling, acceleration: bool) -> np.ndarray:
        return self.study.domain.outside.seismograms(run.event, stations, target, acceleration)
