"""Every figure by its name, for the report and for users' own scripts."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from boxtomo.earth.model import PARAMETERS, Perturbation
from boxtomo.report import coverage, further, mantle, resolution, traces
from boxtomo.report.findings import Baseline, Findings
from boxtomo.report.sections import CrossSection, Place, checked_sections
from boxtomo.support.errors import InputError, listed
from boxtomo.workflow.stored_checks import read_comparisons, read_l_curve


class NotComputedError(InputError):
    """A figure shows the result of a command that has not been run."""

    def __init__(self, found: Findings, command: str) -> None:
        super().__init__(f"{found.study.folder}: has nothing for this figure yet. Start boxtomo {command} first.")


@dataclass(frozen=True)
class Choice:
    """What is left out comes from the configuration."""

    iteration: int | None = None
    depths_km: Sequence[float] = ()
    sections: Sequence[tuple[Place, Place]] = ()
    event: str | None = None
    relative_to: Baseline | None = None
    masked: bool = True


def map_depths_km(found: Findings) -> list[float]:
    deepest = found.study.domain.box.depth_km
    return [depth for depth in found.study.config.report.depths_km if depth <= deepest] or [deepest]


def _sections(found: Findings, choice: Choice) -> list[CrossSection]:
    study = found.study
    source = study.folder if choice.sections else study.config_path
    return checked_sections(study.domain.box, list(choice.sections or study.config.report.sections), source)


def _depths_km(found: Findings, choice: Choice) -> list[float]:
    box, depths = found.study.domain.box, list(choice.depths_km) or map_depths_km(found)
    if wrong := [depth for depth in depths if not 0 <= depth <= box.depth_km]:
        raise InputError(f"{found.study.folder}: has no depth {wrong[0]:g} km. Choose 0 to {box.depth_km:g} km.")
    return depths


def _maps(parameter: str, found: Findings, choice: Choice) -> Figure:
    depths = _depths_km(found, choice)
    mantles: dict[str, Perturbation] = {"": found.history.model(choice.iteration)}
    if found.truth and parameter == "vs":
        mantles, depths = {"recovered": mantles[""], "true": found.truth}, depths[1:4]
    return mantle.model_maps(found, mantles, parameter, depths, choice.relative_to or "reference", choice.masked)


def _further(parameter: str, found: Findings, choice: Choice) -> Figure:
    model = found.history.model(choice.iteration)
    field, maps = ("q", further.q_maps) if parameter == "q" else ("gc", further.azimuthal_maps)
    if field not in model.field_names:
        raise NotComputedError(found, f"run with {parameter} among inversion.parameters")
    return maps(found, model, 1e3 * np.array(_depths_km(found, choice)), choice.masked)


def _sources(found: Findings, choice: Choice) -> Figure:
    if not (changes := further.source_changes(found, choice.iteration)):
        raise NotComputedError(found, "run with a step that inverts sources")
    return further.sources_figure(found, changes)


def _model_sections(parameter: str, found: Findings, choice: Choice) -> Figure:
    model, baseline = found.history.model(choice.iteration), choice.relative_to or "absolute"
    return mantle.model_sections(found, model, parameter, _sections(found, choice), baseline, choice.masked)


def _iteration(found: Findings, choice: Choice) -> int:
    if not found.summaries:
        raise NotComputedError(found, "run")
    return found.history.iterations.checked(choice.iteration)


def _event(found: Findings, choice: Choice, names: Sequence[str]) -> str:
    if choice.event is not None and choice.event not in names:
        raise InputError(
            f"{found.study.folder}: has no such figure of {choice.event}. Choose from {listed(names, 12)}."
        )
    return choice.event or names[0]


def _waveforms(found: Findings, choice: Choice) -> Figure:
    """By default of a held-out event, or else the one with most packets."""
    iteration = _iteration(found, choice)
    events = found.history.iterations.summary(iteration)["events"]
    name = _event(found, choice, sorted(events, key=lambda n: (not events[n]["held_out"], -events[n]["wavepackets"])))
    return traces.waveform_fits(name + " (held out)" * events[name]["held_out"], found.with_start(name, iteration))


def _verify(found: Findings, choice: Choice) -> Figure:
    if not (comparisons := read_comparisons(found.study)):
        raise NotComputedError(found, "verify")
    return traces.solver_comparison(comparisons[_event(found, choice, list(comparisons))][0])


def _l_curve(found: Findings, _: Choice) -> Figure:
    if not (curve := read_l_curve(found.history)):
        raise NotComputedError(found, "lcurve")
    return resolution.l_curve_figure(curve)


def _measured(draw: Callable[[Findings, int], Figure]) -> Callable[[Findings, Choice], Figure]:
    return lambda found, choice: draw(found, _iteration(found, choice))


def _resolution(name: str, found: Findings, choice: Choice) -> Figure:
    if not found.appraisal:
        raise NotComputedError(found, "resolution")
    return resolution.FIGURES[name](found.appraisal, found.stations)


FIGURES: dict[str, Callable[[Findings, Choice], Figure]] = {
    **{parameter: partial(_maps, parameter) for parameter in PARAMETERS},
    **{f"sections_{parameter}": partial(_model_sections, parameter) for parameter in PARAMETERS},
    **{parameter: partial(_further, parameter) for parameter in ("azimuthal", "q")},
    "sources": _sources,
    "profiles": lambda found, choice: mantle.average_profiles(found, found.history.model(choice.iteration)),
    "events": lambda found, _: coverage.events_figure(found.study.domain.box, found.events, found.used_stations),
    "paths": _measured(lambda found, _: coverage.density_figure(found.study.domain.box, found.paths, [], found.cell)),
    "azimuths": _measured(lambda found, _: coverage.rose_figure(found.study.domain.box, found.paths)),
    "misfit": _measured(
        lambda found, iteration: traces.misfit_history([s for s in found.summaries if s["iteration"] <= iteration])
    ),
    "histograms": _measured(traces.variance_histograms),
    "waveforms": _waveforms,
    "verify": _verify,
    "lcurve": _l_curve,
    **{name: partial(_resolution, name) for name in resolution.FIGURES},
}


def draw(found: Findings, name: str, choice: Choice) -> Figure:
    if name not in FIGURES:
        guess = "".join(f" Did you mean {close}?" for close in difflib.get_close_matches(name, FIGURES, 1))
        raise InputError(f"There is no figure {name!r}.{guess} The figures are {', '.join(FIGURES)}.")
    return FIGURES[name](found, choice)
