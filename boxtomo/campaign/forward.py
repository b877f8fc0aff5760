"""Synthetics for the user: seismograms, snapshots, and a check of the box against the outside Earth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from boxtomo.campaign.history import History
from boxtomo.campaign.holdings import file_stem
from boxtomo.campaign.observations import measurement_sampling
from boxtomo.campaign.simulation import (
    batch_memory,
    check_memory,
    forcing_of,
    medium_of,
    memory_budget,
    record_mirrors,
    simulate_runs,
)
from boxtomo.campaign.study import Study
from boxtomo.data import asdf
from boxtomo.data.band import Band, Sampling
from boxtomo.data.events import Event
from boxtomo.data.stations import station_frames
from boxtomo.support.errors import InputError
from boxtomo.support.files import ensure_writable
from boxtomo.support.progress import log, task
from boxtomo.wavefield.snapshots import BlockSnapshots, wavefield_snapshots

Solver = Literal["box", "outside"]


def output_sampling(band: Band, duration: float) -> Sampling:
    """From the filter's lead-in to `duration`, with a sample at time zero and some 40 per shortest period."""
    step = 2.0 ** np.floor(np.log2(band.shortest / 30))
    return Sampling.spanning(-step * np.ceil(band.longest / step), duration, step)


def write_seismograms(study: Study, folder: Path, solver: Solver) -> list[Path]:
    events, model = study.events, History.latest(study).model()
    stations = study.box_stations if solver == "box" else study.stations
    paths = {event: folder / f"{file_stem(event.name)}.h5" for event in events}
    ensure_writable(paths[events[0]])

    def from_box() -> Iterator[tuple[Event, float, np.ndarray]]:
        runs = study.runs(events)
        for run, motion in simulate_runs(
            study, model, runs, stations, lambda r: output_sampling(study.band, r.duration), "Simulating"
        ):
            yield run.event, run.duration, motion

    def from_outside() -> Iterator[tuple[Event, float, np.ndarray]]:
        if model.start is not None or model.coefficients.any() or not study.terrain.is_plain:
            log.warning("The outside solver runs in the 1-D reference model, without the study's 3-D structure.")
        outside, reach = study.outside, np.concatenate([study.box.outline(), station_frames(stations)[:, 0]])
        with task("Summing modes") as progress:
            for number, event in enumerate(events, 1):
                duration = study.duration(event, reach)
                yield (event, duration, outside.seismograms(event, stations, output_sampling(study.band, duration)))
                progress(number / len(events))

    written = []
    for event, duration, motion in from_box() if solver == "box" else from_outside():
        asdf.write_seismograms(paths[event], event, stations, motion, output_sampling(study.band, duration), study.band)
        written.append(paths[event])
    return sorted(written)


def take_snapshots(study: Study, event: Event, times: Sequence[float]) -> tuple[list[float], list[BlockSnapshots]]:
    """Without `times`, eight that span the event's run."""
    (run,) = study.runs([event])
    if not times:
        times = np.linspace(max(run.start, 0), run.duration, 10)[1:-1].round().tolist()
    times = sorted(set(times))
    if not all(0 <= time <= run.duration for time in times):
        raise InputError(
            f"{study.config_path}: {event.name} is simulated from 0 to {run.duration:g} s. "
            "Choose times within that, or raise duration_s."
        )
    check_memory(study, [[run]])
    record_mirrors(study, [run])
    medium = medium_of(study, History.latest(study).model())
    with task(f"Simulating {event.name}") as progress:
        forcing = forcing_of(study, medium, run, sum(batch_memory(study, [run])) > memory_budget())
        return times, wavefield_snapshots(medium, run, forcing, times, progress)


@dataclass(frozen=True, eq=False)
class Comparison:
    """One event's band-passed acceleration [station, ZNE, time] in the reference model, by both solvers."""

    event: str
    regional: bool
    stations: list[str]
    times: np.ndarray
    box: np.ndarray
    outside: np.ndarray

    @property
    def error_percent(self) -> np.ndarray:
        """Relative L2 norm over all stations, for Z, N and E."""
        return 100 * np.linalg.norm(self.box - self.outside, axis=(0, 2)) / np.linalg.norm(self.outside, axis=(0, 2))


def compare_solvers(study: Study, events: list[Event]) -> list[Comparison]:
    study = study.in_reference_model()
    stations, sampling_of = study.box_stations, partial(measurement_sampling, study)
    comparisons = []
    for run, box in simulate_runs(
        study, None, study.runs(events), stations, sampling_of, "Verifying", acceleration=True
    ):
        outside = study.outside.seismograms(run.event, stations, sampling_of(run), acceleration=True)
        comparisons.append(
            Comparison(run.event.name, run.regional, [s.name for s in stations], sampling_of(run).times, box, outside)
        )
    return sorted(comparisons, key=lambda comparison: comparison.event)
