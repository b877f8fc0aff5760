"""A random mantle in and around a 22-degree box, and noisy records of it from the box solver.

The records are simulated in a 54-degree box, in a wider band and on another mesh than a study of them would use.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import obspy
import pyasdf
import xarray
import yaml

from boxtomo import Study, api
from boxtomo.data.event_files import write_quakeml
from boxtomo.data.events import Event
from boxtomo.earth import geometry
from boxtomo.earth.box import Box, cosine_ramp

BOX = Box(latitude=40, longitude=-100, width_deg=22, height_deg=22, depth_km=700)
STUDY = {"box": vars(BOX), "band": {"periods_s": [80, 100, 220, 300]}, "duration_s": 2300}
NOISE = 0.05  # rms of the acceleration in the study's band, over that of the event's records

_SIMULATED = {
    "box": vars(BOX) | {"width_deg": 54, "height_deg": 54},
    "band": {"periods_s": [72, 80, 300, 400]},
    "duration_s": 2500,
    "mesh": {"points_per_wavelength": 5, "absorbing_elements": 2},
    "outside": {"path_average": False},
}
_MOHO_KM = 24.4
_TRANSITION_DEG = 2.5


@dataclass(frozen=True)
class Layer:
    """Gaussian anomalies of one field at about one depth. Widths are standard deviations."""

    field: str
    depth_km: float
    thickness_km: float
    width_deg: float
    inside_rms: float
    """Under the array, at that depth."""
    outside_rms: float
    """Around the box, for an outside of strength 1."""


LAYERS = (
    Layer("vs", 150, 75, 2.6, 0.018, 0.020),
    Layer("vs", 430, 95, 3.6, 0.010, 0.008),
    Layer("xi", 150, 80, 3.7, 0.020, 0.020),
    Layer("xi", 420, 100, 4.2, 0.010, 0.0),
)


@dataclass(frozen=True)
class RandomEarth:
    seed: int
    strength: float
    """Of the structure around the box."""

    @cached_property
    def _anomalies(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each layer: the anomalies' centres [anomaly, x | y] in degrees, their depths and their peaks."""
        random = np.random.default_rng([self.seed, 0])
        anomalies = []
        for layer in LAYERS:
            axis = np.arange(-33, 33, layer.width_deg)
            centres = np.reshape(np.meshgrid(axis, axis), (2, -1)).T
            depths = layer.depth_km + 25 * random.normal(size=len(centres))
            anomalies.append((centres, depths, random.normal(size=len(centres)) / np.sqrt(np.pi)))
        return anomalies

    def _unit_field(self, number: int, places: np.ndarray, depths_km: np.ndarray) -> np.ndarray:
        layer = LAYERS[number]
        centres, depths, peaks = self._anomalies[number]
        lateral = np.exp(-0.5 * np.sum((places[:, None] - centres) ** 2, axis=-1) / layer.width_deg**2)
        return (peaks * lateral) @ np.exp(-0.5 * ((depths_km - depths[:, None]) / layer.thickness_km) ** 2)

    def fields(self, points: np.ndarray, depths_km: np.ndarray) -> dict[str, np.ndarray]:
        """Returns dlnVs and dlnxi [point, depth], relative to PREM."""
        places = np.degrees(BOX.coordinates(points))
        half = BOX.width_deg / 2
        inside = cosine_ramp((half - np.abs(places)) / _TRANSITION_DEG).prod(axis=1)
        outside = 1 - cosine_ramp(1 - (np.abs(places) - half) / _TRANSITION_DEG).prod(axis=1)
        outside *= cosine_ramp((28 - np.abs(places)) / 3).prod(axis=1)
        array = np.reshape(np.meshgrid(*[np.linspace(-8, 8, 17)] * 2), (2, -1)).T
        fields = {"vs": 0.0, "xi": 0.0}
        for number, layer in enumerate(LAYERS):
            under_array = self._unit_field(number, array, np.array([layer.depth_km]))
            rms = inside * layer.inside_rms / np.sqrt(np.mean(under_array**2))
            rms += outside * self.strength * layer.outside_rms
            fields[layer.field] += rms[:, None] * self._unit_field(number, places, depths_km)
        taper = (depths_km > _MOHO_KM) * cosine_ramp((BOX.depth_km - depths_km) / 100)
        return {name: values * taper for name, values in fields.items()}

    def events(self) -> list[Event]:
        """Returns four events near the box's corners, and twelve teleseisms from all sides."""
        random = np.random.default_rng([self.seed, 1])
        corners = 8.6 * np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]]) + random.uniform(-1, 1, (4, 2))
        sources = [(BOX.points(*np.radians(place)), random.uniform(10, 60), 3e17) for place in corners]
        centre, east, north = BOX.axes
        depths_km = random.permutation([15, 20, 20, 25, 30, 35, 45, 60, 110, 160, 350, 580])
        azimuths = np.radians(30 * np.arange(12) + random.uniform(0, 30, 12))
        for azimuth, depth_km in zip(azimuths, depths_km, strict=True):
            arc = np.radians(random.uniform(53, 58))
            point = np.cos(arc) * centre + np.sin(arc) * (np.cos(azimuth) * north + np.sin(azimuth) * east)
            sources.append((point, depth_km, 1e19))
        events = []
        for number, (point, depth_km, moment) in enumerate(sources):
            tension, _, pressure = np.linalg.qr(random.normal(size=(3, 3)))[0].T
            tensor = moment * (np.outer(tension, tension) - np.outer(pressure, pressure))
            name = f"regional{number + 1}" if number < len(corners) else f"teleseism{number - len(corners) + 1:02d}"
            place = map(float, geometry.to_geographic(point))
            components = tuple(tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].tolist())
            events.append(Event(name, 1.6e9 + 86400 * number, *place, 1e3 * float(depth_km), components, 3.0))
        return events

    def _write_stations(self, path: Path) -> None:
        places = np.reshape(np.meshgrid(np.linspace(-8.3, 8.3, 8), np.linspace(-8.3, 8.3, 7)), (2, -1))
        places += np.random.default_rng([self.seed, 2]).uniform(-0.6, 0.6, places.shape)
        coordinates = zip(*geometry.to_geographic(BOX.points(*np.radians(places))), strict=True)
        rows = [f"XX,S{n:02d},{latitude:.3f},{longitude:.3f}" for n, (latitude, longitude) in enumerate(coordinates)]
        path.write_text("\n".join(["network,station,latitude,longitude", *rows]))

    def _write_model(self, folder: Path) -> None:
        (folder / "boxtomo.yaml").write_text(yaml.safe_dump(_SIMULATED))
        axes = {"latitude": np.arange(3, 75, 0.5), "longitude": np.arange(-165, -35, 0.5)}
        prem = Study(folder).model()[["vs", "xi"]].isel(latitude=0, longitude=0, drop=True)
        points = geometry.from_geographic(*np.meshgrid(*axes.values(), indexing="ij")).reshape(-1, 3)
        parts = [self.fields(part, prem.depth.values) for part in np.array_split(points, 16)]
        shape = (*map(len, axes.values()), -1)
        model = xarray.Dataset(coords=axes | {"depth": prem.depth})
        for name in prem:
            values = prem[name].values * np.exp(np.concatenate([part[name] for part in parts])).reshape(shape)
            model[name] = (*axes, "depth"), values, prem[name].attrs
        model.to_netcdf(folder / "mantle.nc")
        (folder / "boxtomo.yaml").write_text(yaml.safe_dump(_SIMULATED | {"model": {"start": "mantle.nc"}}))

    def write_data(self, folder: Path) -> list[Path]:
        """Simulates the records, unless the folder has them. Returns the files of events, stations and records."""
        paths = [folder / name for name in ("events.xml", "stations.csv", "records")]
        if not paths[2].exists():
            folder.mkdir(parents=True, exist_ok=True)
            write_quakeml(paths[0], self.events())
            self._write_stations(paths[1])
            self._write_model(folder)
            api.add(folder, paths[:2])
            (partial := folder / "partial").mkdir(exist_ok=True)
            random = np.random.default_rng([self.seed, 3])
            for clean in sorted(api.simulate(folder, folder / "clean")):
                _with_noise(clean, random).write(partial / f"{clean.stem}.mseed", "MSEED")
            partial.rename(paths[2])
        return paths


