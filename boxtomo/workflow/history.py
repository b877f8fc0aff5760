"""The iterations of an inversion, as stored under a study's iterations/ folder."""

import csv
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np

from boxtomo.data.event_files import write_quakeml
from boxtomo.data.events import Event
from boxtomo.data.processing import COMPONENTS
from boxtomo.earth.emc import GriddedPerturbation
from boxtomo.earth.model import EarthModel
from boxtomo.execution.failures import all_failures
from boxtomo.measure.fit import PacketFit, Score, score
from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.support.errors import InputError
from boxtomo.support.files import read_arrays, read_json, write_arrays, write_csv, write_json
from boxtomo.support.keys import digest, loose_digest
from boxtomo.workflow.config import StepSettings
from boxtomo.workflow.incident.mirrors import origins
from boxtomo.workflow.incident.specfem_settings import earth_settings
from boxtomo.workflow.provenance import provenance
from boxtomo.workflow.schedule import further_priors
from boxtomo.workflow.store import format1 as history_folders
from boxtomo.workflow.store.format1 import ModelKeys
from boxtomo.workflow.store.models import read_model, write_model
from boxtomo.workflow.study import Study
from boxtomo.workflow.terms.dispersion import dispersion_summary
from boxtomo.workflow.terms.measuring import Measured, thresholds

_OWN_STAGES = ("records", "mirrors", "synthetics", "kernels", "gradients", "sources")
_CLEAR_CORRELATION = 0.6
_PACKET_COLUMNS = (
    "event",
    "station",
    "component",
    "kind",
    "start_s",
    "end_s",
    "accepted",
    "reason",
    "rmsr",
    "rmss",
    "correlation",
    "weight",
)


def score_of(study: Study, measured: Sequence[Measured], held_out: bool = False) -> Score | None:
    fits = [fit for event in measured if event.observed.held_out == held_out for fit in event.fits]
    return score(fits, thresholds(study)) if fits else None


@dataclass(frozen=True, eq=False)
class State:
    model: EarthModel
    measured: list[Measured]
    dispersion_residuals: np.ndarray  # empty without maps


def _table(study: Study, measured: Sequence[Measured]) -> list[dict[str, Any]]:
    """The paper's Tables 1 and 2 for the inverted events: a row per set, kind and component, and for all of each."""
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


def _before_calibration(study: Study, measured: Sequence[Measured]) -> dict[str, Any] | None:
    """Of all calibrated packets, held-out ones too: how well the outside Earth and the box predict the records."""
    fits = [
        PacketFit(f.packet, f.uncalibrated, f.synthetic) for e in measured for f in e.fits if f.uncalibrated is not None
    ]
    if not fits:
        return None
    correlation = np.average([fit.correlation for fit in fits], weights=[fit.weight for fit in fits])
    return asdict(score(fits, thresholds(study))) | {"tested": len(fits), "correlation": float(correlation)}


def _seem_reversed(measured: Sequence[Measured]) -> list[str]:
    """Stations' components that anticorrelate with the synthetics, in events that the other stations fit."""
    correlations = defaultdict(list)
    for event in measured:
        if event.fits and np.median([fit.correlation for fit in event.fits]) > _CLEAR_CORRELATION:
            for fit in event.fits:
                station = event.observed.stations[fit.packet.station].name
                correlations[f"{station} {COMPONENTS[fit.packet.component]}"].append(fit.correlation)
    return sorted(name for name, own in correlations.items() if len(own) > 1 and np.mean(own) < -_CLEAR_CORRELATION)


def _earth_key(study: Study) -> str:
    speeds = np.delete(study.solid_earth.table, [3, 4], axis=1)
    start: object = study.start and loose_digest(study.start)
    if isinstance(grid := study.start, GriddedPerturbation):
        start = grid.depths, grid.latitudes, grid.longitudes, grid.values.astype(np.float16)
    crust = study.terrain.crust
    crusts = [loose_digest(crust.thickness, crust.rocks)] if crust else []
    return digest(study.box, study.earth.radii.round(), speeds.round(2), start, *crusts)


