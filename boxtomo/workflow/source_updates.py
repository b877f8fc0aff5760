"""Updates of the regional events' sources in the current model, one task to each."""

from dataclasses import asdict, replace

import numpy as np

from boxtomo.data.band import Sampling
from boxtomo.data.events import Event
from boxtomo.data.processing import COMPONENTS
from boxtomo.data.stations import to_path_components
from boxtomo.execution.completing import Workload, complete
from boxtomo.execution.tasks import Executor, Task
from boxtomo.inversion.source_fit import SourcePrior, SourceProblem, tensor_basis
from boxtomo.support.errors import InputError, listed
from boxtomo.support.files import file_stem, read_json, write_json
from boxtomo.support.keys import digest
from boxtomo.support.progress import log
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.medium import Medium
from boxtomo.wavefield.seismograms import is_regional
from boxtomo.wavefield.sources import moment_step, position_derivatives
from boxtomo.workflow.box_stages import task_medium
from boxtomo.workflow.config import StepSettings
from boxtomo.workflow.history import State
from boxtomo.workflow.schedule import step_band, step_of
from boxtomo.workflow.simulation import batch_of, batches
from boxtomo.workflow.store.models import model_folder, shared_model
from boxtomo.workflow.study import Study
from boxtomo.workflow.terms.measuring import Measured, in_step, request_of, task_details, task_event
from boxtomo.workflow.terms.observations import Observed, is_held_out, measurement_sampling

_FEWEST_STATIONS = 3


def _derivatives(study: Study, medium: Medium, event: Observed, source: Event, target: Sampling) -> np.ndarray:
    """[8, station, ZLT, time]. The eight sources share batches as events do."""
    request = replace(request_of(study, replace(event, source=source)), target=target)
    splines = TimeSplines.for_band(study.band, event.run.start)
    tensors = (replace(source, moment_tensor=tuple(tensor)) for tensor in tensor_basis(source))
    forcings = [moment_step(medium, own, splines) for own in tensors] + position_derivatives(medium, source, splines)
    heard: list[np.ndarray] = []
    for runs in batches(study, [request.run] * len(forcings)):
        own = forcings[len(heard) : len(heard) + len(runs)]
        heard += batch_of(study, medium, [request] * len(runs), True).seismograms(forcings=own)
    found = np.zeros((len(forcings), len(event.stations), 3, target.count))
    found[:, event.heard(study.box)] = heard
    return to_path_components(event.run.event.point, event.stations) @ found


def _fitted(study: Study, medium: Medium, event: Measured, step: StepSettings) -> Event:
    observed, settings, narrower = event.observed, study.config.inversion.sources, step_band(step)
    deviations = settings.tensor_percent / 100, 1e3 * settings.position_km, 1e3 * settings.depth_km, settings.time_s
    assert step.data_error
    problem = SourceProblem(
        SourcePrior(observed.run.event, *deviations),
        [fit for fit in event.fits if COMPONENTS[fit.packet.component] in step.components],
        measurement_sampling(study, observed.run).step,
        step.data_error,
        study.wavelength,
        study.box.depth,
        longest_delay=study.band.shortest,
    )
    end = measurement_sampling(study, observed.run).end + study.band.shortest
    whole = Sampling.spanning(problem.sampling.start, end, problem.step)

    def derivatives(source: Event) -> np.ndarray:
        if narrower:
            return narrower.filter(_derivatives(study, medium, observed, source, whole), whole, problem.sampling)
        return _derivatives(study, medium, observed, source, problem.sampling)

    return problem.fitted(observed.origin, derivatives, lambda source: is_regional(study.box, source))


def sources_task(study: Study, task: Task) -> None:
    step = StepSettings.model_validate(task.inputs["step"])
    for name, result in task.results.items():
        source = _fitted(study, task_medium(study, task), task_event(study, task, name, step), step)
        write_json(study.folder / result, asdict(source))


def with_fitted_sources(
    study: Study, executor: Executor, state: State, step: StepSettings, label: str
) -> list[Observed]:
    """Every event. Those that are regional, inverted and heard at enough stations have a new source."""
    folder, paths, details, few = model_folder(study, state.model) / "sources", {}, {}, []
    choice = step.model_dump(mode="json", include={"periods_s", "components", "data_error"})
    for event in state.measured:
        if event.synthetics and event.observed.run.regional and not event.observed.held_out:
            if len({fit.packet.station for fit in in_step(study, event, step)}) < _FEWEST_STATIONS:
                few.append(event.name)
                continue
            details[event.name] = task_details(study, event.observed, event.synthetics)
            key = digest(details[event.name], choice, study.config.inversion.sources.model_dump())
            paths[event.name] = folder / f"{file_stem(event.name)}-{key}.json"
    if not paths:
        raise InputError(
            f"{study.config_path}: a step inverts sources, but no inverted regional event has packets at three "
            "stations. Take that step out."
        )
    if few:
        log.warning("%s: %s keep their sources, for want of three stations.", label, listed(few))
    inputs = {"model": shared_model(study, state.model), "step": choice}
    done = complete(study, executor, Workload("sources", label, paths, inputs, details))
    return [
        replace(event.observed, source=Event.of(read_json(paths[event.name]))) if event.name in done else event.observed
        for event in state.measured
    ]


def check_sources(study: Study, updates: int) -> None:
    """A step that has nothing to fit is refused before the steps ahead of it are made."""
    held = study.data_index
    inverted = (held.events[name] for name in held.record_digests if not is_held_out(study, name))
    wanted = not all(step_of(study, update).fields for update in range(1, updates + 1))
    if wanted and held.record_digests and not any(is_regional(study.box, event) for event in inverted):
        raise InputError(
            f"{study.config_path}: a step inverts sources, but no inverted event with records lies in the box. "
            "Take that step out."
        )
