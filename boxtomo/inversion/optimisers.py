"""The three ways to a model update, and the line search along it. They know no kind of data."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from boxtomo.earth.model import EarthModel
from boxtomo.inversion.gauss_newton import LinearProblem
from boxtomo.inversion.objective import ObjectiveValue
from boxtomo.inversion.partitioned import combined_step
from boxtomo.inversion.quasi_newton import Point, plain_step
from boxtomo.support.errors import BoxtomoError
from boxtomo.support.progress import log

STEP_LENGTHS = (1.0, 0.5, 0.2)
_LARGEST_UPDATES = 0.15, 1.5  # of the elastic fields and of dlnQ, beyond which no linearisation holds


def _updated(model: EarthModel, update: np.ndarray) -> EarthModel:
    if not np.isfinite(update).all():
        raise BoxtomoError("The model update is not finite. Check wavepackets.csv for packets with extreme weights.")
    largest = np.take(_LARGEST_UPDATES, model.basis.knot_fields == "q")[:, None]
    return model.with_coefficients(model.coefficients + update / max(1.0, np.abs(update / largest).max()))


def gauss_newton_model(value: ObjectiveValue, problem: LinearProblem) -> EarthModel:
    """Returns the minimum of the linearised objective: Clouzet et al. (2018), eq. 11."""
    current = value.model.coefficients
    return _updated(value.model, problem.models(current, [value.objective.stage.damping])[0][..., 0] - current)


def gradient_point(value: ObjectiveValue, by_group: bool) -> Point:
    """Returns the whitened model and half the objective's exact gradient there.

    With `by_group`, each group whose Jacobian is approximate keeps its own part, from which that is corrected.
    """
    prior_sqrt = value.objective.prior_sqrt
    descents = {key: gradient / -2 for key, gradient in value.gradients().items()}
    total = sum(descents.values(), np.zeros(value.whitened.size))
    parts = {
        group: (prior_sqrt.operator.T @ descent).astype(np.float32)
        for (term, group), descent in descents.items()
        if by_group and value.evaluations[term].approximate
    }
    return Point(
        value.whitened, value.objective.stage.damping**2 * value.whitened - prior_sqrt.operator.T @ total, parts
    )


def quasi_newton_model(value: ObjectiveValue, points: Sequence[Point], problem: LinearProblem | None) -> EarthModel:
    """Returns the model after an L-BFGS step from the last of the points, with the Hessian of `problem` if given."""
    damping = value.objective.stage.damping
    step = combined_step(points, problem, damping) if problem else plain_step(points, value.misfit, damping)
    return _updated(value.model, value.objective.prior_sqrt.times(step[:, None])[..., 0])


def trial_model(current: EarthModel, proposal: EarthModel, length: float) -> EarthModel:
    """Returns the model that lies this fraction of the way to a proposal, before its crust is fitted."""
    start = current.with_fields(proposal.basis.names, proposal.basis).coefficients
    return replace(proposal, coefficients=start + length * (proposal.coefficients - start), crust_change=None)


def line_search(
    value: ObjectiveValue, model_at: Callable[[float], EarthModel], with_prior: bool
) -> tuple[EarthModel, float] | None:
    """Returns the first of ever shorter steps that lowers the objective, and its length; or None if none does."""
    for length in STEP_LENGTHS:
        trial = value.objective.at(model_at(length))
        before, after = value.compared_with(trial, with_prior)
        if after < before:
            return trial.model, length
        log.info("A step of %g raises the misfit by %.2g%%, and is not taken.", length, 100 * (after / before - 1))
    return None
