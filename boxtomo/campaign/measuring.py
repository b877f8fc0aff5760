"""A model's synthetics, their fit to the records, and the equations that each event adds to an update."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from boxtomo.campaign.box_stages import complete_simulations, simulated
from boxtomo.campaign.execution.stages import Stage, complete
from boxtomo.campaign.execution.tasks import Executor, Task
from boxtomo.campaign.holdings import file_stem
from boxtomo.campaign.mirrors import mirror_path
from boxtomo.campaign.observations import Observed, measurement_sampling, stored_observed
from boxtomo.campaign.stored_models import model_folder, read_model, shared_model
from boxtomo.campaign.study import Study
from boxtomo.data import asdf
from boxtomo.data.stations import to_path_components
from boxtomo.earth.model import EarthModel
from boxtomo.inversion.gauss_newton import EventEquations, event_equations
from boxtomo.inversion.pava import PathAverageKernels
from boxtomo.measure.calibration import Calibration, path_offsets
from boxtomo.measure.fit import PacketFit, Thresholds, fit_packets
from boxtomo.modes.in_band import BandAcceleration
from boxtomo.support.errors import DamagedFileError
from boxtomo.support.files import digest, loose_digest


@dataclass(frozen=True, eq=False)
class Measured:
    observed: Observed
    fits: list[PacketFit]
    calibrations: dict[int, Calibration]
    synthetics: Path | None = None

    @property
    def name(self) -> str:
        return self.observed.run.event.name


def thresholds(study: Study) -> Thresholds:
    return Thresholds(study.config.measurement.max_residual, study.config.measurement.min_correlation)


def _label(path: Path) -> str:
    """A synthetic's model and inputs."""
    return f"{path.parent.parent.name}/{path.stem}"


def synthetics_task(study: Study, task: Task) -> None:
    row_of = {station: row for row, station in enumerate(study.box_stations)}
    for run, zne in simulated(study, task, partial(measurement_sampling, study), acceleration=True):
        stations, path = stored_observed(study, run).stations, study.folder / task.results[run.event.name]
        zlt = to_path_components(run.event.point, stations) @ zne[[row_of[station] for station in stations]]
        about = {"stations": [station.name for station in stations], "label": _label(path)}
        asdf.write_arrays(path, run.event, about, acceleration=zlt.astype(np.float32))


def _measured(study: Study, event: Observed, path: Path) -> Measured:
    synthetics, about = asdf.read_array(path, "acceleration")
    if about["label"] != _label(path):
        raise DamagedFileError(f"{path}: holds synthetics of another event or model. Delete it.")
    records = asdf.read_array(event.records_path, "acceleration")[0].astype(float)
    offsets = path_offsets(event.run.event.point, event.points)
    return Measured(event, *fit_packets(event.packets, records, synthetics.astype(float), offsets, study.band), path)


def measure(
    study: Study, executor: Executor, observed: Sequence[Observed], model: EarthModel, label: str
) -> list[Measured]:
    """Simulates whichever events have no synthetics in this model yet."""
    folder, usable = model_folder(study, model) / "synthetics", [event for event in observed if event.is_usable]
    paths = {}
    for event in usable:
        run = event.run
        key = digest(run, event.stations, not run.regional and mirror_path(study, run).name)
        paths[run.event.name] = folder / f"{file_stem(run.event.name)}-{key}.h5"
    done = complete_simulations(study, executor, Stage("synthetics", label, paths), model, [e.run for e in usable])
    return [
        _measured(study, event, paths[name]) if (name := event.run.event.name) in done else Measured(event, [], {})
        for event in observed
    ]


def _accepted(study: Study, event: Measured) -> list[PacketFit]:
    return [fit for fit in event.fits if not fit.rejection(thresholds(study))]


def kernels_task(study: Study, task: Task) -> None:
    model = task.inputs["model"]
    kernels = study.remembered(
        ("kernels", model), lambda: PathAverageKernels(study.band_modes, read_model(study, study.folder / model))
    )
    for name, result in task.results.items():
        run, (synthetics, redundancies) = study.run_of(name), task.details[name]
        event = stored_observed(study, run)
        packets = [replace(packet, redundancy=n) for packet, n in zip(event.packets, redundancies, strict=True)]
        accepted = _accepted(study, _measured(study, replace(event, packets=packets), study.folder / synthetics))
        _equations(study, kernels, event, accepted).save(study.folder / result)


def _equations(
    study: Study, kernels: PathAverageKernels, event: Observed, accepted: Sequence[PacketFit]
) -> EventEquations:
    waves = BandAcceleration(kernels.modes, event.run.event, study.band)
    times = measurement_sampling(study, event.run).times
    return event_equations(
        accepted, lambda station, first, stop: kernels.path(waves, event.stations[station], times[first:stop])
    )


def equations(
    study: Study, executor: Executor, measured: Sequence[Measured], model: EarthModel, label: str
) -> list[EventEquations]:
    """Of every inverted event that has an accepted packet."""
    folder, basis, paths, details = model_folder(study, model) / "kernels", loose_digest(model.basis), {}, {}
    for event in measured:
        if event.synthetics and not event.observed.held_out and _accepted(study, event):
            redundancies = [int(packet.redundancy) for packet in event.observed.packets]
            details[event.name] = str(event.synthetics.relative_to(study.folder)), redundancies
            key = digest(details[event.name], event.observed.packets_path.name, thresholds(study), basis)
            paths[event.name] = folder / f"{file_stem(event.name)}-{key}.npz"
    study.ensure_modes()
    done = complete(study, executor, Stage("kernels", label, paths, {"model": shared_model(study, model)}, details))
    return [EventEquations.load(path) for name, path in paths.items() if name in done]
