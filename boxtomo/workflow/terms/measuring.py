"""A model's synthetics, and their fit to the records."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from boxtomo.data import asdf
from boxtomo.data.band import Band
from boxtomo.data.events import Event
from boxtomo.data.processing import COMPONENTS
from boxtomo.data.stations import to_path_components
from boxtomo.earth.model import EarthModel
from boxtomo.execution.completing import Workload
from boxtomo.execution.tasks import Executor, Task
from boxtomo.measure.calibration import Calibration, path_offsets
from boxtomo.measure.fit import PacketFit, Thresholds, fit_packets
from boxtomo.measure.misfits import under
from boxtomo.support.errors import DamagedFileError
from boxtomo.support.files import file_stem
from boxtomo.support.keys import digest, key_fields
from boxtomo.workflow.batch import Request
from boxtomo.workflow.box_stages import complete_simulations, simulated
from boxtomo.workflow.config import StepSettings
from boxtomo.workflow.incident.mirrors import green_names, source_name
from boxtomo.workflow.schedule import step_band
from boxtomo.workflow.store.models import model_folder
from boxtomo.workflow.study import Study
from boxtomo.workflow.terms.observations import Observed, measurement_sampling, stored_observed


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


def synthetics_path(study: Study, folder: Path, event: Observed) -> Path:
    """Under a model's folder."""
    run, heard = event.run, [event.stations[number] for number in event.heard(study.box)]
    further = event.source, study.far_recorders(run) and measurement_sampling(study, run), *green_names(study, heard)
    key = digest(run, event.stations, source_name(study, run), *filter(None, further))
    return folder / "synthetics" / f"{file_stem(run.event.name)}-{key}.h5"


def task_details(study: Study, event: Observed, synthetics: Path) -> dict[str, Any]:
    """What a worker needs beside the study's files. It also tells apart all that the event's fits depend on."""
    return {
        "synthetics": str(synthetics.relative_to(study.folder)),
        "packets": event.packets_path.name,
        "redundancies": [int(packet.redundancy) * (not packet.problem) for packet in event.packets],
        "source": event.source and key_fields(event.source),
    }


def task_observed(study: Study, task: Task, name: str) -> Observed:
    event, details = stored_observed(study, study.run_of(name)), task.details[name]
    packets = [replace(p, redundancy=n or 1) for p, n in zip(event.packets, details["redundancies"], strict=True)]
    return replace(event, packets=packets, source=details["source"] and Event.of(details["source"]))


def request_of(study: Study, event: Observed) -> Request:
    sampling, stations = measurement_sampling(study, event.run), [event.stations[n] for n in event.heard(study.box)]
    return Request(replace(event.run, event=event.origin), stations, replace(sampling, start=-event.delay))


def write_synthetics(study: Study, event: Observed, path: Path, motion: np.ndarray) -> None:
    """`motion` is what `request_of` asks for."""
    zne = np.zeros((len(event.stations), *motion.shape[1:]))
    zne[event.heard(study.box)] = motion
    zlt = to_path_components(event.run.event.point, event.stations) @ zne
    about = {"stations": [station.name for station in event.stations], "label": _label(path)}
    asdf.write_arrays(path, event.run.event, about, acceleration=zlt.astype(np.float32))


def synthetics_task(study: Study, task: Task) -> None:
    events = [task_observed(study, task, name) for name in task.results]
    motions = simulated(study, task, [request_of(study, event) for event in events], acceleration=True)
    for motion, event in zip(motions, events, strict=True):
        write_synthetics(study, event, study.folder / task.results[event.run.event.name], motion)


def measured_event(study: Study, event: Observed, path: Path, narrower: Band | None = None) -> Measured:
    """With the synthetics at `path`, and perhaps through a second filter."""
    synthetics, about = asdf.read_array(path, "acceleration")
    if about["label"] != _label(path):
        raise DamagedFileError(f"{path}: holds synthetics of another event or model. Delete it.")
    pair = np.array([asdf.read_array(event.records_path, "acceleration")[0], synthetics], float)
    sampling = measurement_sampling(study, event.run)
    if narrower:  # both lack what the record lacks
        pair = narrower.filter(np.where(np.isfinite(pair[0]), pair, 0), sampling, sampling)
    offsets = path_offsets(event.run.event.point, event.points)
    return Measured(
        event, *fit_packets(event.packets, pair[0], pair[1], offsets, narrower or study.band, sampling.step), path
    )


def takes_part(event: Observed, step: StepSettings) -> bool:
    return ("regional" if event.run.regional else "teleseismic") in step.data


def _taken(fits: Sequence[PacketFit], step: StepSettings) -> list[PacketFit]:
    return [under(step.misfit, fit) for fit in fits if COMPONENTS[fit.packet.component] in step.components]


def in_step(study: Study, event: Measured, step: StepSettings) -> list[PacketFit]:
    """The event's packets that an update takes, in its band and under its misfit."""
    if not event.synthetics or not takes_part(event.observed, step):
        return []
    if band := step_band(step):
        event = measured_event(study, event.observed, event.synthetics, band)
    return _taken(event.fits, step)


def accepted_in(study: Study, fits: Sequence[PacketFit], step: StepSettings) -> list[PacketFit]:
    """Of fits in the step's band."""
    limits = thresholds(study)
    return [fit for fit in _taken(fits, step) if not fit.rejection(limits)]


def task_event(study: Study, task: Task, name: str, step: StepSettings) -> Measured:
    """In the step's band."""
    path = study.folder / task.details[name]["synthetics"]
    return measured_event(study, task_observed(study, task, name), path, step_band(step))


def measure(
    study: Study, executor: Executor, observed: Sequence[Observed], model: EarthModel, label: str
) -> list[Measured]:
    """Simulates whichever events have no synthetics in this model yet."""
    folder, usable = model_folder(study, model), {event.run.event.name: event for event in observed if event.is_usable}
    paths = {name: synthetics_path(study, folder, event) for name, event in usable.items()}
    details = {name: task_details(study, event, paths[name]) for name, event in usable.items()}
    stage = Workload("synthetics", label, paths, {}, details)
    done = complete_simulations(study, executor, stage, model, [event.run for event in usable.values()])
    return [
        measured_event(study, event, paths[name]) if (name := event.run.event.name) in done else Measured(event, [], {})
        for event in observed
    ]
