"""Refuses a study that is too large for this machine, before anything is computed."""

import shutil
from collections.abc import Sequence

from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.support.errors import InputError
from boxtomo.wavefield.cpu.cost import solver_bytes
from boxtomo.wavefield.seismograms import Placement
from boxtomo.workflow.incident.solvers import incident_field
from boxtomo.workflow.simulation import check_memory, mirror_size, refuse_beyond_memory, resident_bytes
from boxtomo.workflow.study import OpenStudy


def check_size(study: OpenStudy, events: Sequence[Event], far: Sequence[Station] = ()) -> None:
    """The mesh is judged first, since even listing the mirror of a huge one takes gigabytes. `far` are
    the stations outside the box that will be heard."""
    refuse_beyond_memory(study, resident_bytes(study) + solver_bytes(study.domain.mesh, study.domain.relaxation, 1))
    runs = [study.run_of(event.name) for event in events if study.domain.placement(event) == Placement.TELESEISMIC]
    runs += study.force_runs(far)
    if not runs:
        return
    check_memory(study, [[max(runs, key=lambda run: run.mirror_end - run.start)]])
    needed = sum(mirror_size(study, run) for run in runs if not incident_field(study).path(run).exists())
    if needed > (free := shutil.disk_usage(study.folder).free):
        raise InputError(
            f"{study.folder}: the mirrors need {needed / 1e9:.1f} GB and its disk has {free / 1e9:.1f} GB free. "
            "Move the study, take fewer teleseisms or shrink the box."
            + f" The {len(far)} station(s) outside it take three mirrors each, unless outside.stations is false."
            * bool(far)
        )
