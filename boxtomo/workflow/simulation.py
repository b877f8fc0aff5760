"""Runs events through the box, in batches that fit the processor and the memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from boxtomo.data.band import Sampling
from boxtomo.data.stations import Station
from boxtomo.earth.model import EarthModel, Perturbation
from boxtomo.support.errors import InputError
from boxtomo.support.memory import memory_budget, total_memory
from boxtomo.support.progress import task
from boxtomo.support.threads import thread_count
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.cpu.cost import medium_bytes, mirror_bytes, solver_bytes, virtual_force_bytes
from boxtomo.wavefield.cpu.solver import batch_width
from boxtomo.wavefield.medium import Medium, build_medium
from boxtomo.wavefield.reciprocity import sample_bytes
from boxtomo.wavefield.seismograms import Run
from boxtomo.workflow.batch import Batch, Request
from boxtomo.workflow.incident.mirrors import force_runs, mirror_path, record_mirror
from boxtomo.workflow.schedule import inverts
from boxtomo.workflow.study import Study

_INTERPRETER_BYTES = 250e6  # Python and its libraries


def medium_of(study: Study, perturbation: Perturbation | None) -> Medium:
    gravity = study.config.physics.gravity
    terrain = perturbation.ground if isinstance(perturbation, EarthModel) and perturbation.terrain else study.terrain
    medium = build_medium(study.mesh, terrain, perturbation, study.band, study.relaxation, gravity)
    return replace(medium, time_step=study.config.mesh.time_step_s or medium.time_step)


def mirror_size(study: Study, run: Run) -> int:
    return (
        0 if run.regional else mirror_bytes(study.mirror, TimeSplines.for_band(study.band, run.start), run.mirror_end)
    )


def resident_bytes(study: Study) -> int:
    """Held whatever the batch."""
    kinds = study.terrain.ellipticity, study.start_is_global, inverts(study, "azimuthal")
    return int(_INTERPRETER_BYTES) + medium_bytes(study.mesh, *kinds)


def batch_memory(study: Study, batch: Sequence[Run]) -> tuple[int, int]:
    """Bytes that a batch needs, and those of what it has on the mirror, which can wait on disk."""
    sizes = [mirror_size(study, run) for run in batch]
    stepping = solver_bytes(study.mesh, study.relaxation, len(batch), any(sizes) * study.mirror.places.size)
    outgoing = [sample_bytes(study.mirror, study.band, run) for run in batch if run.regional and study.far_stations]
    largest = max(*sizes, 4 * max(outgoing, default=0))
    preparing = largest + bool(largest) * virtual_force_bytes(study.mirror, thread_count())
    return resident_bytes(study) + max(stepping, preparing), sum(sizes) + len(batch) * max(outgoing, default=0)


def batches(study: Study, runs: Sequence[Run], workers: int = 1, held: int = 0) -> list[list[Run]]:
    """As wide as the processor and the free memory allow while no worker idles, with runs of like length together.

    `held` are further bytes for each event.
    """
    ordered = sorted(runs, key=lambda run: (run.start - run.end, run.event.name))
    width = batch_width(-(-len(ordered) // workers))
    while width > 1 and batch_memory(study, ordered[:width])[0] + width * held > memory_budget():
        width //= 2
    return [ordered[first : first + width] for first in range(0, len(ordered), width)]


def check_memory(study: Study, planned: Sequence[Sequence[Run]]) -> None:
    refuse_beyond_memory(study, max(batch_memory(study, batch)[0] for batch in planned))


def refuse_beyond_memory(study: Study, needed: int) -> None:
    if needed > (total := total_memory()):
        raise InputError(
            f"{study.config_path}: the simulation needs {needed / 1e9:.1f} GB of memory and this machine or job has "
            f"{total / 1e9:.1f} GB. Shrink the box or lengthen the band's shortest period."
        )


def batch_of(study: Study, medium: Medium, requests: Sequence[Request], acceleration: bool, further: int = 0) -> Batch:
    """`further` are bytes for each event, of which most can wait on disk."""
    needed = sum(batch_memory(study, [request.run for request in requests])) + batch_width(len(requests)) * further
    return Batch(study, medium, requests, acceleration, needed > memory_budget())


def simulate_runs(
    study: Study,
    model: Perturbation | None,
    runs: Sequence[Run],
    stations: Sequence[Station],
    sampling_of: Callable[[Run], Sampling],
    label: str,
    acceleration: bool = False,
) -> Iterator[tuple[Run, np.ndarray]]:
    """In this process and in any model, as each batch ends. Nothing is kept but the mirrors."""
    if not runs:
        return
    planned = batches(study, runs)
    check_memory(study, planned)
    for run in (*runs, *force_runs(study, stations)):
        if not run.regional and not mirror_path(study, run).exists():
            record_mirror(study, run)
    medium = medium_of(study, model)
    for number, batch in enumerate(planned, 1):
        part = f"{label}: {len(batch)} event(s)" + (f", batch {number} of {len(planned)}" if len(planned) > 1 else "")
        requests = [Request(run, stations, sampling_of(run)) for run in batch]
        with task(part) as progress:
            motions = batch_of(study, medium, requests, acceleration).seismograms(progress)
        yield from zip(batch, motions, strict=True)
