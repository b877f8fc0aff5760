"""The model that an update aims for, by each method."""

from pathlib import Path

import numpy as np

from boxtomo.earth.model import EarthModel
from boxtomo.execution.tasks import Executor
from boxtomo.inversion.equations import Equations
from boxtomo.inversion.gauss_newton import LinearProblem
from boxtomo.inversion.partitioned import combined_step
from boxtomo.inversion.quasi_newton import MEMORY, Point, plain_step
from boxtomo.support.errors import BoxtomoError, InputError
from boxtomo.support.keys import digest
from boxtomo.support.progress import task
from boxtomo.workflow.config import StepSettings
from boxtomo.workflow.history import History, State
from boxtomo.workflow.schedule import further_priors, step_of
from boxtomo.workflow.study import Study
from boxtomo.workflow.terms.dispersion import dispersion_weight
from boxtomo.workflow.terms.gradients import exact_gradients
from boxtomo.workflow.terms.kernels import linear_problem, map_equations

_LARGEST_UPDATES = 0.15, 1.5  # of the elastic fields and of dlnQ, beyond which no linearisation holds


def step_path(history: History, iteration: int, kind: str) -> Path:
    step = step_of(history.study, iteration)
    return history.path(iteration, f"{kind}-{digest(step.model_dump() | further_priors(history.study, step))}.npz")


def _no_packets(study: Study, update: int) -> InputError:
    return InputError(
        f"{study.config_path}: step {update} of inversion.schedule leaves no accepted wavepacket. "
        "Widen its data, components or periods_s."
    )


def update_problem(study: Study, executor: Executor, state: State, step: StepSettings, update: int) -> LinearProblem:
    problem = linear_problem(study, executor, state, step, f"Kernels for update {update}")
    if not problem.equations:
        raise _no_packets(study, update)
    return problem


def _earlier_points(history: History, iteration: int) -> list[Point]:
    """Of the updates just before this one that had the same step."""
    points: list[Point] = []
    for earlier in range(iteration - 1, max(0, iteration - 1 - MEMORY), -1):
        path = step_path(history, earlier, "gradient")
        if step_of(history.study, earlier) != step_of(history.study, iteration) or not path.exists():
            break
        points.insert(0, Point.load(path))
    return points


def _exact_update(history: History, executor: Executor, state: State, step: StepSettings, iteration: int) -> np.ndarray:
    study, model, damping = history.study, history.study.inverted(state.model, step), step.data_error
    assert damping
    observed = [event.observed for event in state.measured if event.synthetics]
    descents, misfit = exact_gradients(study, executor, observed, model, step, f"Gradient for update {iteration}")
    descent = sum(descents.values(), np.zeros(model.basis.shape))
    if dispersion_weight(study, step):
        maps = Equations.load(map_equations(study, model, step))
        descent, misfit = descent + maps.gradient()[..., 0], misfit + maps.squares[0]
    if not misfit:
        raise _no_packets(study, iteration)
    freedom = study.freedom(model, step)
    white = freedom.white(model.coefficients)

    def whitened(values: np.ndarray) -> np.ndarray:
        return freedom.root_transposed(values[..., None]).ravel()

    kept = {name: whitened(own).astype(np.float32) for name, own in descents.items() if step.method == "combined"}
    here = Point(white, damping**2 * white - whitened(descent), kept)
    here.save(step_path(history, iteration, "gradient"))
    points = [*_earlier_points(history, iteration), here]
    if step.method == "adjoint":
        return freedom.root(plain_step(points, misfit, damping)[:, None])[..., 0]
    problem = update_problem(study, executor, state, step, iteration)
    with task(f"Model update {iteration}"):
        return freedom.root(combined_step(points, problem, damping)[:, None])[..., 0]


def proposed_model(history: History, executor: Executor, state: State, iteration: int) -> EarthModel:
    study, step = history.study, step_of(history.study, iteration)
    model = study.inverted(state.model, step)
    if step.method == "kernels":
        problem = update_problem(study, executor, state, step, iteration)
        assert step.data_error
        with task(f"Model update {iteration}"):
            update = problem.models(model.coefficients, [step.data_error])[0][..., 0] - model.coefficients
    else:
        update = _exact_update(history, executor, state, step, iteration)
    if not np.isfinite(update).all():
        raise BoxtomoError("The model update is not finite. Check wavepackets.csv for packets with extreme weights.")
    largest = np.take(_LARGEST_UPDATES, model.basis.knot_fields == "q")[:, None]
    return model.with_coefficients(model.coefficients + update / max(1.0, np.abs(update / largest).max()))
