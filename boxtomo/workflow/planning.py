"""What a study will cost on this machine."""

import time
from dataclasses import dataclass, replace

import numpy as np

from boxtomo.support.memory import memory_budget
from boxtomo.support.threads import thread_count
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.cpu.cost import seconds_per_step, solver_bytes
from boxtomo.wavefield.cpu.solver import batch_width, instruction_set
from boxtomo.wavefield.medium import Medium, build_medium
from boxtomo.wavefield.meshing import global_elements
from boxtomo.wavefield.mirror import Mirror
from boxtomo.wavefield.seismograms import Run, recording
from boxtomo.workflow.schedule import step_of
from boxtomo.workflow.simulation import batch_memory, batches, medium_of, mirror_size, resident_bytes
from boxtomo.workflow.study import OpenStudy

_STAND_IN_WAVELENGTHS = 16.0  # the side of the box that is timed when the study's does not fit in memory
_TRIAL_ELEMENT_STEPS = 1.2e6
# Work beside the time steps, as measured at 40 s, in steps of one element and event in a full batch.
_SOLVER_SET_UP = 15.0  # per element
_VIRTUAL_FORCES = 0.09, 2.5e-4  # per mirror point: times the number of splines, and times its square
_MIRROR_SUM = 0.17  # per mirror point and spline
_PATH_AVERAGES = 8.0  # times that
_MODES = 9e10  # times the band's highest frequency (Hz) to the power 2.5
# What an update adds, in simulations of an event.
_ADJOINT = 1.4
_SOURCES = 24.0  # eight derivatives, about three times


@dataclass(frozen=True)
class Plan:
    elements: int
    element_width_km: float
    layer_depths_km: tuple[float, ...]
    time_step_s: float
    mirror_points: int
    mirror_compression: float
    unknowns: int
    regional_events: int
    teleseisms: int
    events_too_close: int
    stations: int
    instruction_set: str
    threads: int
    memory_bytes: int
    disk_bytes: int
    cpu_seconds: float
    """For one simulation of every event. N model updates take N + 1, and one more for each shortened step."""
    wall_seconds: float
    coarser_elements_km: tuple[tuple[float, float], ...] = ()
    """Each depth at which the mesh coarsens, and the elements' width just below it."""
    batch_events: int = 0
    mirror_cpu_seconds: float = 0.0
    """Spent once: the modes and every teleseism's mirror, unless another code makes those."""
    simulations: int = 0
    """Of every event, in a campaign of inversion.iterations updates."""
    campaign_cpu_seconds: float = 0.0
    """Eq. 7 of Clouzet et al. (2018), with the mode sums as its global simulations."""
    global_cpu_seconds: float = 0.0
    """Eq. 8: the same campaign by this solver in a mesh of the whole mantle, estimated from its number of elements."""
    outside_stations: int = 0
    """At which regional events are heard. Each counts as three mirrors."""


def _timed_medium(study: OpenStudy) -> tuple[Medium, np.ndarray]:
    """The study's own or a smaller stand-in, and the CPU and wall time that the study's takes to build."""
    domain = study.domain
    started = np.array([time.process_time(), time.perf_counter()])
    if (
        resident_bytes(study) + solver_bytes(domain.mesh, domain.relaxation, 1, domain.mirror.places.size)
        < memory_budget()
    ):
        medium = medium_of(study, study.starting_model)
    else:
        side, box = (
            float(np.degrees(_STAND_IN_WAVELENGTHS * domain.wavelength / domain.earth.radius)),
            domain.box,
        )
        small = replace(box, width_deg=min(side, box.width_deg), height_deg=min(side, box.height_deg))
        terrain, gravity = replace(domain.terrain, box=small), study.config.physics.gravity
        medium = build_medium(domain.mesh_for(terrain), terrain, None, domain.band, domain.relaxation, gravity)
    spent = np.array([time.process_time(), time.perf_counter()]) - started
    return medium, spent * domain.mesh.full_elements / medium.mesh.full_elements


