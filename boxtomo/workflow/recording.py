"""Writes a finished iteration: its model, its tables and traces, how it was made, and last its summary."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from boxtomo.data.event_files import write_quakeml
from boxtomo.data.processing import COMPONENTS
from boxtomo.earth.model import EarthModel
from boxtomo.execution.failures import all_failures
from boxtomo.measure.fit import PacketFit, score
from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.support.files import write_arrays, write_csv, write_json
from boxtomo.workflow.history import History
from boxtomo.workflow.incident.solvers import incident_field
from boxtomo.workflow.provenance import provenance
from boxtomo.workflow.station_table import station_table
from boxtomo.workflow.store.models import write_model
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.terms.measuring import MeasuredEvent, thresholds

_INVERSION_STAGES = ("records", "mirrors", "synthetics", "buffer", "kernels", "gradients", "sources")
_CLEAR_CORRELATION = 0.6
_PACKET_COLUMNS = "event station component kind start_s end_s accepted reason rmsr rmss correlation weight"


def scores(study: OpenStudy, measured: Sequence[MeasuredEvent]) -> dict[str, Any]:
    """Returns the misfit, packets and variance reduction of the inverted events, and under "held_out" the others'."""
    inverted, held_out = (
        [fit for event in measured if event.observed.held_out == flag for fit in event.fits] for flag in (False, True)
    )
    limits = thresholds(study)
    return asdict(score(inverted, limits)) | {"held_out": asdict(score(held_out, limits)) if held_out else None}


def _table(study: OpenStudy, measured: Sequence[MeasuredEvent]) -> list[dict[str, Any]]:
    """Returns the paper's Tables 1 and 2: a row per set of events, kind and component, and for all of each."""
    groups, limits = defaultdict(list), thresholds(study)
    for event in measured:
        events = "regional" if event.observed.run.regional else "teleseismic"
        for fit in () if event.observed.held_out else event.fits:
            if not fit.rejection(limits):
                groups[events, fit.packet.kind.value, COMPONENTS[fit.packet.component]].append((fit.weight, fit.rmsr))
    sums: dict[tuple[str, ...], np.ndarray] = defaultdict(lambda: np.zeros(3))
    for key, members in groups.items():
        weights, rmsr = np.transpose(members)
        for wider in product(*((part, "all") for part in key)):
            sums[wider] += len(members), weights.sum(), weights @ rmsr
    return [
        dict(zip(("set", "kind", "component"), key, strict=True))
        | {"wavepackets": int(count), "variance_reduction_percent": float(100 * (1 - unexplained / weight))}
        for key, (count, weight, unexplained) in sorted(sums.items())
    ]


def _before_calibration(study: OpenStudy, measured: Sequence[MeasuredEvent]) -> dict[str, Any] | None:
    """Returns how well the outside Earth and the box predict the teleseisms' records, held-out ones too."""
    fits = [
        PacketFit(f.packet, f.uncalibrated, f.synthetic) for e in measured for f in e.fits if f.uncalibrated is not None
    ]
    if not fits:
        return None
    correlation = np.average([fit.correlation for fit in fits], weights=[fit.weight for fit in fits])
    return asdict(score(fits, thresholds(study))) | {"tested": len(fits), "correlation": float(correlation)}


def _seem_reversed(measured: Sequence[MeasuredEvent]) -> list[str]:
    """Returns the components that anticorrelate with the synthetics, in events that the other stations fit."""
    correlations = defaultdict(list)
    for event in measured:
        if event.fits and np.median([fit.correlation for fit in event.fits]) > _CLEAR_CORRELATION:
            for fit in event.fits:
                station = event.observed.stations[fit.packet.station].name
                correlations[f"{station} {COMPONENTS[fit.packet.component]}"].append(fit.correlation)
    return sorted(
        name for name, values in correlations.items() if len(values) > 1 and np.mean(values) < -_CLEAR_CORRELATION
    )


