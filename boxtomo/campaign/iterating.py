"""Brings a study to a number of model updates, doing only what is missing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from boxtomo.campaign.execution.tasks import Executor
from boxtomo.campaign.history import History, score_of
from boxtomo.campaign.measuring import Measured, equations, measure, thresholds
from boxtomo.campaign.mirrors import with_mirrors
from boxtomo.campaign.observations import Observed, nothing_to_invert, observe, with_shared_weights
from boxtomo.campaign.provenance import keeping_log
from boxtomo.campaign.stored_models import read_model, write_model
from boxtomo.campaign.study import Study
from boxtomo.earth.model import EarthModel
from boxtomo.inversion.gauss_newton import gauss_newton_model
from boxtomo.support.errors import BoxtomoError
from boxtomo.support.progress import log, task

STEP_LENGTHS = (1.0, 0.5, 0.2)
_LARGEST_UPDATE = 0.15  # of dlnVs or dlnxi, beyond which no linearisation holds


@dataclass(frozen=True)
class _State:
    model: EarthModel
    measured: list[Measured]


def iterate(study: Study, executor: Executor, updates: int) -> None:
    history = History.for_inputs(study)
    done = history.count - 1
    if done >= updates:
        history.mark_latest()
        return
    with keeping_log(history.path(done + 1, "log.txt")):
        observed, model = _ready(study, executor, observe(study, executor)), history.model()
        state = _State(model, measure(study, executor, observed, model, f"Iteration {max(done, 0)}"))
        fits = [fit for event in state.measured if not event.observed.held_out for fit in event.fits]
        if all(reasons := [fit.rejection(thresholds(study)) for fit in fits]):
            raise nothing_to_invert(study, reasons or ["every usable event is held out or set aside"])
        if done < 0:
            _record(history, executor, 0, state, None)
    for iteration in range(max(done, 0) + 1, updates + 1):
        with keeping_log(history.path(iteration, "log.txt")):
            proposal = history.path(iteration, "proposal.npz")
            if not proposal.exists():
                write_model(proposal, _proposed_model(study, executor, state, iteration))
            found = _shortened_step(study, executor, observed, state, read_model(study, proposal), iteration)
            if found is None:
                log.warning(
                    "No step along update %d lowers the misfit, so the inversion ends with update %d.",
                    *(iteration, iteration - 1),
                )
                history.mark_latest()
                return
            state, step_length = found
            _record(history, executor, iteration, state, step_length)


def _ready(study: Study, executor: Executor, observed: Sequence[Observed]) -> list[Observed]:
    """Only events with a usable packet are worth a mirror."""
    ready = set(with_mirrors(study, executor, [event.run for event in observed if event.is_usable]))
    return with_shared_weights(study, [replace(event, has_source=event.run in ready) for event in observed])


def _record(history: History, executor: Executor, iteration: int, state: _State, step_length: float | None) -> None:
    summary = history.record(iteration, state.model, state.measured, step_length, executor.name)
    history.mark_latest()
    log.info(
        "Iteration %d: misfit %.4f, %d wavepackets accepted.", iteration, summary["misfit"], summary["wavepackets"]
    )


def _proposed_model(study: Study, executor: Executor, state: _State, iteration: int) -> EarthModel:
    found = equations(study, executor, state.measured, state.model, f"Kernels for update {iteration}")
    current = state.model.coefficients
    with task(f"Model update {iteration}"):
        update = gauss_newton_model(found, study.prior, current, study.config.inversion.data_error) - current
    if not np.isfinite(update).all():
        raise BoxtomoError("The model update is not finite. Check wavepackets.csv for packets with extreme weights.")
    return state.model.with_coefficients(current + update / max(1.0, np.abs(update).max() / _LARGEST_UPDATE))


def trial_model(current: EarthModel, proposal: EarthModel, length: float) -> EarthModel:
    return current.with_coefficients(current.coefficients + length * (proposal.coefficients - current.coefficients))


def _shortened_step(
    study: Study, executor: Executor, observed: Sequence[Observed], state: _State, proposal: EarthModel, iteration: int
) -> tuple[_State, float] | None:
    """The first of ever shorter steps towards the proposal that lowers the misfit of the events measured in both."""
    for length in STEP_LENGTHS:
        model = trial_model(state.model, proposal, length)
        measured = measure(study, executor, observed, model, f"Iteration {iteration}")
        pairs = [pair for pair in zip(state.measured, measured, strict=True) if pair[0].fits and pair[1].fits]
        before, after = (score_of(study, [pair[side] for pair in pairs]) for side in (0, 1))
        if before is None or after is None:
            raise BoxtomoError(f"{study.folder}: every inverted event is set aside. boxtomo status says why.")
        if after.misfit < before.misfit:
            return _State(model, measured), length
        log.info(
            "A step of %g takes the misfit from %.4f to %.4f, and is not taken.", length, before.misfit, after.misfit
        )
    return None