def model_keys(study: Study) -> ModelKeys:
    elevation, losses = study.terrain.topography or study.terrain.bathymetry, study.solid_earth.table[:, 3:5].round(2)
    specfem = study.par_file_path and study.par_file_path.exists() and earth_settings(study)
    heights, far = elevation and elevation.heights.astype(np.float16), [station.name for station in study.far_stations]
    return ModelKeys(_earth_key(study), digest(losses, heights, specfem, loose_digest(study.curves), *far))


@dataclass(frozen=True)
class History:
    study: Study
    folder: Path

    @classmethod
    def for_inputs(cls, study: Study) -> Self:
        """The history that belongs to the study's data and settings as they are now."""
        return cls(study, history_folders.current_folder(study, model_keys(study)))

    @classmethod
    def latest(cls, study: Study) -> Self:
        """The history that `run` last worked on, unless it was for another box or starting model."""
        return cls(study, history_folders.latest_folder(study, model_keys(study)))

    def mark_latest(self) -> None:
        history_folders.mark_latest(self.study, self.folder, model_keys(self.study))

    def path(self, iteration: int, name: str) -> Path:
        return history_folders.iteration_path(self.folder, iteration, name)

    @property
    def count(self) -> int:
        """Of the complete iterations, with the starting model."""
        return history_folders.iteration_count(self.folder)

    def summaries(self) -> list[dict[str, Any]]:
        return history_folders.summaries(self.folder)

    def supersede(self, first: int) -> None:
        """Moves the iterations from `first` on out of the way, the last one first."""
        kept = self.folder / f"superseded-{len(list(self.folder.glob('superseded-*'))) + 1}"
        for iteration in range(self.count, first - 1, -1):
            if (folder := self.path(iteration, "")).exists():
                kept.mkdir(exist_ok=True)
                folder.rename(kept / folder.name)

    def checked(self, iteration: int | None) -> int:
        """By default the newest."""
        newest = max(0, self.count - 1)
        if iteration is not None and not 0 <= iteration <= newest:
            raise InputError(f"{self.study.folder}: has no iteration {iteration}. Choose one from 0 to {newest}.")
        return newest if iteration is None else iteration

    def model(self, iteration: int | None = None) -> EarthModel:
        iteration = self.checked(iteration)
        return read_model(self.study, self.path(iteration, "model.npz")) if self.count else self.study.starting_model

    def sources(self, iteration: int | None = None) -> dict[str, Event]:
        """Those that have been updated, by name."""
        path = self.path(self.checked(iteration), "sources.json")
        return {fields["name"]: Event.of(fields) for fields in read_json(path)["sources"]} if path.exists() else {}

    def _write_sources(self, iteration: int, measured: Sequence[Measured]) -> None:
        if sources := [event.observed.source for event in measured if event.observed.source]:
            write_json(self.path(iteration, "sources.json"), {"sources": list(map(asdict, sources))})
            write_quakeml(self.path(iteration, "sources.xml"), sources)

    def record(
        self, iteration: int, state: State, step: StepSettings | None, step_length: float | None, executor: str
    ) -> dict[str, Any]:
        """Returns the summary."""
        write_model(self.path(iteration, "model.npz"), state.model)
        measured, curves = state.measured, self.study.curves
        self._write_sources(iteration, measured)
        rows, waveforms = self._packet_rows(measured)
        write_csv(self.path(iteration, "wavepackets.csv"), _PACKET_COLUMNS, rows)
        write_arrays(
            self.path(iteration, "waveforms.npz"),
            samples=np.concatenate(waveforms, axis=1).astype(np.float32),
            lengths=[pair.shape[1] for pair in waveforms],
        )
        channels = [
            (e.observed.run.event.name, *problem.split(": ", 1)) for e in measured for problem in e.observed.problems
        ]
        write_csv(self.path(iteration, "channels.csv"), ("event", "channel", "problem"), channels)

        made = {
            "synthetics": {e.name: f"{e.synthetics.parts[-3]}/{e.synthetics.name}" for e in measured if e.synthetics},
            "processed_records": {event.name: event.observed.records_path.name for event in measured},
        }
        mirrors = origins(self.study, [event.observed.run for event in measured if event.synthetics])
        write_json(
            self.path(iteration, "provenance.json"), provenance(self.study, executor) | made | {"mirrors": mirrors}
        )

        failures = [f for f in all_failures(self.study.folder) if f.set_aside and f.stage in _OWN_STAGES]
        overall, held_out = (score_of(self.study, measured, flag) for flag in (False, True))
        assert overall is not None
        summary = {
            "iteration": iteration,
            **asdict(overall),
            "step": step and step.model_dump(mode="json"),
            "further_priors": step and further_priors(self.study, step),
            "step_length": step_length,
            "dispersion": curves and dispersion_summary(curves, state.dispersion_residuals),
            "table": _table(self.study, measured),
            "held_out": held_out and asdict(held_out),
            "before_calibration": _before_calibration(self.study, measured),
            "accepted_by_component": {c: sum(row[2] == c and row[6] for row in rows) for c in COMPONENTS},
            "rejected": dict(Counter(row[7].split(":")[0] for row in rows if row[7]).most_common()),
            "channel_problems": len(channels),
            "seem_reversed": _seem_reversed(measured),
            "set_aside": {failure.event: f"{failure.stage}: {failure.reasons[-1]}" for failure in failures},
            "events": {event.name: self._event_summary(event) for event in measured if event.fits},
        }
        write_json(self.path(iteration, "summary.json"), summary)
        return summary

    def _packet_rows(self, measured: Sequence[Measured]) -> tuple[list[tuple], list[np.ndarray]]:
        """A row for every packet, and its record and synthetic [2, sample] (no samples if it failed screening)."""
        step, rows, waveforms = self.study.band.shortest / SAMPLES_PER_PERIOD, [], []
        for event in measured:
            fit_of = {fit.packet: fit for fit in event.fits}
            for packet in event.observed.packets:
                fit = fit_of.get(packet)
                reason = fit.rejection(thresholds(self.study)) if fit else packet.problem or "not simulated"
                figures = [round(x, 5) for x in (fit.rmsr, fit.rmss, fit.correlation, fit.weight)] if fit else [""] * 4
                names = event.observed.run.event.name, event.observed.stations[packet.station].name
                span = step * packet.first, step * (packet.stop - 1)
                rows.append(
                    (*names, COMPONENTS[packet.component], packet.kind.value, *span, int(not reason), reason, *figures)
                )
                waveforms.append(np.array([fit.record, fit.synthetic]) if fit else np.empty((2, 0)))
        return rows, waveforms

    def _event_summary(self, event: Measured) -> dict[str, Any]:
        calibrations = []
        for family, found in event.calibrations.items():
            members = [fit.packet for fit in event.fits if fit.packet.family == family]
            calibrations.append(
                {
                    "components": "".join(COMPONENTS[c] for c in sorted({packet.component for packet in members})),
                    "kind": Counter(packet.kind.value for packet in members).most_common(1)[0][0],
                    "packets": len(members),
                    "amplitude": found.amplitude,
                    "delay_s": found.delay,
                    "turn_deg": found.turn_deg,
                }
            )
        flags = {"regional": event.observed.run.regional, "held_out": event.observed.held_out}
        return asdict(score(event.fits, thresholds(self.study))) | flags | {"calibrations": calibrations}

    def table(self, iteration: int, name: str) -> list[dict[str, str]]:
        with self.path(iteration, name).open(newline="", encoding="utf-8") as stream:
            return list(csv.DictReader(stream))

    def waveforms(self, iteration: int) -> list[np.ndarray]:
        """[record | synthetic, sample] for each row of wavepackets.csv."""
        stored = read_arrays(self.path(iteration, "waveforms.npz"))
        return np.split(stored["samples"], np.cumsum(stored["lengths"])[:-1], axis=1)
