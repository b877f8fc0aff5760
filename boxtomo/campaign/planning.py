"""What a study will cost on this machine."""

from dataclasses import dataclass, replace

import numpy as np

from boxtomo.campaign.simulation import batch_memory, batches, medium_of, memory_budget, mirror_size
from boxtomo.campaign.study import Study
from boxtomo.support.threads import thread_count
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.cost import seconds_per_element_step, solver_bytes
from boxtomo.wavefield.medium import build_medium
from boxtomo.wavefield.solver import instruction_set, lane_count

_TIMED_BOX_WAVELENGTHS = 4.0  # too large for a cache, and quick to time
_MIRROR_NODE_COST = 1 / 80  # of an element's step: the virtual forces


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


def make_plan(study: Study) -> Plan:
    """Times come from a short run on a small mesh. A study without events gets its mesh and memory only."""
    mesh, gravity = study.mesh, study.config.physics.gravity
    side = float(np.degrees(_TIMED_BOX_WAVELENGTHS * study.wavelength / study.earth.radius))
    small = replace(study.box, width_deg=min(side, study.box.width_deg), height_deg=min(side, study.box.height_deg))
    sample = build_medium(study.mesh_for(small), study.earth, None, study.relaxation, gravity)
    fits_in_memory = solver_bytes(mesh, study.relaxation, 1, False) < memory_budget()
    time_step = (medium_of(study, study.starting_model) if fits_in_memory else sample).time_step

    runs = study.runs(study.events) if study.holdings.events else []
    planned = batches(study, runs) if runs else []
    rates = {
        lanes: np.median(seconds_per_element_step(sample, lanes, 3), axis=0)
        for lanes in {lane_count(len(b)) for b in planned}
    }
    seconds, memory = np.zeros(2), solver_bytes(mesh, study.relaxation, 1, False)
    for batch in planned:
        needed, forces = batch_memory(study, batch)
        memory = max(memory, needed + (forces if needed + forces < memory_budget() else 0))
        elements = mesh.element_count + bool(forces) * _MIRROR_NODE_COST * mesh.mirror.nodes.size
        seconds += rates[lane_count(len(batch))] * elements * max(run.end - run.start for run in batch) / time_step
    regional = sum(run.regional for run in runs)
    return Plan(
        elements=mesh.element_count,
        element_width_km=mesh.element_width / 1e3,
        layer_depths_km=tuple(((study.earth.radius - mesh.edges[2][::-1]) / 1e3).round(1).tolist()),
        time_step_s=time_step,
        mirror_points=mesh.mirror.nodes.size,
        mirror_compression=TimeSplines.for_band(study.band).spacing / time_step,
        unknowns=study.starting_model.coefficients.size,
        regional_events=regional,
        teleseisms=len(runs) - regional,
        events_too_close=len(study.holdings.events) - len(runs),
        stations=len(study.box_stations) if study.holdings.stations else 0,
        instruction_set=instruction_set(),
        threads=thread_count(),
        memory_bytes=memory,
        disk_bytes=sum(mirror_size(study, run) for run in runs),
        cpu_seconds=float(seconds[0]),
        wall_seconds=float(seconds[1]),
    )
