"""Checks of the fit: as a whole, before calibration, of the held-out events, and for a delay that packets share."""

from typing import Any

import numpy as np

from boxtomo.measure.delays import ArrivalDelays, packet_delays
from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.report.checks.finding import CheckFinding
from boxtomo.report.checks.left_out import check_left_out_regions
from boxtomo.report.findings import Findings
from boxtomo.support.errors import listed
from boxtomo.workflow.flat_line import CYCLE_REMEDY, TIMING_REMEDY
from boxtomo.workflow.schedule import stored_step

_MIN_ACCEPTED_SHARE = 0.5
_MAX_RISE = 1.02  # a misfit that grows by less has stayed as it was
_MAX_RISE_FROM_BEST = 1.05
_MIN_EVENTS_SHARING = 3
_MAX_OUTSIDE_DELAY = 0.05  # of the travel time: what a 1-D Earth may miss along a teleseism's path
_STRONGER_DAMPING = "Raise inversion.data_error, or add events."


def _comparable(results: Findings) -> list[dict[str, Any]]:
    """Returns the summaries since data or settings last changed. Earlier misfits are sums over other packets."""
    changed = [n for n, summary in enumerate(results.summaries) if "continued" in summary]
    return results.summaries[max(changed, default=0) :]


def _scores(results: Findings) -> list[dict[str, Any]]:
    """Returns those summaries, after the scores that the model before a change of inputs has with the new ones."""
    summaries = _comparable(results)
    first = summaries[0]
    return (
        [first["continued"] | {"iteration": first["iteration"] - 1}, *summaries] if "continued" in first else summaries
    )


def _since(scores: dict[str, Any]) -> str:
    return f"at iteration {scores['iteration']}" if scores["iteration"] else "at the start"


def check_fit(results: Findings) -> CheckFinding:
    """Flags a fit that is no better than a flat line's, and one that rests on a minority of the packets."""
    first = _scores(results)[0]
    last = results.summaries[-1]
    tested = sum(bool(packet.figures) for packets in results.inverted_packets.values() for packet in packets)
    earlier = "" if first is last else f", from {first['misfit']:.3f} {_since(first)}"
    text = (
        f"The misfit is {last['misfit']:.3f}{earlier}; a flat line has 1. Of {tested} tested wavepackets, "
        f"{last['wavepackets']} are accepted, with a variance reduction of {last['variance_reduction_percent']:.1f}%."
    )
    figures = {"misfit": last["misfit"], "first_misfit": first["misfit"], "accepted": last["wavepackets"]}
    figures["tested"] = tested
    if last["misfit"] >= 1:
        consequence = "Do not believe the model, which fits the records worse than a flat line."
    elif last["wavepackets"] < _MIN_ACCEPTED_SHARE * tested:
        consequence = "The model explains only a minority of the records."
    else:
        return CheckFinding("fit", False, text, figures=figures)
    remedy = (
        "Remove any shared delay first. Compare records and synthetics in the report, for wrong polarities or sources. "
        f"{CYCLE_REMEDY}"
    )
    return CheckFinding("fit", True, text, remedy, consequence, figures)


def _calibrated_misfit(summary: dict[str, Any], results: Findings) -> float:
    """Returns the misfit, after calibration, of the packets that `before_calibration` is about."""
    by_event = results.packets(summary["iteration"])
    names = [name for name, event in summary["events"].items() if event["calibrations"]]
    weights = [sum(packet.figures.get("weight", 0) for packet in by_event[name]) for name in names]
    return float(np.average([summary["events"][name]["misfit"] for name in names], weights=weights))


def check_calibration(results: Findings) -> CheckFinding:
    """Flags teleseisms that are fitted, or fitted better, only once their records have been calibrated."""
    last = results.summaries[-1]
    if not last["before_calibration"]:
        return CheckFinding(
            "calibration", False, "No record is calibrated, so the fit is that of the records as given."
        )
    first = next(s for s in _comparable(results) if s["before_calibration"] and results.has_traces(s["iteration"]))
    raw, first_raw = (summary["before_calibration"]["misfit"] for summary in (last, first))
    calibrated, first_calibrated = (_calibrated_misfit(summary, results) for summary in (last, first))
    text = f"The teleseisms' misfit is {raw:.3f} before calibration and {calibrated:.3f} after it"
    text += "." if first is last else f"; {_since(first)} it was {first_raw:.3f} and {first_calibrated:.3f}."
    figures = {"before": raw, "after": calibrated, "first_before": first_raw, "first_after": first_calibrated}
    better_outside = "Give the Earth outside the box a 3-D model, as model.start."
    if raw > _MAX_RISE * first_raw:
        text += " The updates have made the fit to the records as given worse."
        remedy = f"Add regional events, or teleseisms from other directions. {better_outside}"
        consequence = "Do not believe the model's average at each depth: calibration can hide an error in it."
    elif raw >= 1:
        text += " Without calibration they fit worse than a flat line."
        remedy = better_outside
        consequence = (
            "The teleseisms are fitted only by calibration, so structure outside the box may be mapped into it."
        )
    else:
        return CheckFinding("calibration", False, text, figures=figures)
    return CheckFinding("calibration", True, text, remedy, consequence, figures)


