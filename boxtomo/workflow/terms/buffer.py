"""Each teleseism's kernels for the buffer around the box, and the buffer's part of a model, as files for workers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from boxtomo.earth.model import BUFFER_FIELDS, EarthModel
from boxtomo.execution.tasks import Executor, Task, Workload
from boxtomo.inversion.buffer import BufferKernels
from boxtomo.inversion.fresnel import FresnelKernels
from boxtomo.inversion.nact import CouplingKernels
from boxtomo.modes.in_band import BandAcceleration
from boxtomo.support.files import file_stem, read_arrays, write_arrays
from boxtomo.support.keys import digest, loose_digest
from boxtomo.workflow.store.cache import is_whole
from boxtomo.workflow.store.models import model_folder, read_model, shared_model
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.terms.observations import Observed, measurement_sampling, screened_packets, stored_observed


def buffer_task(study: OpenStudy, task: Task) -> None:
    """Computes the kernels of every packet that passed screening, so that they outlast any exclusion."""
    start = read_model(study, study.store.resolve(task.inputs["model"]))
    kernels = study.remembered("buffer", lambda: FresnelKernels(CouplingKernels(study.domain.kernel_earth(start))))
    for name, result in task.results.items():
        event = stored_observed(study, study.run_of(name))
        waves = BandAcceleration(study.domain.band_modes, event.run.event, study.domain.band)
        packets = [packet for packet in screened_packets(event.packets_path) if not packet.problem]
        step = measurement_sampling(study, event.run).step
        BufferKernels.compute(kernels, start.basis, waves, event.stations, packets, step).save(
            study.store.resolve(result)
        )


def with_buffer(
    study: OpenStudy, executor: Executor, observed: Sequence[Observed], model: EarthModel
) -> list[Observed]:
    """Returns the events with the files of the model's buffer, if it has one. Missing kernels are computed."""
    teleseisms = [event for event in observed if event.is_usable and not event.run.regional]
    if not (model.has_buffer and teleseisms):
        return [replace(event, buffer=None) for event in observed]
    basis = model.basis.with_fields(BUFFER_FIELDS)
    start = study.domain.model(basis, 0 * model.with_fields(BUFFER_FIELDS).coefficients)
    folder = model_folder(study, start)
    paths = {
        e.run.event.name: study.store.cache_path(
            "buffer", file_stem(e.run.event.name), e.packets_path.name, loose_digest(basis), suffix=".npz", under=folder
        )
        for e in teleseisms
    }
    done = set(paths)
    if not all(map(is_whole, paths.values())):
        study.domain.ensure_outside()
        workload = Workload("buffer", "Kernels of the buffer", paths, {"model": shared_model(study, start, True)})
        done = study.complete(executor, workload)
    coefficients = model.buffer_coefficients
    stored = study.store.cache_path(
        "buffer", "model", digest(coefficients), suffix=".npz", under=model_folder(study, model)
    )
    if not is_whole(stored):
        write_arrays(stored, coefficients=coefficients)

    def with_files(event: Observed) -> Observed:
        if (name := event.run.event.name) not in done:
            return replace(event, buffer=None, has_source=event.has_source and name not in paths)
        return replace(event, buffer=tuple(str(path.relative_to(study.folder)) for path in (paths[name], stored)))

    return list(map(with_files, observed))


def stored_buffer(study: OpenStudy, event: Observed) -> tuple[BufferKernels, np.ndarray]:
    """Returns the kernels and the coefficients whose files `with_buffer` has given an event."""
    assert event.buffer
    kernels, coefficients = map(study.store.resolve, event.buffer)
    return BufferKernels.load(kernels), read_arrays(coefficients)["coefficients"]
