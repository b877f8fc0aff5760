"""The choice of damping, and the resolution of a model. Neither needs a simulation that `run` has not made."""

from dataclasses import dataclass

import numpy as np

from boxtomo.earth.model import EarthModel
from boxtomo.execution.tasks import Executor
from boxtomo.inversion import resolution
from boxtomo.inversion.l_curve import corner_index
from boxtomo.support.errors import InputError
from boxtomo.support.progress import task
from boxtomo.workflow.config import StepSettings
from boxtomo.workflow.history import History, State
from boxtomo.workflow.loop import check_inversion, ready_events, state_at
from boxtomo.workflow.parametrisation import variabilities
from boxtomo.workflow.proposals import update_problem
from boxtomo.workflow.schedule import step_of, stored_step
from boxtomo.workflow.study import Study
from boxtomo.workflow.terms.kernels import linear_problem

_DAMPING_FACTORS = 2.0 ** np.arange(-3, 6.1, 0.5)
_TOLERANCE = 0.01
_CELL_LENGTHS, _CELL_KNOTS = 2.5, 2.0  # a checkerboard's cells span so many correlation lengths and knots, or more


def _measured_history(study: Study) -> History:
    check_inversion(study)
    if not (history := History.for_inputs(study)).count:
        raise InputError(
            f"{study.folder}: nothing has been measured with these data and settings. Start boxtomo run first; "
            "--iterations 0 is enough."
        )
    return history


def _state(history: History, executor: Executor, iteration: int) -> State:
    return state_at(history, executor, ready_events(history.study, executor), iteration)


@dataclass(frozen=True)
class LCurve:
    """What the next update would give for each damping, if the problem were linear."""

    update: int
    data_errors: tuple[float, ...]
    misfits: tuple[float, ...]
    """The weighted mean of the squared residuals of the accepted packets, with the dispersion maps' share."""
    model_norms: tuple[float, ...]
    """The distance from the starting model, in the prior's standard deviations."""
    held_out_misfits: tuple[float, ...]
    """Empty if no event is held out."""

    @property
    def corner(self) -> float:
        """The damping at which the curve bends most, in logarithms that are scaled to span the same range."""
        return self.data_errors[corner_index(self.misfits, self.model_norms)]

    @property
    def best_held_out(self) -> float | None:
        """The damping that predicts the held-out events best."""
        return self.data_errors[int(np.argmin(self.held_out_misfits))] if self.held_out_misfits else None


def l_curve(study: Study, executor: Executor) -> LCurve:
    history = _measured_history(study)
    update, state = history.count, _state(history, executor, history.count - 1)
    if not (step := step_of(study, update)).fields:
        raise InputError(f"{study.config_path}: update {update} inverts sources, and has no L-curve. Make it first.")
    current = study.inverted(state.model, step).coefficients
    problem = update_problem(study, executor, state, step, update)
    held_out = linear_problem(study, executor, state, step, "Kernels of the held-out events", held_out=True)
    dampings = tuple(float(f"{factor * study.config.inversion.data_error:.2g}") for factor in _DAMPING_FACTORS)
    with task("L-curve"):
        models, norms = problem.models(current, dampings, _TOLERANCE)
        own, others = (
            tuple(part.predicted_misfits(models - current[..., None]).tolist()) if part.equations else ()
            for part in (problem, held_out)
        )
    return LCurve(update, dampings, own, tuple(norms.tolist()), others)


@dataclass(frozen=True, eq=False)
class Test:
    """Coefficients [knot, spline, model] that went in and that came back."""

    splines: np.ndarray  # the radial one of each model
    given: np.ndarray
    recovered: np.ndarray


@dataclass(frozen=True, eq=False)
class Appraisal:
    """Lists are by parameter."""

    update: int
    model: EarthModel
    cells: list[float]  # m
    checkerboards: list[Test]
    spikes: list[Test]
    deviations: list[float]  # of the prior
    draws: resolution.Responses

    def remaining_deviation(self, points: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """[parameter, point, depth]: the posterior's over the prior's, and one where nothing is inverted.

        The draws' shrinking is far less noisy than their spread.
        """
        lateral, radial = self.model.basis.lateral_at(points), self.model.basis.radial.at(depths)
        before, after = (
            np.transpose([np.linalg.norm(lateral @ (weights @ draws), axis=-1) for weights in radial])
            for draws in (self.draws.prior, self.draws.posterior)
        )
        return np.minimum((after + 1e-30) / (before + 1e-30), 1).reshape(-1, len(points), depths.size)


def appraised_update(history: History) -> tuple[int, StepSettings] | None:
    """The last update of Vs or xi, with its step; before any, the next if that is one."""
    made = [stored_step(summary) for summary in history.summaries()[1:]]
    candidates = [*list(enumerate(made, 1))[::-1], (len(made) + 1, step_of(history.study, len(made) + 1))]
    return next((pair for pair in candidates if {"vs", "xi", "vsh"} & set(pair[1].fields)), None)


def appraise(study: Study, executor: Executor) -> Appraisal:
    """With the kernels and the damping of that update."""
    history, settings = _measured_history(study), study.config.resolution
    if not (appraised := appraised_update(history)):
        raise InputError(
            f"{study.config_path}: no update inverts Vs or xi, which is what is appraised. Make one first."
        )
    update, step = appraised
    state = _state(history, executor, update - 1)
    problem = update_problem(study, executor, state, step, update)
    basis, model = problem.freedom.model.basis, state.model.with_fields(())
    priors, radius = variabilities(study.config.inversion, study.wavelength), study.earth.radius
    cells = [
        1e3 * given if given else max(_CELL_LENGTHS * prior.horizontal_length, _CELL_KNOTS * splines.finest * radius)
        for given, prior, splines in zip(
            (settings.vs_cell_km, settings.xi_cell_km), priors, model.basis.lateral, strict=True
        )
    ]
    nearest = np.unique([np.abs(basis.radial.centres - 1e3 * depth).argmin() for depth in settings.spike_depths_km])
    given = [resolution.checkerboards(basis, study.box, n, cell / radius) for n, cell in enumerate(cells)]
    given += [resolution.spikes(basis, study.box, n, cell / radius, nearest.tolist()) for n, cell in enumerate(cells)]
    assert step.data_error
    with task("Resolution"):
        found = resolution.responses(problem, step.data_error, np.concatenate(given, axis=-1), settings.samples)
    # Other fields that the step inverts have their say, but are not shown.
    knots = model.basis.shape[0]
    given, found = [own[:knots] for own in given], resolution.Responses(*(own[:knots] for own in vars(found).values()))
    parts = np.split(found.recovered, np.cumsum([models.shape[-1] for models in given])[:-1], axis=-1)
    tests = list(map(Test, [np.arange(len(basis.radial))] * 2 + [nearest] * 2, given, parts))
    return Appraisal(update, model, cells, tests[:2], tests[2:], [prior.deviation for prior in priors], found)
