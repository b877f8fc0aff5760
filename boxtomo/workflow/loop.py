"""Brings a study to a number of model updates, doing only what is missing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from boxtomo.earth.model import EarthModel
from boxtomo.execution.tasks import Executor
from boxtomo.measure.misfits import under
from boxtomo.measure.nuisance import squared_residuals
from boxtomo.support.errors import BoxtomoError
from boxtomo.support.progress import log
from boxtomo.workflow.config import StepSettings
from boxtomo.workflow.history import History, State
from boxtomo.workflow.incident.mirrors import with_mirrors
from boxtomo.workflow.proposals import proposed_model, step_path
from boxtomo.workflow.provenance import keeping_log
from boxtomo.workflow.schedule import check_schedule, first_outdated, has_converged, step_of
from boxtomo.workflow.sizing import check_size
from boxtomo.workflow.source_updates import check_sources, with_fitted_sources
from boxtomo.workflow.store.models import read_model, write_model
from boxtomo.workflow.study import Study
from boxtomo.workflow.terms.dispersion import crust_curves, dispersion_weight, with_fitted_crust
from boxtomo.workflow.terms.gradients import exact_gradients
from boxtomo.workflow.terms.measuring import Measured, in_step, measure, thresholds
from boxtomo.workflow.terms.observations import Observed, nothing_to_invert, observe, with_shared_weights

STEP_LENGTHS = (1.0, 0.5, 0.2)


def check_inversion(study: Study, updates: int = 0) -> None:
    """Whatever would otherwise be found wrong only after hours of work."""
    check_schedule(study, updates)
    check_sources(study, updates)
    _ = study.starting_model, study.curves
    if study.config.inversion.crust.homogenise:
        crust_curves(study)


def iterate(study: Study, executor: Executor, updates: int) -> None:
    check_inversion(study, updates)
    history = History.for_inputs(study)
    if (outdated := first_outdated(study, history.summaries())) and outdated[0] <= updates:
        first, keys = outdated
        log.warning("Step %d has changed (%s), so the updates from it on are made again.", first, ", ".join(keys))
        history.supersede(first)
    done = history.count - 1
    if done >= updates or _ends(history):
        history.mark_latest()
        return

    def following(iteration: int) -> StepSettings | None:
        return step_of(study, iteration + 1) if iteration < updates else None

    with keeping_log(history.path(done + 1, "log.txt")):
        state = state_at(history, executor, ready_events(study, executor), max(done, 0), following(max(done, 0)))
        if done < 0:
            _record(history, executor, 0, state, None)
    for iteration in range(max(done, 0) + 1, updates + 1):
        with keeping_log(history.path(iteration, "log.txt")):
            if (step := step_of(study, iteration)).fields:
                found = _model_update(history, executor, state, iteration, following(iteration))
            else:
                found = _source_update(study, executor, state, iteration)
            goes_on = any(step_of(study, later) != step for later in range(iteration + 1, updates + 1))
            if found is None:
                outcome = "the model stays as it is" if goes_on else f"the inversion ends with update {iteration - 1}"
                log.warning("No step along update %d lowers the misfit, so %s.", iteration, outcome)
                if not goes_on:
                    history.mark_latest()
                    return
            state, step_length = found or (state, 0.0)
            _record(history, executor, iteration, state, step_length)
            if iteration < updates and _ends(history):
                return


def _ends(history: History) -> bool:
    if reason := has_converged(history.study, history.summaries()):
        log.warning("%s", reason)
    return bool(reason)


def ready_events(study: Study, executor: Executor) -> list[Observed]:
    """Only events and stations with a usable packet are worth a mirror."""
    observed = observe(study, executor)
    heard = {event.stations[number] for event in observed if event.is_usable for number in event.heard(study.box)}
    if far := [station for station in study.far_stations if station in heard]:
        check_size(study, [event.run.event for event in observed if event.is_usable], far)
    ready = set(with_mirrors(study, executor, [event.run for event in observed if event.is_usable], heard))
    return with_shared_weights(study, [replace(event, has_source=event.run in ready) for event in observed])


def _state(
    study: Study,
    executor: Executor,
    observed: Sequence[Observed],
    model: EarthModel,
    iteration: int,
    following: StepSettings | None = None,
) -> State:
    """If the `following` step needs this model's gradient, one forward run serves both."""
    if following and following.fields and following.method != "kernels":
        label = f"Iteration {iteration} and its gradient"
        exact_gradients(study, executor, observed, study.inverted(model, following), following, label)
    measured = measure(study, executor, observed, model, f"Iteration {iteration}")
    return State(model, measured, study.curves.residuals(model) if study.curves else np.empty(0))


