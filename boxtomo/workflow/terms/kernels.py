"""The equations that each event, and the dispersion maps, add to an update."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import overload

import numpy as np

from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.model import EarthModel
from boxtomo.execution.completing import Workload, complete, is_whole
from boxtomo.execution.tasks import Executor, Task
from boxtomo.inversion.equations import Equations, event_equations
from boxtomo.inversion.gauss_newton import LinearProblem
from boxtomo.inversion.nact import CouplingKernels
from boxtomo.inversion.paths import KernelEarth, PathKernel
from boxtomo.inversion.pava import PathAverageKernels
from boxtomo.measure.fit import PacketFit
from boxtomo.modes.in_band import BandAcceleration, in_band
from boxtomo.support.files import file_stem
from boxtomo.support.keys import digest, loose_digest
from boxtomo.support.memory import memory_budget
from boxtomo.workflow.config import StepSettings
from boxtomo.workflow.history import State
from boxtomo.workflow.schedule import step_band
from boxtomo.workflow.store.models import model_folder, read_model, shared_model
from boxtomo.workflow.study import Study
from boxtomo.workflow.terms.dispersion import dispersion_weight
from boxtomo.workflow.terms.measuring import accepted_in, in_step, task_details, task_event, thresholds
from boxtomo.workflow.terms.observations import measurement_sampling

_SHARE_OF_MEMORY = 0.5


class Kernels:
    """About one model: PAVA for short paths, and NACT for the others."""

    def __init__(self, study: Study, model: EarthModel) -> None:
        shifts = study.band_modes, study.shift_weights[in_band(study.modes, study.band)]
        self.study, self.earth = study, KernelEarth.about(model, study.features, shifts, study.globe, study.wavelength)
        self.pava, self.nact = PathAverageKernels(self.earth), CouplingKernels(self.earth)

    def equations(
        self,
        event: Event,
        stations: Sequence[Station],
        fits: Sequence[PacketFit],
        step: StepSettings,
        spacing: float,
        delay: float = 0.0,
    ) -> Equations:
        """`spacing` is that of the packets' samples, and `delay` that of the event after their time zero, in s."""
        study = self.study
        waves = BandAcceleration(study.band_modes, event, study.band, step_band(step), delay)

        def kernel_of(number: int, own: list[PacketFit]) -> PathKernel:
            distance_deg = np.degrees(geometry.distance(event.point, stations[number].point))
            theory = self.nact if distance_deg > study.config.inversion.nact_beyond_deg else self.pava
            return theory.path(waves, stations[number], own, spacing)

        return event_equations(self.earth.model.basis, fits, kernel_of)


def kernels_task(study: Study, task: Task) -> None:
    model, step = task.inputs["model"], StepSettings.model_validate(task.inputs["step"])
    kernels = study.remembered(("kernels", model), lambda: Kernels(study, read_model(study, study.folder / model)))
    for name, result in task.results.items():
        measured = task_event(study, task, name, step)
        event, fits = measured.observed, accepted_in(study, measured.fits, step)
        spacing = measurement_sampling(study, event.run).step
        kernels.equations(event.origin, event.stations, fits, step, spacing, event.delay).save(study.folder / result)


@dataclass(frozen=True, eq=False)
class StoredEquations(Sequence[Equations]):
    """As many as fit are held in memory. The others are read whenever they are needed."""

    paths: list[Path]
    held: list[Equations]

    @classmethod
    def of(cls, paths: list[Path]) -> "StoredEquations":
        fitting = np.cumsum([path.stat().st_size for path in paths]) < _SHARE_OF_MEMORY * memory_budget()
        return cls(paths, [Equations.load(path) for path in paths[: fitting.sum()]])

    def __len__(self) -> int:
        return len(self.paths)

    @overload
    def __getitem__(self, index: int) -> Equations: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Equations]: ...
    def __getitem__(self, index: int | slice) -> Equations | Sequence[Equations]:
        if isinstance(index, slice):
            return StoredEquations(self.paths[index], [])
        return self.held[index] if 0 <= index < len(self.held) else Equations.load(self.paths[index])


def map_equations(study: Study, model: EarthModel, step: StepSettings) -> Path:
    assert study.curves is not None
    weight = dispersion_weight(study, step)
    path = model_folder(study, model) / "kernels" / f"dispersion-{loose_digest(study.curves, model.basis, weight)}.npz"
    if not is_whole(path):
        study.curves.equations(model, weight).save(path)
    return path


def linear_problem(
    study: Study, executor: Executor, state: State, step: StepSettings, label: str, held_out: bool = False
) -> LinearProblem:
    """Of the inverted events that have an accepted packet in this step, and the maps; or of the held-out events."""
    model, limits, paths, details = study.inverted(state.model, step), thresholds(study), {}, {}
    folder = model_folder(study, model) / "kernels"
    choice = step.model_dump(mode="json", include={"periods_s", "components", "misfit"})
    settings = limits, loose_digest(model.basis), choice, study.config.inversion.nact_beyond_deg
    for event in state.measured:
        wanted = event.observed.held_out == held_out
        if event.synthetics and wanted and not all(fit.rejection(limits) for fit in in_step(study, event, step)):
            details[event.name] = task_details(study, event.observed, event.synthetics)
            paths[event.name] = folder / f"{file_stem(event.name)}-{digest(details[event.name], settings)}.npz"
    study.ensure_outside()
    inputs = {"model": shared_model(study, model), "step": choice}
    done = complete(study, executor, Workload("kernels", label, paths, inputs, details)) if paths else set()
    events = [name for name in paths if name in done]
    found = [paths[name] for name in events]
    if not held_out and dispersion_weight(study, step):
        found.append(map_equations(study, model, step))
    return LinearProblem(StoredEquations.of(found), study.freedom(model, step), events)
