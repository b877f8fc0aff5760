"""What each model update inverts, and when the inversion ends."""

from collections.abc import Sequence
from typing import Any

from boxtomo.data.band import Band
from boxtomo.support.errors import InputError
from boxtomo.support.keys import digest
from boxtomo.workflow.config import BUILT_IN_MISFITS, StepSettings
from boxtomo.workflow.store.iterations import Iterations
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.user_code import code_key

FURTHER_PARAMETERS = ("azimuthal", "q", "sources")
"""Their sections of `inversion` matter only to the updates that invert them."""


def step_of(study: OpenStudy, update: int) -> StepSettings:
    """Returns an update's step, counted from 1. Every default is filled in, but for the band and the damping."""
    settings = study.config.inversion
    step = settings.schedule[update - 1] if update <= len(settings.schedule) else StepSettings()
    weight = study.config.dispersion.weight if step.dispersion_weight is None else step.dispersion_weight
    shared = {
        key: getattr(step, key) or getattr(settings, key) for key in ("parameters", "method", "misfit", "data_error")
    }
    return step.model_copy(update=shared | {"dispersion_weight": weight})


def step_inputs(study: OpenStudy, step: StepSettings) -> dict[str, Any]:
    """Returns what else a step depends on: its further parameters' priors, if not the defaults, and a user's misfit."""
    further: set[str] = {name for name in FURTHER_PARAMETERS if name in (step.parameters or ())}
    return study.config.inversion.model_dump(mode="json", include=further, exclude_defaults=True) | misfit_code(
        study, step
    )


def step_key(study: OpenStudy, update: int) -> str:
    """Returns a hash of an update's step, which names the files of its unfinished work."""
    step = step_of(study, update)
    return digest(step.model_dump() | step_inputs(study, step))


def misfit_code(study: OpenStudy, step: StepSettings) -> dict[str, str]:
    """Returns the hash of a user's misfit, for every result that depends on it. A built-in one has none."""
    if step.misfit is None or step.misfit in BUILT_IN_MISFITS:
        return {}
    return {"misfit_code": code_key(study.store, step.misfit)}


def stored_step(summary: dict[str, Any]) -> StepSettings:
    """A step that names no method or misfit was made with kernels and waveforms."""
    return StepSettings.model_validate({"method": "kernels", "misfit": "waveform"} | summary["step"])


def inverts(study: OpenStudy, parameter: str) -> bool:
    settings = study.config.inversion
    return parameter in settings.parameters or any(parameter in (step.parameters or ()) for step in settings.schedule)


def step_band(step: StepSettings | None) -> Band | None:
    """A second filter, after the study's own."""
    return Band(step.periods_s) if step and step.periods_s else None


def check_schedule(study: OpenStudy, updates: int = 0) -> None:
    config = study.config
    shortest, *_, longest = config.band.periods_s
    has_maps = config.dispersion.rayleigh or config.dispersion.love
    steps = len(config.inversion.schedule)
    for number in range(1, 1 + steps + (max(updates, config.inversion.updates) > steps or not steps)):
        step = step_of(study, number)
        place = f"{study.config_path}: " + (f"step {number} of inversion.schedule" if number <= steps else "inversion")
        parameters = step.parameters or ()
        if step.periods_s and not shortest <= step.periods_s[0] < step.periods_s[3] <= longest:
            raise InputError(
                f"{place} has periods beyond band.periods_s. Keep them within {shortest:g} to {longest:g} s."
            )
        if set(step.data) == {"dispersion"} and not (has_maps and step.dispersion_weight):
            raise InputError(
                f"{place} inverts dispersion alone, but no maps have weight. Set dispersion.rayleigh or love."
            )
        if set(step.data) == {"dispersion"} and step.fields and set(parameters) <= set(FURTHER_PARAMETERS):
            raise InputError(f"{place} inverts dispersion alone, which tells only of vs and xi. Widen its data.")
        if "q" in parameters and not config.physics.attenuation:
            raise InputError(f"{place} inverts q, but the Earth is elastic. Set physics.attenuation to true.")
        if "q" in parameters and (step.method == "kernels" or step.misfit in ("traveltime", "phase")):
            raise InputError(
                f"{place} inverts q, which needs amplitudes and their focusing. Set its method to combined or adjoint, "
                "and its misfit to waveform."
            )
        if not step.fields:
            if "regional" not in step.data:
                raise InputError(
                    f"{place} inverts sources, which are those of regional events. Add regional to its data."
                )
        elif not any(getattr(config.inversion, name.replace("vsh", "xi")).deviation_percent for name in parameters):
            raise InputError(
                f"{place} can change nothing, since the deviation_percent of its parameters is 0. "
                "Raise it; vsh takes that of xi."
            )


def first_outdated(study: OpenStudy, iterations: Iterations, first: int = 1) -> tuple[int, list[str]] | None:
    """Returns the first update from `first` on that was made with another step, and the keys that differ."""
    for summary in (iterations.summary(number) for number in iterations.numbers if number >= max(first, 1)):
        step = step_of(study, summary["iteration"])
        then = stored_step(summary).model_dump() | (summary.get("further_priors") or {})
        now = step.model_dump() | step_inputs(study, step)
        if changed := [key for key in then | now if then.get(key) != now.get(key)]:
            return summary["iteration"], changed
    return None


def has_converged(study: OpenStudy, summaries: Sequence[dict[str, Any]]) -> str:
    """Returns why no further update is made, or nothing. The steps of the schedule are made in any case."""
    settings = study.config.inversion
    if not settings.stop_below_percent or len(summaries) <= max(1, len(settings.schedule)):
        return ""
    # Held-out events keep their sources, so they cannot judge an update of the others'.
    pair = summaries[-1].get("continued", summaries[-2]), summaries[-1]
    held_out = all(summary["held_out"] for summary in pair) and bool(stored_step(summaries[-1]).fields)
    before, after = ((summary["held_out"] if held_out else summary)["misfit"] for summary in pair)
    if (gain := 100 * (1 - after / before)) >= settings.stop_below_percent:
        return ""
    return (
        f"Update {pair[1]['iteration']} lowered the {'held-out ' if held_out else ''}misfit by {gain:.1f}%, which is "
        "under inversion.stop_below_percent, so the inversion ends with it."
    )
