"""The exact gradient of a step's misfit, from a forward and an adjoint run of each batch."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from boxtomo.data import asdf
from boxtomo.data.stations import to_path_components
from boxtomo.earth.model import EarthModel
from boxtomo.execution.completing import Workload
from boxtomo.execution.tasks import Executor, Task
from boxtomo.measure.nuisance import adjoint_source, squared_residuals
from boxtomo.support.files import file_stem, read_arrays, write_arrays
from boxtomo.support.keys import digest, loose_digest
from boxtomo.support.progress import task
from boxtomo.wavefield.adjoint import changeable_elements, stored_bytes
from boxtomo.wavefield.cpu.cost import product_bytes
from boxtomo.wavefield.sensitivity import coefficient_gradients
from boxtomo.workflow.box_stages import complete_simulations, task_medium, task_model
from boxtomo.workflow.config import StepSettings
from boxtomo.workflow.schedule import step_band
from boxtomo.workflow.simulation import batch_of
from boxtomo.workflow.store.models import model_folder
from boxtomo.workflow.study import Study
from boxtomo.workflow.terms.measuring import (
    accepted_in,
    measured_event,
    request_of,
    synthetics_path,
    takes_part,
    task_details,
    task_observed,
    thresholds,
    write_synthetics,
)
from boxtomo.workflow.terms.observations import Observed, measurement_sampling


def _elements(study: Study, model: EarthModel) -> np.ndarray:
    return changeable_elements(study.mesh, study.earth.radius - model.basis.radial.knot_depths[-1])


def _weights(study: Study, event: Observed, synthetics: Path, step: StepSettings) -> tuple[np.ndarray, float]:
    """`adjoint_source`, taken back through the step's filter to Z, N and E of the stations that are simulated."""
    narrower, sampling = step_band(step), measurement_sampling(study, event.run)
    fits = accepted_in(study, measured_event(study, event, synthetics, narrower).fits, step)
    source, misfit = adjoint_source(fits, (len(event.stations), 3, sampling.count)), squared_residuals(fits)
    if narrower:
        recorded = np.isfinite(asdf.read_array(event.records_path, "acceleration")[0])
        source = narrower.filter(source, sampling, sampling) * recorded
    return (to_path_components(event.run.event.point, event.stations).mT @ source)[event.heard(study.box)], misfit


def gradients_task(study: Study, job: Task) -> None:
    """It leaves the synthetics too."""
    step, model, medium = (
        StepSettings.model_validate(job.inputs["step"]),
        task_model(study, job),
        task_medium(study, job),
    )
    events, elements = [task_observed(study, job, name) for name in job.results], _elements(study, model)
    paths = [study.folder / job.details[name]["synthetics"] for name in job.results]
    requests = [request_of(study, event) for event in events]
    room = product_bytes(study.mesh, elements) + max(stored_bytes(medium, r.run, elements) for r in requests)
    batch = batch_of(study, medium, requests, True, room)
    with task(job.label) as progress:
        stored = batch.stored_field(elements)
        motions = batch.seismograms(lambda done: progress(0.45 * done), watchers=[stored])
        for event, path, motion in zip(events, paths, motions, strict=True):
            if not path.exists():
                write_synthetics(study, event, path, motion)
        weights, misfits = zip(*(_weights(study, *own, step) for own in zip(events, paths, strict=True)), strict=True)
        products = batch.products(stored, weights, lambda done: progress(0.45 + 0.55 * done))
    del stored
    gradients = coefficient_gradients(medium, model, products)
    for result, gradient, misfit in zip(job.results.values(), gradients, misfits, strict=True):
        write_arrays(study.folder / result, gradient=gradient.astype(np.float32), misfit=misfit)


def exact_gradients(
    study: Study, executor: Executor, observed: Sequence[Observed], model: EarthModel, step: StepSettings, label: str
) -> tuple[dict[str, np.ndarray], float]:
    """Each event's G^T Cd^-1 (d - g) [knot, spline], which points down its packets' misfit; and the misfit of all."""
    events = {e.run.event.name: e for e in observed if e.is_usable and not e.held_out and takes_part(e, step)}
    folder, descents, misfit = model_folder(study, model), {}, 0.0
    choice = step.model_dump(mode="json", include={"periods_s", "components", "misfit"})
    details = {name: task_details(study, e, synthetics_path(study, folder, e)) for name, e in events.items()}
    settings = thresholds(study), loose_digest(model.basis), choice
    paths = {name: folder / "gradients" / f"{file_stem(name)}-{digest(details[name], settings)}.npz" for name in events}
    stage, runs = Workload("gradients", label, paths, {"step": choice}, details), [e.run for e in events.values()]
    held = product_bytes(study.mesh, _elements(study, model))
    for name in sorted(complete_simulations(study, executor, stage, model, runs, held)) if events else ():
        stored = read_arrays(paths[name])
        descents[name], misfit = stored["gradient"], misfit + float(stored["misfit"])
    return descents, misfit
