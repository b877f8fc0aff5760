"""A model's synthetics, and their fit to the records."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from boxtomo.data import asdf
from boxtomo.data.band import Band
from boxtomo.data.events import Event
from boxtomo.data.processing import COMPONENTS
from boxtomo.data.stations import to_path_components
from boxtomo.earth.model import EarthModel
from boxtomo.execution.tasks import Executor, Task, Workload
from boxtomo.measure.calibration import Calibration, path_offsets
from boxtomo.measure.fit import PacketFit, Thresholds, fit_packets
from boxtomo.measure.misfits import under
from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.measure.user_misfit import UserMisfit
from boxtomo.measure.wavefronts import with_wavefront_terms
from boxtomo.support.errors import DamagedFileError
from boxtomo.support.files import file_stem
from boxtomo.support.keys import key_fields, loose_digest
from boxtomo.workflow.batch import Request
from boxtomo.workflow.box_stages import complete_simulations, simulated
from boxtomo.workflow.config import USUAL_DATA_ERROR, StepSettings
from boxtomo.workflow.incident.solvers import incident_field
from boxtomo.workflow.schedule import misfit_code, step_band
from boxtomo.workflow.store.layout import Store
from boxtomo.workflow.store.models import model_folder
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.terms.buffer import stored_buffer, with_buffer
from boxtomo.workflow.terms.observations import (
    Observed,
    measurement_sampling,
    nothing_to_invert,
    stored_observed,
    with_weights,
)
from boxtomo.workflow.user_code import load


@dataclass(frozen=True, eq=False)
class MeasuredEvent:
    observed: Observed
    fits: list[PacketFit]
    calibrations: dict[int, Calibration]
    synthetics: Path | None = None

    @property
    def name(self) -> str:
        return self.observed.run.event.name


def thresholds(study: OpenStudy) -> Thresholds:
    return Thresholds(study.config.measurement.max_residual, study.config.measurement.min_correlation)


def _label(path: Path) -> str:
    """Returns the hashes of a synthetic's model and inputs, which its file also holds."""
    return f"{path.parent.parent.name}/{path.stem}"


def synthetics_path(study: OpenStudy, folder: Path, event: Observed) -> Path:
    """Returns the file of an event's synthetics, under a model's folder."""
    run, stations = event.run, [event.stations[number] for number in event.simulated(study.domain.box)]
    further = (
        event.source,
        study.far_recorders(run) and measurement_sampling(study, run),
        *incident_field(study).green_names(stations),
    )
    inputs = run, event.stations, incident_field(study).source_name(run), *filter(None, further)
    return study.store.cache_path("synthetics", file_stem(run.event.name), *inputs, under=folder)


def task_details(study: OpenStudy, event: Observed, synthetics: Path) -> dict[str, Any]:
    """Returns what a worker needs beside the study's files. It also stands in hashes for the event's fits."""
    weights = [packet.weight for packet in event.packets]
    unusual = {"weights": set(weights) - {1} and weights, "buffer": event.buffer}
    return {name: value for name, value in unusual.items() if value} | {
        "synthetics": str(synthetics.relative_to(study.folder)),
        "packets": event.packets_path.name,
        "redundancies": [int(packet.redundancy) * (not packet.problem) for packet in event.packets],
        "source": event.source and key_fields(event.source),
    }


def task_observed(study: OpenStudy, task: Task, name: str) -> Observed:
    event, details = stored_observed(study, study.run_of(name)), task.details[name]
    packets = [replace(p, redundancy=n or 1) for p, n in zip(event.packets, details["redundancies"], strict=True)]
    packets = with_weights(packets, details["weights"]) if "weights" in details else packets
    return replace(
        event, packets=packets, source=details["source"] and Event.of(details["source"]), buffer=details.get("buffer")
    )


def request_of(study: OpenStudy, event: Observed) -> Request:
    sampling, stations = (
        measurement_sampling(study, event.run),
        [event.stations[n] for n in event.simulated(study.domain.box)],
    )
    return Request(replace(event.run, event=event.origin), stations, replace(sampling, start=-event.delay))


def write_synthetics(study: OpenStudy, event: Observed, path: Path, motion: np.ndarray) -> None:
    """`motion` is what `request_of` asks for."""
    zne = np.zeros((len(event.stations), *motion.shape[1:]))
    zne[event.simulated(study.domain.box)] = motion
    zlt = to_path_components(event.run.event.point, event.stations) @ zne
    about = {"stations": [station.name for station in event.stations], "label": _label(path)}
    asdf.write_arrays(path, event.run.event, about, acceleration=zlt.astype(np.float32))


def synthetics_task(study: OpenStudy, task: Task) -> None:
    events = [task_observed(study, task, name) for name in task.results]
    motions = simulated(study, task, [request_of(study, event) for event in events], acceleration=True)
    for motion, event in zip(motions, events, strict=True):
        write_synthetics(study, event, study.store.resolve(task.results[event.run.event.name]), motion)


