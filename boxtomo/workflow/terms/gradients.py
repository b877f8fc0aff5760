"""The exact gradient of a step's misfit, from a forward and an adjoint run of each batch."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from boxtomo.data import asdf
from boxtomo.data.stations import to_path_components
from boxtomo.earth.model import EarthModel
from boxtomo.execution.tasks import Executor, Task, Workload
from boxtomo.measure.nuisance import adjoint_source
from boxtomo.support.files import file_stem, read_arrays, write_arrays
from boxtomo.support.progress import task
from boxtomo.wavefield.adjoint import changeable_elements, stored_bytes
from boxtomo.wavefield.cpu.cost import product_bytes
from boxtomo.wavefield.sensitivity import coefficient_gradients
from boxtomo.workflow.box_stages import complete_simulations, task_medium, task_model
from boxtomo.workflow.config import StepSettings
from boxtomo.workflow.schedule import step_band
from boxtomo.workflow.simulation import batch_of
from boxtomo.workflow.store.models import model_folder
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.terms.buffer import stored_buffer, with_buffer
from boxtomo.workflow.terms.measuring import (
    accepted_in,
    measured_event,
    request_of,
    step_choice,
    synthetics_path,
    takes_part,
    task_details,
    task_observed,
    write_synthetics,
)
from boxtomo.workflow.terms.observations import Observed, measurement_sampling


def _elements(study: OpenStudy, model: EarthModel) -> np.ndarray:
    return changeable_elements(study.domain.mesh, study.domain.earth.radius - model.basis.radial.knot_depths[-1])


def _adjoint_source(study: OpenStudy, event: Observed, synthetics: Path, step: StepSettings) -> np.ndarray:
    """Returns `adjoint_source` [station, ZLT, time], taken back through the step's filter."""
    narrower, sampling = step_band(step), measurement_sampling(study, event.run)
    fits = accepted_in(study, measured_event(study, event, synthetics, narrower).fits, step)
    source = adjoint_source(fits, (len(event.stations), 3, sampling.count))
    if narrower:
        recorded = np.isfinite(asdf.read_array(event.records_path, "acceleration")[0])
        source = narrower.filter(source, sampling, sampling) * recorded
    return source


def _through_buffer(
    study: OpenStudy, event: Observed, synthetics: Path, source: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Returns the adjoint source of the box's own synthetics, and in a list any gradient of the buffer."""
    if not event.buffer:
        return source, []
    buffer, coefficients = stored_buffer(study, event)
    traces = asdf.read_array(synthetics, "acceleration")[0].astype(float)
    source, gradient = buffer.applied_transposed(traces, coefficients, source)
    return source, [gradient]


def gradients_task(study: OpenStudy, job: Task) -> None:
    """Runs one batch forward and adjoint, and writes each event's synthetics and its G^T Cd^-1 (d - g)."""
    step = StepSettings.model_validate(job.inputs["step"])
    model = task_model(study, job)
    medium = task_medium(study, job)
    events, elements = [task_observed(study, job, name) for name in job.results], _elements(study, model)
    paths = [study.store.resolve(job.details[name]["synthetics"]) for name in job.results]
    requests = [request_of(study, event) for event in events]
    room = product_bytes(study.domain.mesh, elements) + max(stored_bytes(medium, r.run, elements) for r in requests)
    batch = batch_of(study, medium, requests, True, room)
    with task(job.label) as progress:
        stored = batch.stored_field(elements)
        motions = batch.seismograms(lambda done: progress(0.45 * done), watchers=[stored])
        for event, path, motion in zip(events, paths, motions, strict=True):
            if not path.exists():
                write_synthetics(study, event, path, motion)
        pairs = zip(events, paths, strict=True)
        adjoints = [_through_buffer(study, *pair, _adjoint_source(study, *pair, step)) for pair in pairs]
        forces = [
            (to_path_components(event.run.event.point, event.stations).mT @ source)[event.simulated(study.domain.box)]
            for event, (source, _) in zip(events, adjoints, strict=True)
        ]
        products = batch.products(stored, forces, lambda done: progress(0.45 + 0.55 * done))
    del stored
    gradients = coefficient_gradients(medium, model, products)
    for result, gradient, (_, of_buffer) in zip(job.results.values(), gradients, adjoints, strict=True):
        write_arrays(study.store.resolve(result), gradient=np.concatenate([gradient, *of_buffer], dtype=np.float32))


def exact_gradients(
    study: OpenStudy,
    executor: Executor,
    observed: Sequence[Observed],
    model: EarthModel,
    step: StepSettings,
    label: str,
) -> dict[str, np.ndarray]:
    """Returns the derivative of each inverted event's misfit with respect to m, and computes those that are missing."""
    observed = with_buffer(study, executor, observed, model)
    events = {e.run.event.name: e for e in observed if e.is_usable and not e.held_out and takes_part(e, step)}
    if not events:
        return {}
    folder = model_folder(study, model)
    choice, key = step_choice(study, step, model)
    details = {name: task_details(study, e, synthetics_path(study, folder, e)) for name, e in events.items()}
    paths = {
        name: study.store.cache_path("gradients", file_stem(name), details[name], key, suffix=".npz", under=folder)
        for name in events
    }
    workload = Workload("gradients", label, paths, {"step": choice}, details)
    runs = [event.run for event in events.values()]
    done = complete_simulations(
        study, executor, workload, model, runs, product_bytes(study.domain.mesh, _elements(study, model))
    )
    stored = {name: read_arrays(paths[name])["gradient"].ravel() for name in sorted(done)}
    # A regional event does not feel the buffer, whose coefficients come last.
    return {name: -2 * np.pad(descent, (0, model.coefficients.size - descent.size)) for name, descent in stored.items()}
