"""Brings a study to a number of model updates, doing only what is missing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from boxtomo.campaign.history import History, score_of, thresholds
from boxtomo.campaign.observations import Measured, Observed, measure, measurement_sampling, nothing_to_invert, observe
from boxtomo.campaign.study import Study
from boxtomo.earth.model import EarthModel
from boxtomo.inversion.gauss_newton import EventEquations, event_equations, gauss_newton_model
from boxtomo.inversion.pava import PathAverageKernels
from boxtomo.measure.fit import PacketFit
from boxtomo.modes.in_band import BandAcceleration, modes_in_band
from boxtomo.support.errors import BoxtomoError
from boxtomo.support.progress import log, task

_STEP_LENGTHS = (1.0, 0.5, 0.2)
_LARGEST_UPDATE = 0.15  # of dlnVs or dlnxi, beyond which no linearisation holds


@dataclass(frozen=True)
class _State:
    model: EarthModel
    measured: list[Measured]


def iterate(study: Study, updates: int) -> None:
    history = History.for_inputs(study)
    done = len(history.summaries()) - 1
    if done >= updates:
        history.mark_latest()
        return
    observed, model = observe(study), history.model()
    state = _State(model, measure(study, observed, model, f"Iteration {max(done, 0)}"))
    fits = [fit for event in state.measured if not event.observed.held_out for fit in event.fits]
    if all(reasons := [fit.rejection(thresholds(study)) for fit in fits]):
        raise nothing_to_invert(study, reasons)
    if done < 0:
        _record(history, 0, state, None)
    for iteration in range(max(done, 0) + 1, updates + 1):
        proposal = history.path(iteration, "proposal.npz")
        if not proposal.exists():
            history.write_model(proposal, _proposed_model(study, state))
        found = _shortened_step(study, observed, state, history.read_model(proposal), iteration)
        if found is None:
            log.warning(
                "No step along update %d lowers the misfit, so the inversion ends with update %d.",
                iteration,
                iteration - 1,
            )
            history.mark_latest()
            return
        state, step_length = found
        _record(history, iteration, state, step_length)


def _record(history: History, iteration: int, state: _State, step_length: float | None) -> None:
    history.record(iteration, state.model, state.measured, step_length)
    history.mark_latest()
    summary = history.summaries()[iteration]
    log.info(
        "Iteration %d: misfit %.4f, %d wavepackets accepted.", iteration, summary["misfit"], summary["wavepackets"]
    )


def _proposed_model(study: Study, state: _State) -> EarthModel:
    kernels = PathAverageKernels(modes_in_band(study.outside.modes, study.band), state.model)
    equations = []
    with task("Kernels and model update") as progress:
        for number, event in enumerate(state.measured, 1):
            accepted = [fit for fit in event.fits if not fit.rejection(thresholds(study))]
            if accepted and not event.observed.held_out:
                equations.append(_equations(study, kernels, event.observed, accepted))
            progress(number / (len(state.measured) + 1))
        current = state.model.coefficients
        update = gauss_newton_model(equations, study.prior, current, study.config.inversion.data_error) - current
    if not np.isfinite(update).all():
        raise BoxtomoError("The model update is not finite. Check wavepackets.csv for packets with extreme weights.")
    return state.model.with_coefficients(current + update / max(1.0, np.abs(update).max() / _LARGEST_UPDATE))


def _equations(
    study: Study, kernels: PathAverageKernels, event: Observed, accepted: Sequence[PacketFit]
) -> EventEquations:
    waves = BandAcceleration(kernels.modes, event.run.event, study.band)
    times = measurement_sampling(study, event.run).times
    return event_equations(
        accepted, lambda station, first, stop: kernels.path(waves, event.stations[station], times[first:stop])
    )


def _shortened_step(
    study: Study, observed: Sequence[Observed], state: _State, proposal: EarthModel, iteration: int
) -> tuple[_State, float] | None:
    """The first of ever shorter steps towards the proposal that lowers the misfit."""
    before, current = score_of(study, state.measured), state.model.coefficients
    for length in _STEP_LENGTHS:
        model = state.model.with_coefficients(current + length * (proposal.coefficients - current))
        measured = measure(study, observed, model, f"Iteration {iteration}")
        after = score_of(study, measured)
        assert before is not None and after is not None
        if after.misfit < before.misfit:
            return _State(model, measured), length
        log.info(
            "A step of %g takes the misfit from %.4f to %.4f, and is not taken.", length, before.misfit, after.misfit
        )
    return None
