"""What the outside solvers share that give time series at receivers: SPECFEM, and any code whose records are added."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from boxtomo.data import asdf
from boxtomo.data.band import Sampling
from boxtomo.data.stations import Station
from boxtomo.support.progress import log
from boxtomo.wavefield.recorded import Collector, Listeners, station_seismograms
from boxtomo.wavefield.seismograms import Run
from boxtomo.workflow.incident.field import IncidentField
from boxtomo.workflow.store.cache import is_whole

_NOTABLE_INTERPOLATION_ERROR = 0.01


class RecordedField(IncidentField):
    """The other code records part of the mirror, and the rest is interpolated. It may record the stations too."""

    @abstractmethod
    def stations_path(self, run: Run) -> Path:
        """Returns the file of its own records at stations."""

    def paths(self, run: Run) -> list[Path]:
        return [self.path(run), self.stations_path(run)]

    def receivers(self, stations: Sequence[Station], on_mirror: bool = True) -> Listeners:
        domain = self.study.domain
        return Listeners(domain.receiver_grid if on_mirror else None, stations, domain.earth.solid_radius)

    def _station_motion(self, run: Run) -> dict[Station, np.ndarray]:
        if not is_whole(self.stations_path(run)):
            return {}
        motion, about = asdf.read_array(self.stations_path(run), "displacement")
        return {Station(**station): series for station, series in zip(about["stations"], motion, strict=True)}

    def recorded_stations(self, run: Run) -> set[Station]:
        return set(self._station_motion(run))

    def seismograms(self, run: Run, stations: Sequence[Station], target: Sampling, acceleration: bool) -> np.ndarray:
        motion = self._station_motion(run)
        series = np.array([motion[station] for station in stations])
        return station_seismograms(series, self.study.domain.band, run, target, acceleration)

    def store_collected(self, run: Run, collector: Collector, origin: dict[str, Any]) -> None:
        """Stores the stations' records first, since the mirror's file marks the work as done."""
        receivers = collector.listeners
        recorded = collector.seen[receivers.on_mirror :]
        if recorded.any():
            about = {"stations": [asdict(station) for station in compress(receivers.stations, recorded)]}
            asdf.write_arrays(self.stations_path(run), run.event, about, displacement=collector.at_stations[recorded])
        if receivers.grid is None:
            return
        record, error = collector.mirror_record()
        counts = f"{receivers.on_mirror} receivers stand for {self.study.domain.mirror.places.size} points"
        if error > _NOTABLE_INTERPOLATION_ERROR:
            log.warning(
                "%s: %s, with an error of %.1f%%. Are the records noisy? If not, set outside.thin_receivers to false.",
                *(run.event.name, counts, 100 * error),
            )
        else:
            log.info("%s: %s, with an error of %.2f%%.", run.event.name, counts, 100 * error)
        origin = origin | {"receivers": receivers.on_mirror, "interpolation_error_percent": 100 * error}
        origin["receivers_made_up"] = int(np.sum(~collector.seen[: receivers.on_mirror]))
        self.write(run, record, origin)
