"""Simulations in the box as tasks, which go on from their checkpoints."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from boxtomo.campaign.execution.stages import Stage, complete
from boxtomo.campaign.execution.tasks import Executor, Task
from boxtomo.campaign.simulation import batches, check_memory, medium_of, simulate_batch
from boxtomo.campaign.stored_models import read_model, shared_model
from boxtomo.campaign.study import Study
from boxtomo.data.band import Sampling
from boxtomo.earth.model import EarthModel
from boxtomo.support.files import digest, read_json, write_json
from boxtomo.support.memory import sharing_memory
from boxtomo.wavefield.checkpoint import Checkpoint
from boxtomo.wavefield.seismograms import Run
from boxtomo.wavefield.solver import batch_width


def _interrupted_batches(study: Study, stage: Stage, pending: set[str]) -> Iterator[list[str]]:
    """They stay together, whatever batches this machine would choose."""
    for checkpoint in sorted(next(iter(stage.results.values())).parent.glob("*.checkpoint")):
        note = checkpoint.with_suffix(".json")
        stored = read_json(note) if note.exists() else {"results": {}}
        names = list(stored["results"])
        usable = pending.issuperset(names) and 0 < len(names) <= batch_width(len(names))
        if usable and all(stage.results[n] == study.folder / stored["results"][n] for n in names):
            pending.difference_update(names)
            yield names


def complete_simulations(
    study: Study, executor: Executor, stage: Stage, model: EarthModel, runs: Sequence[Run]
) -> set[str]:
    def grouped(names: list[str]) -> list[list[str]]:
        pending = set(names)
        groups = list(_interrupted_batches(study, stage, pending))
        if pending:
            with sharing_memory(executor.neighbours):
                planned = batches(study, [run for run in runs if run.event.name in pending], executor.workers)
            check_memory(study, planned)
            groups += [[run.event.name for run in batch] for batch in planned]
        return groups

    inputs = stage.inputs | {"model": shared_model(study, model), "stations": digest(study.box_stations)}
    return complete(study, executor, replace(stage, inputs=inputs), grouped)


def simulated(
    study: Study, task: Task, sampling_of: Callable[[Run], Sampling], acceleration: bool
) -> Iterator[tuple[Run, np.ndarray]]:
    """[station of the box, ZNE, time] for each event of a task. Its checkpoint goes once the caller has them all."""
    name, runs = task.inputs["model"], [study.run_of(event) for event in task.results]
    medium = study.remembered(("medium", name), lambda: medium_of(study, read_model(study, study.folder / name)))
    path = study.folder / task.checkpoint
    write_json(path.with_suffix(".json"), {"results": task.results})
    checkpoint = Checkpoint(path, 60 * study.config.execution.checkpoint_minutes)
    targets = [sampling_of(run) for run in runs]
    motions = simulate_batch(study, medium, runs, study.box_stations, targets, task.label, acceleration, checkpoint)
    yield from zip(runs, motions, strict=True)
    path.unlink(missing_ok=True)
    path.with_suffix(".json").unlink(missing_ok=True)