def _with_noise(path: Path, random: np.random.Generator) -> obspy.Stream:
    """Returns an ASDF file's traces, with noise that is white in acceleration."""
    with pyasdf.ASDFDataSet(str(path), mode="r", mpi=False) as file:
        stream = obspy.Stream([t for station in file.waveforms for t in station[station.get_waveform_tags()[0]]])
    motion = np.array([trace.data for trace in stream], float)
    frequency = np.fft.rfftfreq(motion.shape[1], stream[0].stats.delta)

    def filtered(traces: np.ndarray, settings: dict, power: int) -> np.ndarray:
        gain = np.interp(frequency, 1 / np.array(settings["band"]["periods_s"][::-1]), [0, 1, 1, 0])
        return np.fft.irfft(np.fft.rfft(traces) * gain * np.maximum(frequency, 1e-9) ** power, traces.shape[1])

    noise = filtered(random.normal(size=motion.shape), _SIMULATED, -2)
    accelerations = np.pad(np.diff([motion, noise], 2), [(0, 0), (0, 0), (1, 1)])
    levels = [filtered(traces, STUDY, 0).std() for traces in accelerations]
    for trace, samples in zip(stream, motion + NOISE * levels[0] / levels[1] * noise, strict=True):
        trace.data = samples.astype(np.float32)
    return stream