def check_held_out(results: Findings) -> CheckFinding:
    """Flags a model that predicts the held-out events no better than the start, or worse than an earlier model."""
    last = results.summaries[-1]
    if not last["held_out"]:
        return check_left_out_regions(_comparable(results)) or CheckFinding(
            "held_out",
            False,
            "No event is held out, so nothing shows whether the model predicts records that it was not fitted to.",
            "Name about a fifth of the events under inversion.hold_out, and run again.",
            "The model has not been tested on held-out events.",
            {"events": []},
        )
    names = [name for name, event in last["events"].items() if event["held_out"]]
    scores = [entry for entry in _scores(results) if entry["held_out"]]
    first = scores[0]
    best = min(scores, key=lambda entry: entry["held_out"]["misfit"])
    misfit, first_misfit, best_misfit = (entry["held_out"]["misfit"] for entry in (last, first, best))
    figures = {"events": names, "misfit": misfit, "first_misfit": first_misfit, "best_iteration": best["iteration"]}
    text = f"{len(names)} held-out event(s) have a misfit of {misfit:.3f}"
    # Held-out events keep their sources, so they can judge only updates of the Earth.
    if not any(stored_step(entry).fields and entry["step_length"] for entry in scores[1:]):
        return CheckFinding("held_out", False, f"{text}. There is no update for them to judge.", figures=figures)
    gain = 1 - misfit / first_misfit
    text += (
        f", from {first_misfit:.3f} {_since(first)}: {abs(gain):.0%} {'better' if gain > 0 else 'worse'}. "
        f"The inverted events' misfit changed by {last['misfit'] / first['misfit'] - 1:+.0%}."
    )
    once_inverted = {name for s in results.summaries for name, event in s["events"].items() if not event["held_out"]}
    if seen := sorted(once_inverted.intersection(names)):
        text += f" Earlier updates inverted {listed(seen)}, so this test is not independent."
    use_best = f"Use --iteration {best['iteration']}, which predicts them best ({best_misfit:.3f}). {_STRONGER_DAMPING}"
    if gain <= 0:
        consequence = "Do not believe the updates: they predict held-out events no better than the model before them."
        return CheckFinding("held_out", True, text, use_best, consequence, figures)
    if misfit > _MAX_RISE_FROM_BEST * best_misfit:
        consequence = f"The updates after iteration {best['iteration']} fit noise or errors, and not the Earth."
        return CheckFinding("held_out", True, text, use_best, consequence, figures)
    return CheckFinding("held_out", False, text, "", f"The updates predict held-out events {gain:.0%} better.", figures)


def _uncalibrated_delays(results: Findings, summary: dict[str, Any]) -> ArrivalDelays:
    """Returns the lag of each tested packet, accepted or not, of the events that are not calibrated."""
    by_event = results.packets(summary["iteration"])
    names = [name for name, event in summary["events"].items() if not event["calibrations"]]
    traces = [(p.record, p.synthetic, sum(p.span) / 2) for name in names for p in by_event[name] if p.record.size]
    return packet_delays(traces, results.history.sample_step(summary["iteration"]))


def _calibration_delays(results: Findings) -> ArrivalDelays:
    """Returns the group delay that calibration has taken out of each arrival of each teleseism."""
    delays = []
    travel_times = []
    for name, event in results.summaries[-1]["events"].items():
        for calibration in event["calibrations"]:
            packets = results.packets(results.newest)[name]
            delays.append(calibration["delay_s"])
            travel_times.append(np.mean([p.span for p in packets if p.kind == calibration["kind"]]))
    return ArrivalDelays(np.array(delays), np.array(travel_times))


def check_shared_delay(results: Findings) -> CheckFinding:
    """Flags a delay that nearly all packets have, or had until the updates turned it into a change of speed."""
    last = results.summaries[-1]
    first = next(summary for summary in _comparable(results) if results.has_traces(summary["iteration"]))
    period = SAMPLES_PER_PERIOD * results.history.sample_step(results.newest)
    now = _uncalibrated_delays(results, last)
    before = now if first is last else _uncalibrated_delays(results, first)
    calibrated = _calibration_delays(results)
    measured = {"median_s": now, "first_median_s": before, "calibrations_median_s": calibrated}
    figures = {key: delays.median if delays.seconds.size else None for key, delays in measured.items()}

    texts = []
    remedy = TIMING_REMEDY
    consequence = "Do not believe the model's mean speed, since an error of timing is mapped into it."
    if now.is_shared(period / 8):
        texts.append(f"{now.described('wavepackets')}.")
        if not (now.is_constant or now.exceeds_any_mantle):
            remedy += " If those are right, the model's mean speed is wrong: make more updates, or use another start."
            consequence = "Either the records' timing or the model's mean speed is wrong."
    elif before.is_shared(period / 8) and (before.is_constant or before.exceeds_any_mantle):
        texts.append(
            f"{_since(first).capitalize()}, {before.described('wavepackets')}. No mantle gives such a delay, and the "
            "updates have absorbed it."
        )
    # One or two paths through a wrong outside Earth may well be late on every arrival.
    events = sum(bool(event["calibrations"]) for event in last["events"].values())
    if calibrated.is_shared(period / 4) and (
        events >= _MIN_EVENTS_SHARING
        or abs(calibrated.median) > _MAX_OUTSIDE_DELAY * np.median(calibrated.travel_times)
    ):
        if not texts:
            remedy += " If those are right, give the Earth outside the box a better model."
            consequence = "Calibration hides a delay that the teleseisms share, whose cause may distort them too."
        texts.append(f"Before calibration, {calibrated.described('teleseismic arrivals')}.")
    if texts:
        return CheckFinding("shared_delay", True, " ".join(texts), remedy, consequence, figures)
    groups = {"wavepackets": now, "calibrated arrivals": calibrated}
    medians = [f"{d.median:+.1f} s for {d.seconds.size} {what}" for what, d in groups.items() if d.seconds.size]
    text = f"Nothing points to an error of timing. The median delay is {' and '.join(medians)}."
    return CheckFinding("shared_delay", False, text, figures=figures)