def _packet_rows(study: OpenStudy, measured: Sequence[MeasuredEvent]) -> tuple[list[tuple], list[np.ndarray]]:
    """Returns a row for every packet, and its record and synthetic [2, sample]. One that failed screening has none."""
    step = study.domain.band.shortest / SAMPLES_PER_PERIOD
    rows, traces = [], []
    for event in measured:
        fit_of = {fit.packet: fit for fit in event.fits}
        for packet in event.observed.packets:
            fit = fit_of.get(packet)
            reason = fit.rejection(thresholds(study)) if fit else packet.problem or "not simulated"
            figures = [round(x, 5) for x in (fit.rmsr, fit.rmss, fit.correlation, fit.weight)] if fit else [None] * 4
            names = event.name, event.observed.stations[packet.station].name, COMPONENTS[packet.component]
            span = step * packet.first, step * (packet.stop - 1)
            rows.append((*names, packet.kind.value, *span, int(not reason), reason, *figures))
            traces.append(np.array([fit.record, fit.synthetic]) if fit else np.empty((2, 0)))
    return rows, traces


def _event_summary(study: OpenStudy, event: MeasuredEvent) -> dict[str, Any]:
    calibrations = []
    for family, calibration in event.calibrations.items():
        members = [fit.packet for fit in event.fits if fit.packet.family == family]
        calibrations.append(
            {
                "components": "".join(COMPONENTS[c] for c in sorted({packet.component for packet in members})),
                "kind": Counter(packet.kind.value for packet in members).most_common(1)[0][0],
                "packets": len(members),
                "amplitude": calibration.amplitude,
                "delay_s": calibration.delay,
                "turn_deg": calibration.turn_deg,
            }
        )
    flags = {"regional": event.observed.run.regional, "held_out": event.observed.held_out}
    return asdict(score(event.fits, thresholds(study))) | flags | {"calibrations": calibrations}


def record_iteration(
    history: History,
    iteration: int,
    model: EarthModel,
    measured: Sequence[MeasuredEvent],
    executor: str,
    notes: dict[str, Any],
) -> dict[str, Any]:
    """Writes an iteration, and returns its summary. That also holds the `notes` on its step and its other terms."""
    study = history.study
    path = partial(history.iterations.path, iteration)
    history.selection.save()
    path("summary").unlink(missing_ok=True)
    write_model(path("model"), model)
    if sources := [event.observed.source for event in measured if event.observed.source]:
        write_json(path("sources"), {"sources": list(map(asdict, sources))})
        write_quakeml(path("quakeml"), sources)

    rows, traces = _packet_rows(study, measured)
    channels = [(event.name, *problem.split(": ", 1)) for event in measured for problem in event.observed.problems]
    tables: dict[str, list] = {
        "wavepackets": [_PACKET_COLUMNS.split(), *rows],
        "channels": [("event", "channel", "problem"), *channels],
        "stations": station_table(study, measured),
    }
    for name, (header, *body) in tables.items():
        write_csv(path(name), header, body)
    write_arrays(
        path("waveforms"),
        samples=np.concatenate(traces, axis=1).astype(np.float32),
        lengths=[pair.shape[1] for pair in traces],
        tables=np.frombuffer(json.dumps(tables).encode(), np.uint8),
    )

    made = {
        "branch": history.selection.branch.name,
        "synthetics": {e.name: f"{e.synthetics.parts[-3]}/{e.synthetics.name}" for e in measured if e.synthetics},
        "processed_records": {event.name: event.observed.records_path.name for event in measured},
        "mirrors": incident_field(study).origins([event.observed.run for event in measured if event.synthetics]),
    }
    write_json(path("provenance"), provenance(study, executor) | made)

    failures = [f for f in all_failures(study.ledger) if f.set_aside and f.stage in _INVERSION_STAGES]
    summary = {
        "iteration": iteration,
        **scores(study, measured),
        **notes,
        "table": _table(study, measured),
        "before_calibration": _before_calibration(study, measured),
        "accepted_by_component": {c: sum(row[2] == c and row[6] for row in rows) for c in COMPONENTS},
        "rejected": dict(Counter(row[7].split(":")[0] for row in rows if row[7]).most_common()),
        "channel_problems": len(channels),
        "seem_reversed": _seem_reversed(measured),
        "updated_sources": len(sources),
        "set_aside": {failure.event: f"{failure.stage}: {failure.reasons[-1]}" for failure in failures},
        "events": {event.name: _event_summary(study, event) for event in measured if event.fits},
    }
    write_json(path("summary"), summary)
    return summary
