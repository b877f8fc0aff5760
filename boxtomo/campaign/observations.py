"""A study's records, processed and cut into wavepackets, and their fit to a model's synthetics."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import obspy

from boxtomo.campaign.holdings import file_stem
from boxtomo.campaign.simulation import simulate_runs
from boxtomo.campaign.study import Study
from boxtomo.data import asdf
from boxtomo.data.band import Sampling
from boxtomo.data.processing import process_station
from boxtomo.data.stations import Station, station_frames, to_path_components
from boxtomo.earth import geometry
from boxtomo.earth.model import EarthModel
from boxtomo.measure.calibration import Calibration, path_offsets
from boxtomo.measure.fit import PacketFit, fit_packets, with_redundancy
from boxtomo.measure.screening import SAMPLES_PER_PERIOD, Paths, screen
from boxtomo.measure.wavepackets import Packet
from boxtomo.modes.in_band import BandAcceleration, modes_in_band
from boxtomo.support.errors import InputError, listed
from boxtomo.support.files import digest
from boxtomo.support.progress import log, task
from boxtomo.wavefield.seismograms import Run, earliest_arrival, surface_wave_end

_FASTEST_SURFACE_WAVE = 4600.0


@dataclass(frozen=True, eq=False)
class Observed:
    run: Run
    held_out: bool
    stations: list[Station]
    records_path: Path  # acceleration [station, ZLT, time]
    packets: list[Packet]
    problems: list[str]  # channels that were left out

    @property
    def points(self) -> np.ndarray:
        return station_frames(self.stations)[:, 0]


@dataclass(frozen=True, eq=False)
class Measured:
    observed: Observed
    fits: list[PacketFit]
    calibrations: dict[int, Calibration]


def measurement_sampling(study: Study, run: Run) -> Sampling:
    return Sampling.spanning(0.0, run.duration, study.band.shortest / SAMPLES_PER_PERIOD)


def observe(study: Study) -> list[Observed]:
    """Stops, with the reasons, if the records give nothing to invert."""
    holdings, hold_out = study.holdings, study.config.inversion.hold_out
    events = [event for event in study.events if event.name in holdings.record_digests]
    if not events:
        raise InputError(f"{study.folder}: has no records. Add some with boxtomo add.")
    if unknown := sorted(set(hold_out) - {event.name for event in events}):
        raise InputError(
            f"{study.config_path}: inversion.hold_out names {listed(unknown)}, but the events with records are "
            f"{listed([event.name for event in events], 12)}. Use those names."
        )
    if silent := [event.name for event in study.events if event.name not in holdings.record_digests]:
        log.warning("%d event(s) have no records and are left out: %s.", len(silent), listed(silent))

    runs, inventory_of = study.runs(events), cache(holdings.inventory)
    paths = {}
    with task("Processing records") as progress:
        for number, run in enumerate(runs, 1):
            paths[run] = _processed(study, run, inventory_of)
            progress(number / len(runs))
    observed = [_picked(study, run, path) for run, path in paths.items()]
    if not any(not packet.problem for event in observed if not event.held_out for packet in event.packets):
        reasons = [problem.split(": ", 1)[1] for event in observed for problem in event.problems]
        reasons += [packet.problem for event in observed for packet in event.packets if packet.problem]
        raise nothing_to_invert(
            study, reasons or ["every usable event is held out, or no wave arrives within duration_s"]
        )

    radius = 1e3 * study.config.measurement.redundancy_radius_km / study.earth.radius
    for held_out in (False, True):
        places = [index for index, event in enumerate(observed) if event.held_out == held_out and event.stations]
        if places:
            members = [observed[index] for index in places]
            sources = np.array([event.run.event.point for event in members])
            counted = with_redundancy([e.packets for e in members], sources, [e.points for e in members], radius)
            for index, packets in zip(places, counted, strict=True):
                observed[index] = replace(observed[index], packets=packets)
    return observed


def nothing_to_invert(study: Study, reasons: Sequence[str]) -> InputError:
    """Reasons are counted by their first words, and shown by one example each."""
    examples = {reason.split(":")[0]: reason for reason in reasons}
    counts = Counter(reason.split(":")[0] for reason in reasons).most_common(5)
    found = "".join(f"\n  {count} like this: {examples[kind]}" for kind, count in counts)
    return InputError(
        f"{study.folder}: no wavepacket can be used. Check the records' units, times and stations.{found}"
    )


def _processed(study: Study, run: Run, inventory_of: Callable[[str], obspy.Inventory]) -> Path:
    event, holdings, target = run.event, study.holdings, measurement_sampling(study, run)
    inputs = (
        event,
        holdings.record_digests[event.name],
        holdings.inventory_digests,
        study.box_stations,
        study.band,
        target,
    )
    path = study.cache_path("records", file_stem(event.name), *inputs)
    if path.exists():
        return path
    records_of, inside = defaultdict(list), {station.name: station for station in study.box_stations}
    for record in holdings.records(event.name):
        records_of[record.station].append(record)
    names, series, problems = [], [], []
    for name, records in sorted(records_of.items()):
        if name not in inside:
            problems.append(
                f"{name}: " + ("outside the box" if name in holdings.stations else "no position; add its StationXML")
            )
            continue
        processed = process_station(records, inventory_of(name), inside[name], event, study.band, target)
        problems += processed.problems
        if np.isfinite(processed.acceleration).any():
            names.append(name)
            series.append(processed.acceleration)
    about = {"stations": names, "problems": problems, "step_s": target.step}
    asdf.write_arrays(path, event, about, acceleration=np.reshape(series, (-1, 3, target.count)))
    return path


def _picked(study: Study, run: Run, path: Path) -> Observed:
    records, about = asdf.read_array(path, "acceleration")
    event, earth, sampling = run.event, study.earth, measurement_sampling(study, run)
    stations = [study.holdings.stations[name] for name in about["stations"]]
    observed = Observed(run, event.name in study.config.inversion.hold_out, stations, path, [], about["problems"])
    if not stations:
        return observed

    def sample_numbers(times: object) -> np.ndarray:
        return (np.asarray(times) / sampling.step).astype(int)

    arcs = earth.radius * geometry.distance(event.point, observed.points)
    chords = np.linalg.norm(earth.radius * observed.points - (earth.radius - event.depth) * event.point, axis=1)
    paths = Paths(
        distance=arcs / study.wavelength,
        first_arrival=sample_numbers([earliest_arrival(earth, chord) - event.half_duration for chord in chords]),
        last_arrival=sample_numbers([surface_wave_end(earth, study.band, event, point) for point in observed.points]),
        second_orbit=sample_numbers((2 * np.pi * earth.radius - arcs) / _FASTEST_SURFACE_WAVE),
    )
    waves = BandAcceleration(modes_in_band(study.outside.modes, study.band), event, study.band)
    settings = study.config.measurement
    calibrated = settings.calibrate_teleseisms and not run.regional
    packets = screen(
        records, waves.envelopes(stations, sampling.times), paths, settings.min_signal_to_noise, calibrated
    )
    return replace(observed, packets=packets)


def measure(study: Study, observed: Sequence[Observed], model: EarthModel, label: str) -> list[Measured]:
    """Simulates whichever events have no synthetics in this model yet."""
    inputs = (
        model,
        study.mesh,
        study.band,
        study.config.physics.gravity,
        study.config.mesh.time_step_s,
        study.outside_inputs,
    )
    model_key, usable = digest(*inputs), {e.run: e for e in observed if any(not p.problem for p in e.packets)}
    paths = {
        run: study.cache_path("synthetics", file_stem(run.event.name), model_key, run, e.stations)
        for run, e in usable.items()
    }
    missing = [run for run, path in paths.items() if not path.exists()]
    row_of = {station: row for row, station in enumerate(study.box_stations)}
    for run, zne in simulate_runs(
        study, model, missing, study.box_stations, partial(measurement_sampling, study), label, True
    ):
        stations = usable[run].stations
        zlt = to_path_components(run.event.point, stations) @ zne[[row_of[station] for station in stations]]
        asdf.write_arrays(
            paths[run], run.event, {"stations": [s.name for s in stations]}, acceleration=zlt.astype(np.float32)
        )

    def measured(event: Observed) -> Measured:
        if event.run not in usable:
            return Measured(event, [], {})
        records, synthetics = (
            asdf.read_array(p, "acceleration")[0].astype(float) for p in (event.records_path, paths[event.run])
        )
        offsets = path_offsets(event.run.event.point, event.points)
        return Measured(event, *fit_packets(event.packets, records, synthetics, offsets, study.band))

    return [measured(event) for event in observed]
