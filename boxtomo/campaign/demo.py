"""A synthetic study: a known mantle, and noisy records of it from the box solver."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import obspy

from boxtomo.campaign.adding import add_files
from boxtomo.campaign.forward import output_sampling
from boxtomo.campaign.simulation import simulate_runs
from boxtomo.campaign.study import Study
from boxtomo.data import asdf
from boxtomo.data.band import Sampling
from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.box import Box, cosine_ramp
from boxtomo.earth.model import EarthModel
from boxtomo.wavefield.seismograms import Run

_ARRAY_HALF_WIDTH = np.radians(6.0)
_NOISE = 0.02  # rms, over the rms of the event's records
_COMPARED_DEPTHS = np.arange(50e3, 251e3, 25e3)

# x and y in degrees, peak dlnVs, width in degrees, depth of the peak in km.
_ANOMALIES = (
    (-3.0, 3.0, -0.05, 2.2, 120.0),
    (3.2, 2.8, 0.045, 2.4, 140.0),
    (-2.8, -3.2, 0.04, 2.2, 110.0),
    (3.0, -3.0, -0.04, 2.0, 130.0),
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
    grid = np.array(np.meshgrid(*[np.linspace(-0.95, 0.95, 7)] * 2)).reshape(2, -1)
    places = geometry.to_geographic(box.points(*_ARRAY_HALF_WIDTH * (grid + random.uniform(-0.05, 0.05, grid.shape))))
    return [Station(f"XX.S{n:02d}", *place) for n, place in enumerate(np.round(places, 3).T.tolist(), 1)]


def _events(box: Box, random: np.random.Generator) -> list[Event]:
    """Ten around the array within the box, and six 25 degrees away."""
    turns = np.r_[np.arange(10) / 10 + 0.02, np.arange(6) / 6 + 0.07] * 2 * np.pi
    ring = np.array([np.cos(turns), np.sin(turns)])
    points = np.concatenate(
        [
            box.points(*0.9 * box.half_size[:, None] * ring[:, :10] / np.abs(ring[:, :10]).max(axis=0)),
            box.points(*np.arctan(np.tan(np.radians(25)) * ring[:, 10:])),
        ]
    )
    events = []
    for number, (latitude, longitude) in enumerate(np.round(geometry.to_geographic(points), 2).T.tolist()):
        axes = np.linalg.qr(random.normal(size=(3, 3)))[0]
        couple = (axes * [1, 0, -1]) @ axes.T * (3e17 if number < 10 else 1e19)
        name = f"regional{number + 1:02d}" if number < 10 else f"teleseism{number - 9:02d}"
        tensor = tuple(couple[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].tolist())
        time = obspy.UTCDateTime(2020, 1, 1 + number).timestamp
        events.append(
            Event(
                name,
                time,
                latitude,
                longitude,
                1e3 * random.integers(10, 60).item(),
                tensor,
                2.0 if number < 10 else 5.0,
            )
        )
    return events


def add_synthetic_records(study: Study) -> None:
    """Writes them to the study's records/ folder, and adds that as a user would."""
    random = np.random.default_rng(2018)
    stations, events, folder = (_stations(study.box, random), _events(study.box, random), study.folder / "records")

    def path(run: Run) -> Path:
        return folder / f"{run.event.name}.h5"

    missing = [run for run in study.runs(events) if not path(run).exists()]
    truth = TrueMantle(study.box, study.earth.moho_depth)

    def sampling_of(run: Run) -> Sampling:
        return output_sampling(study.band, run.duration)

    for run, motion in simulate_runs(study, truth, missing, stations, sampling_of, "Records in the true mantle"):
        white = np.random.default_rng(events.index(run.event)).normal(size=motion.shape)
        noise = study.band.filter(white, sampling_of(run), sampling_of(run))
        motion += _NOISE * motion.std() / noise.std() * noise
        asdf.write_seismograms(path(run), run.event, stations, motion, sampling_of(run), study.band)
    if study.holdings.record_digests.keys() != {event.name for event in events}:
        add_files(study.holdings, [folder], None)


def correlation_with_truth(study: Study, model: EarthModel) -> float:
    """Of dlnVs, within the array and from 50 to 250 km deep."""
    across = np.linspace(-1, 1, 25) * _ARRAY_HALF_WIDTH
    points = study.box.points(across, across[:, None]).reshape(-1, 3)
    true, found = (
        mantle.at(points, _COMPARED_DEPTHS)[0].ravel()
        for mantle in (TrueMantle(study.box, study.earth.moho_depth), model)
    )
    return float(np.corrcoef(true, found)[0, 1])
