"""Runs a study's events through the box, batch by batch, recording each teleseism's mirror on first need."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import psutil

from boxtomo.campaign.holdings import file_stem
from boxtomo.campaign.study import Study
from boxtomo.data import asdf
from boxtomo.data.band import Sampling
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.model import Perturbation
from boxtomo.support.errors import BoxtomoError
from boxtomo.support.progress import task
from boxtomo.support.threads import thread_count
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.cost import medium_bytes, mirror_bytes, solver_bytes, virtual_force_bytes
from boxtomo.wavefield.medium import Medium, build_medium
from boxtomo.wavefield.seismograms import Run, box_seismograms, regional_forcing
from boxtomo.wavefield.solver import Forcing, batch_width
from boxtomo.wavefield.sources import MirrorRecord, virtual_sources

_SHARE_OF_FREE_MEMORY = 0.7
_INTERPRETER_BYTES = 250e6  # Python and its libraries


def medium_of(study: Study, perturbation: Perturbation | None) -> Medium:
    gravity = study.config.physics.gravity
    medium = build_medium(study.mesh, study.terrain, perturbation, study.band, study.relaxation, gravity)
    return replace(medium, time_step=study.config.mesh.time_step_s or medium.time_step)


def mirror_path(study: Study, run: Run) -> Path:
    count = study.mirror.places.size
    some = [values[:: count // 500 + 1] for values in study.mirror.positions]
    return study.cache_path("mirrors", file_stem(run.event.name), run, study.outside_inputs, count, some)


def mirror_size(study: Study, run: Run) -> int:
    return (
        0 if run.regional else mirror_bytes(study.mirror, TimeSplines.for_band(study.band, run.start), run.mirror_end)
    )


def record_mirrors(study: Study, runs: Sequence[Run]) -> None:
    missing = [run for run in runs if not run.regional and not mirror_path(study, run).exists()]
    if not missing:
        return
    outside, (points, radii) = study.outside, study.mirror.positions
    positions = np.column_stack([*geometry.to_geographic(points), study.earth.radius - radii])
    with task(f"Mirrors of {len(missing)} teleseism(s)") as progress:
        for number, run in enumerate(missing, 1):
            record = outside.record_mirror(run.event, study.mirror, run.start, run.mirror_end)
            about = {"splines": asdict(record.splines), "box": asdict(study.box)}
            asdf.write_arrays(
                mirror_path(study, run), run.event, about, coefficients=record.coefficients, positions=positions
            )
            del record
            progress(number / len(missing))


def forcing_of(study: Study, medium: Medium, run: Run, on_disk: bool) -> Forcing:
    if run.regional:
        return regional_forcing(medium, study.band, run)
    coefficients, about = asdf.read_array(mirror_path(study, run), "coefficients")
    record = MirrorRecord(TimeSplines(**about["splines"]), coefficients)
    if not on_disk:
        return virtual_sources(medium, study.mirror, run.event.name, record)
    with tempfile.TemporaryFile(dir=study.folder / "cache") as scratch:  # the mapping outlives the file's name
        out = np.memmap(scratch, np.float32, "w+", shape=coefficients.shape)
        return virtual_sources(medium, study.mirror, run.event.name, record, out)


def memory_budget() -> float:
    """What this process may hold in all."""
    return _SHARE_OF_FREE_MEMORY * psutil.virtual_memory().available + psutil.Process().memory_info().rss


def resident_bytes(study: Study) -> int:
    """Held whatever the batch."""
    return int(_INTERPRETER_BYTES) + medium_bytes(study.mesh, study.terrain.ellipticity)


def batch_memory(study: Study, batch: Sequence[Run]) -> tuple[int, int]:
    """Bytes that a batch needs, and those of its virtual forces, which can wait on disk."""
    sizes = [mirror_size(study, run) for run in batch]
    stepping = solver_bytes(study.mesh, study.relaxation, len(batch), any(sizes) * study.mirror.places.size)
    preparing = any(sizes) * (max(sizes) + virtual_force_bytes(study.mirror, thread_count()))
    return resident_bytes(study) + max(stepping, preparing), sum(sizes)


def batches(study: Study, runs: Sequence[Run]) -> list[list[Run]]:
    """As wide as the processor and the free memory allow, with runs of like length together."""
    ordered = sorted(runs, key=lambda run: (run.start - run.end, run.event.name))
    width = batch_width(len(ordered))
    while width > 1 and batch_memory(study, ordered[:width])[0] > memory_budget():
        width //= 2
    return [ordered[first : first + width] for first in range(0, len(ordered), width)]


def check_memory(study: Study, planned: Sequence[Sequence[Run]]) -> None:
    needed, total = max(batch_memory(study, batch)[0] for batch in planned), psutil.virtual_memory().total
    if needed > total:
        raise BoxtomoError(
            f"{study.config_path}: the simulation needs {needed / 1e9:.0f} GB of memory and this machine has "
            f"{total / 1e9:.0f} GB. Shrink the box or lengthen the band's shortest period."
        )


def simulate_runs(
    study: Study,
    model: Perturbation | None,
    runs: Sequence[Run],
    stations: Sequence[Station],
    sampling_of: Callable[[Run], Sampling],
    label: str,
    acceleration: bool = False,
) -> Iterator[tuple[Run, np.ndarray]]:
    """Band-passed seismograms [station, ZNE, time], as each batch ends."""
    if not runs:
        return
    planned = batches(study, runs)
    check_memory(study, planned)
    record_mirrors(study, runs)
    medium = medium_of(study, model)
    for number, batch in enumerate(planned, 1):
        with task(
            f"{label}: {len(batch)} event(s)" + (f", batch {number} of {len(planned)}" if len(planned) > 1 else "")
        ) as progress:
            on_disk = sum(batch_memory(study, batch)) > memory_budget()
            forcings = [forcing_of(study, medium, run, on_disk) for run in batch]
            targets = [sampling_of(run) for run in batch]
            seismograms = box_seismograms(
                medium, study.band, batch, forcings, stations, targets, progress, acceleration
            )
        del forcings
        yield from zip(batch, seismograms, strict=True)
