"""The iterations of an inversion, as stored under a study's iterations/ folder.

Each set of data and settings has a folder of its own, so a change never overwrites a result, and changing back
finds it again. latest.json names the one that `run` last worked on.
"""

import csv
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from boxtomo.campaign.observations import Measured
from boxtomo.campaign.study import Study
from boxtomo.data.processing import COMPONENTS
from boxtomo.earth.model import PARAMETERS, EarthModel, SplineBasis
from boxtomo.earth.splines import RadialSplines, SphericalSplines
from boxtomo.measure.fit import Score, Thresholds, score
from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.support.errors import InputError
from boxtomo.support.files import digest, read_arrays, read_json, write_arrays, write_csv, write_json
from boxtomo.support.progress import log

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


def thresholds(study: Study) -> Thresholds:
    return Thresholds(study.config.measurement.max_residual, study.config.measurement.min_correlation)


def score_of(study: Study, measured: Sequence[Measured], held_out: bool = False) -> Score | None:
    fits = [fit for event in measured if event.observed.held_out == held_out for fit in event.fits]
    return score(fits, thresholds(study)) if fits else None


def _earth_key(study: Study) -> str:
    """What a stored model's coefficients mean nothing without."""
    speeds = np.delete(study.solid_earth.table, [3, 4], axis=1)
    start = study.start and (
        study.start.depths,
        study.start.latitudes,
        study.start.longitudes,
        study.start.values.astype(np.float16),
    )
    crust = study.terrain.crust
    crusts = (
        [(crust.thickness.astype(np.float32), crust.rocks is not None and crust.rocks.astype(np.float16))]
        if crust
        else []
    )
    return digest(study.box, study.earth.radii.round(), speeds.round(2), start, *crusts)


def _inputs_key(study: Study) -> str:
    settings = study.config.model_dump(exclude={"model": True, "inversion": {"iterations"}}, exclude_defaults=True)
    settings = {key: value for key, value in settings.items() if value != {}}
    if elevation := study.terrain.topography or study.terrain.bathymetry:
        settings["elevation"] = elevation.heights.astype(np.float16)
    losses = study.solid_earth.table[:, 3:5].round(2)
    return digest(settings, _earth_key(study), losses, *list(vars(study.holdings).values())[1:])


@dataclass(frozen=True)
class History:
    study: Study
    folder: Path

    @classmethod
    def for_inputs(cls, study: Study) -> Self:
        """The history that belongs to the study's data and settings as they are now."""
        return cls(study, study.folder / "iterations" / _inputs_key(study))

    @classmethod
    def latest(cls, study: Study) -> Self:
        """The history that `run` last worked on, unless it was for another box or starting model."""
        current, pointer = cls.for_inputs(study), study.folder / "iterations" / "latest.json"
        if current.summaries() or not pointer.exists():
            return current
        stored = read_json(pointer)
        if stored["earth"] != _earth_key(study):
            log.warning(
                "The box, crust, reference or starting model changed after the last run, so its results are set aside."
            )
            return current
        log.warning(
            "Data or settings changed after the last run, whose results these are; boxtomo run will start anew."
        )
        return cls(study, pointer.parent / stored["folder"])

    def mark_latest(self) -> None:
        write_json(self.folder.parent / "latest.json", {"folder": self.folder.name, "earth": _earth_key(self.study)})

    def path(self, iteration: int, name: str) -> Path:
        return self.folder / f"{iteration:03d}" / name

    def summaries(self) -> list[dict[str, Any]]:
        """An iteration is complete once its summary exists."""
        found: list[dict[str, Any]] = []
        while (path := self.path(len(found), "summary.json")).exists():
            found.append(read_json(path))
        return found

    def model(self, iteration: int | None = None) -> EarthModel:
        """By default the newest."""
        newest = max(0, len(self.summaries()) - 1)
        if iteration is not None and not 0 <= iteration <= newest:
            raise InputError(f"{self.study.folder}: has no iteration {iteration}. Choose one from 0 to {newest}.")
        iteration = newest if iteration is None else iteration
        return self.read_model(self.path(iteration, "model.npz")) if iteration else self.study.starting_model

    def read_model(self, path: Path) -> EarthModel:
        stored = read_arrays(path)
        lateral = tuple(SphericalSplines(stored[f"{p}_knots"], float(stored[f"{p}_spacing"])) for p in PARAMETERS)
        return self.study.model(SplineBasis(lateral, RadialSplines(stored["knot_depths"])), stored["coefficients"])

    def write_model(self, path: Path, model: EarthModel) -> None:
        lateral: dict[str, object] = {}
        for parameter, splines in zip(PARAMETERS, model.basis.lateral, strict=True):
            lateral |= {f"{parameter}_knots": splines.knots, f"{parameter}_spacing": splines.spacing}
        write_arrays(path, coefficients=model.coefficients, knot_depths=model.basis.radial.knot_depths, **lateral)

    def record(
        self, iteration: int, model: EarthModel, measured: Sequence[Measured], step_length: float | None
    ) -> None:
        self.write_model(self.path(iteration, "model.npz"), model)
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

        overall, held_out = (score_of(self.study, measured, flag) for flag in (False, True))
        assert overall is not None
        summary = {
            "iteration": iteration,
            **asdict(overall),
            "step_length": step_length,
            "held_out": held_out and asdict(held_out),
            "accepted_by_component": {c: sum(row[2] == c and row[6] for row in rows) for c in COMPONENTS},
            "rejected": dict(Counter(row[7].split(":")[0] for row in rows if row[7]).most_common()),
            "channel_problems": len(channels),
            "events": {event.observed.run.event.name: self._event_summary(event) for event in measured if event.fits},
        }
        write_json(self.path(iteration, "summary.json"), summary)

    def _packet_rows(self, measured: Sequence[Measured]) -> tuple[list[tuple], list[np.ndarray]]:
        """A row for every packet, and its record and synthetic [2, sample] (no samples if it failed screening)."""
        step, rows, waveforms = self.study.band.shortest / SAMPLES_PER_PERIOD, [], []
        for event in measured:
            fit_of = {fit.packet: fit for fit in event.fits}
            for packet in event.observed.packets:
                fit = fit_of.get(packet)
                reason = fit.rejection(thresholds(self.study)) if fit else packet.problem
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
