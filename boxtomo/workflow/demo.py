"""A synthetic study: a known mantle, and noisy records of it from the box solver."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import obspy

from boxtomo.data import asdf
from boxtomo.data.band import Sampling
from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.box import Box, cosine_ramp
from boxtomo.earth.model import EarthModel
from boxtomo.wavefield.seismograms import Run
from boxtomo.workflow.forward import output_sampling
from boxtomo.workflow.simulation import simulate_runs
from boxtomo.workflow.study import OpenStudy

_REGIONAL, _TELESEISMS = 5, 3
_ARRAY_HALF_WIDTH = np.radians(5.5)
_NOISE = 0.03  # rms, over the rms of the event's records
_COMPARED_DEPTHS = np.arange(50e3, 201e3, 25e3)

# x and y in degrees, peak dlnVs, width in degrees, depth of the peak in km.
_ANOMALIES = (
    (-2.7, 2.7, -0.06, 2.1, 110.0),
    (2.9, 2.5, 0.055, 2.2, 130.0),
    (-2.5, -2.9, 0.05, 2.1, 100.0),
    (2.7, -2.7, -0.05, 2.0, 120.0),
)


@dataclass(frozen=True)
class TrueMantle:
    """Four Gaussian anomalies in Vs under the array. They are no sum of the inversion's splines."""

    box: Box
    moho_depth: float

    def at(self, points: np.ndarray, depths: np.ndarray) -> np.ndarray:
        values = np.zeros((2, len(points), depths.size))
        for x, y, peak, width, depth_km in _ANOMALIES:
            away = np.degrees(geometry.distance(points, self.box.points(*np.radians([x, y]))))
            values[0] += peak * np.outer(
                np.exp(-0.5 * (away / width) ** 2), np.exp(-0.5 * ((depths / 1e3 - depth_km) / 80) ** 2)
            )
        to_edge = np.min(self.box.half_size - np.abs(self.box.coordinates(points)), axis=1)
        in_depth = (depths > self.moho_depth) * cosine_ramp((self.box.depth - depths) / 100e3)
        return values * cosine_ramp(to_edge / np.radians(2.0))[:, None] * in_depth


def _stations(box: Box, random: np.random.Generator) -> list[Station]:
    grid = np.array(np.meshgrid(*[np.linspace(-0.95, 0.95, 6)] * 2)).reshape(2, -1)
    places = geometry.to_geographic(box.points(*_ARRAY_HALF_WIDTH * (grid + random.uniform(-0.05, 0.05, grid.shape))))
    return [Station(f"XX.S{n:02d}", *place) for n, place in enumerate(np.round(places, 3).T.tolist(), 1)]


def _events(box: Box, random: np.random.Generator) -> list[Event]:
    """Regional events around the array, then teleseisms 22 degrees from its centre."""
    turns = np.r_[np.arange(_REGIONAL) / _REGIONAL + 0.1, np.arange(_TELESEISMS) / _TELESEISMS + 0.02]
    ring = np.array([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    near, far = ring[:, :_REGIONAL], ring[:, _REGIONAL:]
    near = 0.93 * box.half_size[:, None] * near / np.abs(near).max(axis=0)
    points = box.points(*np.concatenate([near, np.arctan(np.tan(np.radians(22)) * far)], axis=1))
    events = []
    for number, (latitude, longitude) in enumerate(np.round(geometry.to_geographic(points), 2).T.tolist()):
        axes = np.linalg.qr(random.normal(size=(3, 3)))[0]
        regional = number < _REGIONAL
        name = f"regional{number + 1}" if regional else f"teleseism{number - _REGIONAL + 1}"
        moment, half_duration = (3e17, 1.5) if regional else (3e18, 3.0)
        tensor = moment * ((axes * [1, 0, -1]) @ axes.T)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        time, depth = obspy.UTCDateTime(2020, 1, 1 + number).timestamp, 1e3 * random.integers(10, 60).item()
        events.append(Event(name, time, latitude, longitude, depth, tuple(tensor.tolist()), half_duration))
    return events


def add_synthetic_records(study: OpenStudy) -> None:
    """Writes them to the study's records/ folder, and adds that as a user would."""
    domain = study.domain
    random = np.random.default_rng(2018)
    stations, events, folder = (
        _stations(domain.box, random),
        _events(domain.box, random),
        study.store.demo_records_folder,
    )

    def path(run: Run) -> Path:
        return folder / f"{run.event.name}.h5"

    missing = [run for run in study.runs(events) if not path(run).exists()]
    truth = TrueMantle(domain.box, domain.earth.moho_depth)

    def sampling_of(run: Run) -> Sampling:
        return output_sampling(domain.band, run.duration)

    for run, motion in simulate_runs(study, truth, missing, stations, sampling_of, "Records in the true mantle"):
        white = np.random.default_rng(events.index(run.event)).normal(size=motion.shape)
        noise = domain.band.filter(white, sampling_of(run), sampling_of(run))
        motion += _NOISE * motion.std() / noise.std() * noise
        asdf.write_seismograms(path(run), run.event, stations, motion, sampling_of(run), domain.band)
    if study.data_index.record_digests.keys() != {event.name for event in events}:
        study.add([folder])


def correlation_with_truth(study: OpenStudy, model: EarthModel) -> float:
    """Of dlnVs, within the array and from 50 to 200 km deep."""
    across = np.linspace(-1, 1, 25) * _ARRAY_HALF_WIDTH
    points = study.domain.box.points(across, across[:, None]).reshape(-1, 3)
    true, found = (
        mantle.at(points, _COMPARED_DEPTHS)[0].ravel()
        for mantle in (TrueMantle(study.domain.box, study.domain.earth.moho_depth), model)
    )
    return float(np.corrcoef(true, found)[0, 1])