def _step_seconds(study: OpenStudy, medium: Medium, width: int, teleseismic: bool) -> np.ndarray:
    """CPU and wall time of one step of one batch in the study's mesh."""
    steps = int(np.clip(_TRIAL_ELEMENT_STEPS / (width * medium.mesh.full_elements), 8, 60))
    places = Mirror.of(medium.mesh).places if teleseismic else None
    return (
        seconds_per_step(medium, width, steps, places).mean(axis=0)
        * study.domain.mesh.full_elements
        / medium.mesh.full_elements
    )


def _splines(study: OpenStudy, run: Run) -> int:
    return 0 if run.regional else TimeSplines.for_band(study.domain.band, run.start).count_until(run.mirror_end)


def make_plan(study: OpenStudy) -> Plan:
    """Times come from trial steps. A study without events gets its mesh and memory only."""
    domain = study.domain
    mesh, points = domain.mesh, domain.mirror.places.size
    medium, set_up = _timed_medium(study)
    runs = study.runs(study.events) if study.data_index.events else []
    planned = batches(study, runs) if runs else []
    kinds = [(batch_width(len(batch)), not all(run.regional for run in batch)) for batch in planned]
    rates = {kind: _step_seconds(study, medium, *kind) for kind in set(kinds)}
    unit = min(
        (rate / (mesh.full_elements * width) for (width, _), rate in rates.items()), key=sum, default=np.zeros(2)
    )

    seconds, everywhere = set_up * bool(runs), 0.0
    memory = resident_bytes(study) + solver_bytes(mesh, domain.relaxation, 1)
    whole_mantle = global_elements(domain.earth, domain.band.shortest, domain.resolution)
    for batch, kind in zip(planned, kinds, strict=True):
        needed, forces = batch_memory(study, batch)
        memory = max(memory, needed + (forces if needed + forces < memory_budget() else 0))
        samples, stride = recording(domain.band, batch, medium.time_step)
        counts = np.array([_splines(study, run) for run in batch])
        beside = _SOLVER_SET_UP * mesh.full_elements + points * np.sum(
            counts * (_VIRTUAL_FORCES[0] + _VIRTUAL_FORCES[1] * counts)
        )
        seconds += rates[kind] * samples * stride + unit * beside
        everywhere += unit[0] * whole_mantle * sum(run.end for run in batch) / medium.time_step

    mirrored = runs + study.force_runs(study.far_stations)
    regional, splines = sum(run.regional for run in runs), sum(_splines(study, run) for run in mirrored)
    summed = splines * (_PATH_AVERAGES if domain.has_path_averages else study.config.outside.solver == "modes")
    once = unit[0] * (_MIRROR_SUM * points * summed + bool(splines) * _MODES / domain.band.shortest**2.5)
    steps = [step_of(study, update + 1) for update in range(study.config.inversion.updates)]
    further = sum(
        (step.method != "kernels") * _ADJOINT if step.fields else _SOURCES * regional / (len(runs) or 1)
        for step in steps
    )
    simulations, depths = len(steps) + 1, (domain.earth.radius - mesh.layers.faces) / 1e3
    return Plan(
        elements=mesh.element_count,
        element_width_km=mesh.element_width(mesh.blocks[-1]) / 1e3,
        layer_depths_km=tuple(depths[::-1].round(1).tolist()),
        time_step_s=medium.time_step,
        mirror_points=points,
        mirror_compression=TimeSplines.for_band(domain.band).spacing / medium.time_step,
        unknowns=study.starting_model.coefficients.size,
        regional_events=regional,
        teleseisms=len(runs) - regional,
        events_too_close=len(study.data_index.events) - len(runs),
        stations=len(study.box_stations) if study.data_index.stations else 0,
        instruction_set=instruction_set(),
        threads=thread_count(),
        memory_bytes=memory,
        disk_bytes=sum(mirror_size(study, run) for run in mirrored),
        cpu_seconds=float(seconds[0]),
        wall_seconds=float(seconds[1]),
        coarser_elements_km=tuple(
            (float(depths[b.top_layer]), mesh.element_width(b) / 1e3) for b in mesh.blocks[-2::-1]
        ),
        batch_events=max(map(len, planned), default=0),
        mirror_cpu_seconds=float(once),
        simulations=simulations,
        campaign_cpu_seconds=float(once + (simulations + further) * seconds[0]),
        global_cpu_seconds=float((simulations + further) * everywhere),
        outside_stations=len(study.far_stations),
    )