def event_traces(study: OpenStudy, event: Observed, path: Path) -> np.ndarray:
    """Returns an event's records and the synthetics at `path`, as [record | synthetic, station, ZLT, time]."""
    synthetics, about = asdf.read_array(path, "acceleration")
    if about["label"] != _label(path):
        raise DamagedFileError(f"{path}: holds synthetics of another event or model. Delete it.")
    pair = np.array([asdf.read_array(event.records_path, "acceleration")[0], synthetics], float)
    if event.buffer:
        buffer, coefficients = stored_buffer(study, event)
        pair[1] = buffer.applied(pair[1], coefficients) if coefficients.any() else pair[1]
    return pair


def measured_event(study: OpenStudy, event: Observed, path: Path, narrower: Band | None = None) -> MeasuredEvent:
    """Compares an event's records with the synthetics at `path`, perhaps through a second filter."""
    pair = event_traces(study, event, path)
    sampling = measurement_sampling(study, event.run)
    if narrower:  # both lack what the record lacks
        pair = narrower.filter(np.where(np.isfinite(pair[0]), pair, 0), sampling, sampling)
    band = narrower or study.domain.band
    source = event.run.event.point
    offsets = path_offsets(source, event.points)
    fits, calibrations = fit_packets(event.packets, pair[0], pair[1], offsets, band, sampling.step)
    if strength := study.config.measurement.wavefront_percent / 100 / USUAL_DATA_ERROR:
        fits = with_wavefront_terms(fits, pair[1], source, event.points, band, sampling.step, strength)
    return MeasuredEvent(event, fits, calibrations, path)


def takes_part(event: Observed, step: StepSettings) -> bool:
    return ("regional" if event.run.regional else "teleseismic") in step.data


@lru_cache(maxsize=8)
def _user_misfit(store: Store, name: str, dt: float, key: object) -> UserMisfit:
    misfit = UserMisfit(load(store, name), dt, name)
    _ = misfit.factor
    return misfit


def packet_misfit(study: OpenStudy, step: StepSettings) -> Callable[[PacketFit], PacketFit]:
    """Returns what turns a packet's waveform fit into that under the step's misfit. A user's own is tested first."""
    if not (code := misfit_code(study, step)):
        return partial(under, step.misfit)
    return _user_misfit(study.store, step.misfit, study.domain.band.shortest / SAMPLES_PER_PERIOD, code["misfit_code"])


def _taken(study: OpenStudy, fits: Sequence[PacketFit], step: StepSettings) -> list[PacketFit]:
    misfit = packet_misfit(study, step)
    return [misfit(fit) for fit in fits if COMPONENTS[fit.packet.component] in step.components]


def step_choice(study: OpenStudy, step: StepSettings, model: EarthModel) -> tuple[dict[str, Any], tuple]:
    """Returns the part of a step that kernels and gradients depend on, for a worker; and all of that, for a hash."""
    choice = step.model_dump(mode="json", include={"periods_s", "components", "misfit"})
    wavefronts = study.config.measurement.wavefront_percent
    key = thresholds(study), loose_digest(model.basis), choice | misfit_code(study, step)
    return choice, (*key, wavefronts) if wavefronts else key


def check_measured(study: OpenStudy, measured: Sequence[MeasuredEvent], step: StepSettings) -> None:
    """Stops, with the reasons, if no packet of an inverted event is left for the next step."""
    misfit = packet_misfit(study, step)
    fits = [misfit(fit) for event in measured if not event.observed.held_out for fit in event.fits]
    if not fits or (step.fields and all(fit.rejection(thresholds(study)) for fit in fits)):
        reasons = [fit.rejection(thresholds(study)) for fit in fits]
        raise nothing_to_invert(study, reasons or ["every usable event is held out or set aside"])


def in_step(study: OpenStudy, event: MeasuredEvent, step: StepSettings) -> list[PacketFit]:
    """Returns the event's packets that an update takes, in its band and under its misfit."""
    if not event.synthetics or not takes_part(event.observed, step):
        return []
    if band := step_band(step):
        event = measured_event(study, event.observed, event.synthetics, band)
    return _taken(study, event.fits, step)


def accepted_in(study: OpenStudy, fits: Sequence[PacketFit], step: StepSettings) -> list[PacketFit]:
    """Returns those of the fits, which are in the step's band, that the step takes and accepts."""
    limits = thresholds(study)
    return [fit for fit in _taken(study, fits, step) if not fit.rejection(limits)]


def task_event(study: OpenStudy, task: Task, name: str, step: StepSettings) -> MeasuredEvent:
    """Returns a task's event, measured in the step's band."""
    path = study.store.resolve(task.details[name]["synthetics"])
    return measured_event(study, task_observed(study, task, name), path, step_band(step))


def measure(
    study: OpenStudy, executor: Executor, observed: Sequence[Observed], model: EarthModel, label: str
) -> list[MeasuredEvent]:
    """Simulates whichever events have no synthetics in this model yet."""
    observed = with_buffer(study, executor, observed, model)
    folder, usable = model_folder(study, model), {event.run.event.name: event for event in observed if event.is_usable}
    paths = {name: synthetics_path(study, folder, event) for name, event in usable.items()}
    details = {name: task_details(study, event, paths[name]) for name, event in usable.items()}
    stage = Workload("synthetics", label, paths, {}, details)
    done = complete_simulations(study, executor, stage, model, [event.run for event in usable.values()])
    return [
        measured_event(study, event, paths[name])
        if (name := event.run.event.name) in done
        else MeasuredEvent(event, [], {})
        for event in observed
    ]