def state_at(
    history: History,
    executor: Executor,
    observed: Sequence[Observed],
    iteration: int,
    following: StepSettings | None = None,
) -> State:
    """Of a complete iteration, or of the start."""
    study, model, sources = history.study, history.model(iteration), history.sources(iteration)
    observed = [replace(event, source=sources.get(event.run.event.name)) for event in observed]
    model = model if history.count else with_fitted_crust(study, model)
    state, step = _state(study, executor, observed, model, iteration, following), step_of(study, iteration + 1)
    fits = [under(step.misfit, fit) for event in state.measured if not event.observed.held_out for fit in event.fits]
    reasons = (fit.rejection(thresholds(study)) for fit in fits)
    if not fits or (step.fields and all(reasons)):
        found = [fit.rejection(thresholds(study)) for fit in fits]
        raise nothing_to_invert(study, found or ["every usable event is held out or set aside"])
    return state


def _record(history: History, executor: Executor, iteration: int, state: State, step_length: float | None) -> None:
    step = step_of(history.study, iteration) if iteration else None
    summary = history.record(iteration, state, step, step_length, executor.name)
    history.mark_latest()
    log.info(
        "Iteration %d: misfit %.4f, %d wavepackets accepted.", iteration, summary["misfit"], summary["wavepackets"]
    )


def trial_model(current: EarthModel, proposal: EarthModel, length: float) -> EarthModel:
    """Before its crust is fitted."""
    start = current.with_fields(proposal.basis.names, proposal.basis)
    coefficients = start.coefficients + length * (proposal.coefficients - start.coefficients)
    return replace(start, coefficients=coefficients, crust_change=None)


def _event_misfits(study: Study, pair: Sequence[Measured], step: StepSettings) -> np.ndarray:
    """Before and after. Waveforms are capped as in the misfit; under the others a packet must be accepted in both."""
    limits, (old, new) = thresholds(study), (in_step(study, event, step) for event in pair)
    if step.misfit == "waveform":
        return np.array([sum(fit.weight * min(fit.rmsr, limits.residual) for fit in fits) for fits in (old, new)])
    both = [fits for fits in zip(old, new, strict=True) if not any(fit.rejection(limits) for fit in fits)]
    return np.array([squared_residuals([fits[side] for fits in both]) for side in (0, 1)])


def _objectives(study: Study, states: tuple[State, State], step: StepSettings) -> np.ndarray:
    """Of the events that are measured in both. L-BFGS needs the prior's share to fall with it."""
    pairs = [pair for pair in zip(*(state.measured for state in states), strict=True) if pair[0].fits and pair[1].fits]
    if all(old.observed.held_out for old, _ in pairs):
        raise BoxtomoError(f"{study.folder}: every inverted event is set aside. boxtomo status says why.")
    sums = np.sum([_event_misfits(study, pair, step) for pair in pairs if not pair[0].observed.held_out], axis=0)
    sums = sums + [dispersion_weight(study, step) * np.nansum(state.dispersion_residuals**2) for state in states]
    if step.method != "kernels" and step.data_error:
        freedom = study.freedom(states[1].model, step)
        whites = [freedom.white(study.inverted(state.model, step).coefficients) for state in states]
        sums += step.data_error**2 * np.vecdot(whites, whites)
    return np.asarray(sums)


def _model_update(
    history: History, executor: Executor, state: State, iteration: int, following: StepSettings | None
) -> tuple[State, float] | None:
    """The first of ever shorter steps towards the proposal that lowers the misfit."""
    study, path = history.study, step_path(history, iteration, "proposal")
    if not path.exists():
        write_model(path, proposed_model(history, executor, state, iteration))
    proposal, observed = read_model(study, path), [event.observed for event in state.measured]
    for length in STEP_LENGTHS:
        model = with_fitted_crust(study, trial_model(state.model, proposal, length))
        trial = _state(study, executor, observed, model, iteration, following if length == 1 else None)
        before, after = _objectives(study, (state, trial), step_of(study, iteration))
        if after < before:
            return trial, length
        log.info("A step of %g raises the misfit by %.2g%%, and is not taken.", length, 100 * (after / before - 1))
    return None


def _source_update(study: Study, executor: Executor, state: State, iteration: int) -> tuple[State, float]:
    """An event keeps its new source only if that fits better."""
    step = step_of(study, iteration).model_copy(update={"misfit": "waveform"})
    observed = with_fitted_sources(study, executor, state, step, f"Sources for update {iteration}")
    trial, kept = _state(study, executor, observed, state.model, iteration), []
    for old, new in zip(state.measured, trial.measured, strict=True):
        before, after = _event_misfits(study, (old, new), step)
        kept.append(new if new.fits and after < before else old)
    return replace(state, measured=kept), 1.0
