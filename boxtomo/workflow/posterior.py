"""Draws of the posterior, which a run stores with its last update of Vs or xi. The maps' mask is made from them."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from boxtomo.inversion.objective import Objective
from boxtomo.inversion.resolution import Responses, responses
from boxtomo.support.errors import DamagedFileError
from boxtomo.support.files import read_arrays, write_arrays
from boxtomo.support.progress import log, task
from boxtomo.workflow.config import StepSettings
from boxtomo.workflow.history import History
from boxtomo.workflow.provenance import keeping_log
from boxtomo.workflow.schedule import stored_step

_WITHOUT_DRAWS = "The maps are masked by their paths until you run boxtomo resolution."


def _inverts_speeds(step: StepSettings) -> bool:
    return not {"vs", "xi", "vsh"}.isdisjoint(step.fields)


def _write_draws(history: History, objective: Objective) -> None:
    """Solves an update's linear problem for random models and noise. Its kernels and synthetics are in the cache."""
    problem = objective.at().linear_problem()
    basis = problem.prior_sqrt.model.basis
    with task("Resolution, for the mask"):
        no_tests = np.zeros((*basis.shape, 1))
        draws = responses(problem, objective.stage.damping, no_tests, history.study.config.resolution.samples)
    knots = basis.with_fields(()).shape[0]  # other fields have their say, but are not kept
    write_arrays(
        history.iterations.path(objective.stage.update, "posterior"),
        prior=draws.prior[:knots].astype(np.float32),
        posterior=draws.posterior[:knots].astype(np.float32),
    )


@contextmanager
def storing_posterior(history: History) -> Iterator[Callable[[Objective], None]]:
    """Yields a function that takes the objective of each update that is made, and ends by storing the last one's draws.

    An update by the adjoint method has no kernels, and gets no draws. A failure costs only the draws.
    """
    latest: deque[Objective] = deque(maxlen=1)

    def note(objective: Objective) -> None:
        if _inverts_speeds(objective.stage.step):
            latest.append(objective)

    yield note
    if not latest or latest[0].stage.step.method == "adjoint":
        return
    with keeping_log(history.iterations.path(latest[0].stage.update, "log")):
        try:
            _write_draws(history, latest[0])
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            log.warning(
                "The run is complete, but its resolution could not be estimated (%s). %s", cause, _WITHOUT_DRAWS
            )


def read_draws(history: History, iteration: int) -> Responses | None:
    """Returns the draws of the update that last changed Vs or xi by this iteration, if it has any."""
    iterations = history.iterations
    for number in (number for number in iterations.numbers[::-1] if 0 < number <= iteration):
        summary = iterations.summary(number)
        if summary["step_length"] and _inverts_speeds(stored_step(summary)):
            if not (path := iterations.path(number, "posterior")).exists():
                return None
            try:
                stored = read_arrays(path)
            except DamagedFileError as error:
                log.warning("%s %s", error, _WITHOUT_DRAWS)
                return None
            # A later change of the splines leaves the draws without their basis.
            if stored["prior"].shape[:2] != history.model(iteration).basis.with_fields(()).shape:
                return None
            return Responses(np.empty(0), stored["prior"], stored["posterior"])
    return None
