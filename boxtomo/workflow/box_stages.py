"""Simulations in the box as tasks, which go on from their checkpoints."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from boxtomo.earth.model import EarthModel
from boxtomo.execution.tasks import Executor, Task, Workload
from boxtomo.support.files import read_json, write_json
from boxtomo.support.memory import sharing_memory
from boxtomo.support.progress import task
from boxtomo.wavefield.checkpoint import Checkpoint
from boxtomo.wavefield.cpu.solver import batch_width
from boxtomo.wavefield.medium import Medium
from boxtomo.wavefield.seismograms import Run
from boxtomo.workflow.batch import Request
from boxtomo.workflow.simulation import batch_of, batches, check_memory, medium_of
from boxtomo.workflow.store.models import read_model, shared_model
from boxtomo.workflow.study import OpenStudy


def _interrupted_batches(study: OpenStudy, stage: Workload, pending: set[str]) -> Iterator[list[str]]:
    """They stay together, whatever batches this machine would choose."""
    for checkpoint in sorted(next(iter(stage.results.values())).parent.glob("*.checkpoint")):
        note = checkpoint.with_suffix(".json")
        stored = read_json(note) if note.exists() else {"results": {}}
        names = list(stored["results"])
        usable = pending.issuperset(names) and 0 < len(names) <= batch_width(len(names))
        if usable and all(stage.results[n] == study.store.resolve(stored["results"][n]) for n in names):
            pending.difference_update(names)
            yield names


def complete_simulations(
    study: OpenStudy, executor: Executor, stage: Workload, model: EarthModel, runs: Sequence[Run], held: int = 0
) -> set[str]:
    """`held` is as in `batches`."""

    def grouped(names: list[str]) -> list[list[str]]:
        pending = set(names)
        groups = list(_interrupted_batches(study, stage, pending))
        if pending:
            with sharing_memory(executor.neighbours):
                planned = batches(study, [run for run in runs if run.event.name in pending], executor.workers, held)
            check_memory(study, planned)
            groups += [[run.event.name for run in batch] for batch in planned]
        return groups

    inputs = stage.inputs | {"model": shared_model(study, model)}
    return study.complete(executor, replace(stage, inputs=inputs), grouped)


def task_model(study: OpenStudy, job: Task) -> EarthModel:
    return read_model(study, study.store.resolve(job.inputs["model"]))


def task_medium(study: OpenStudy, job: Task) -> Medium:
    return study.remembered(("medium", job.inputs["model"]), lambda: medium_of(study, task_model(study, job)))


def simulated(study: OpenStudy, job: Task, requests: Sequence[Request], acceleration: bool) -> Iterator[np.ndarray]:
    """[station, ZNE, time] for each event of a task. Its checkpoint goes once the caller has them all."""
    path, medium = study.store.resolve(job.checkpoint), task_medium(study, job)
    write_json(path.with_suffix(".json"), {"results": job.results})
    checkpoint = Checkpoint(path, 60 * study.config.execution.checkpoint_minutes)
    with task(job.label) as progress:
        motions = batch_of(study, medium, requests, acceleration).seismograms(progress, checkpoint)
    yield from motions
    path.unlink(missing_ok=True)
    path.with_suffix(".json").unlink(missing_ok=True)
