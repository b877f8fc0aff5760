"""The Earth outside the box, as a sum of normal modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from boxtomo.data.band import Band, Sampling, twice_differentiated
from boxtomo.data.events import Event
from boxtomo.data.stations import Station, burials, station_frames, to_path_components
from boxtomo.earth.box import cosine_ramp
from boxtomo.modes.catalogue import Modes
from boxtomo.modes.summation import ExcitedModes
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.mesh import Mesh
from boxtomo.wavefield.sources import MirrorRecord

MODE_HEADROOM = 1.2
"""Modes go this far above the band and fade out on the way, so that their cut-off does not ring."""

_STATIONS_PER_BLOCK = 200


@dataclass(frozen=True, eq=False)
class ModeEarth:
    modes: Modes
    band: Band

    def _histories(self, excited: ExcitedModes, times: np.ndarray) -> np.ndarray:
        above_band = self.modes.angular_frequency * self.band.shortest / (2 * np.pi)
        return excited.histories(times) * cosine_ramp((MODE_HEADROOM - above_band) / (MODE_HEADROOM - 1))[:, None]

    def seismograms(
        self, event: Event, stations: Sequence[Station], target: Sampling, acceleration: bool = False
    ) -> np.ndarray:
        """Band-passed displacement, or acceleration, [station, ZNE, time]."""
        excited, tail = ExcitedModes(self.modes, event), 4 * self.band.longest
        sampling = Sampling.spanning(0.0, target.end + tail, self.band.shortest / 8)
        fade = cosine_ramp((sampling.end - sampling.times) / (tail / 2))
        histories = (self._histories(excited, sampling.times) * fade).astype(np.float32)
        points, depths = station_frames(stations)[:, 0], burials(stations)
        blocks = np.array_split(np.arange(len(stations)), -(-len(stations) // _STATIONS_PER_BLOCK))
        motion = [excited.amplitudes(points[block], depths[block]).astype(np.float32) @ histories for block in blocks]
        motion_zne = to_path_components(event.point, stations).mT @ np.concatenate(motion)
        return self.band.filter(motion_zne, sampling, target, twice_differentiated if acceleration else None)

    def record_mirror(self, event: Event, mesh: Mesh, start: float, end: float) -> MirrorRecord:
        """The field from `start`, which must precede the first arrival by a period or two, to `end`.

        The fit to splines is linear, so it is done once per mode, before the sum.
        """
        excited, splines = ExcitedModes(self.modes, event), TimeSplines.for_band(self.band, start)
        count = splines.count_until(end)
        times = Sampling.spanning(start, end + 12 * splines.spacing, splines.spacing / 3).times
        onset = cosine_ramp((times - start) / (2 * self.band.shortest))
        histories = self._histories(excited, times) @ (splines.fitting(times, count) * onset).T
        points, radii = mesh.positions(mesh.mirror.nodes)
        return MirrorRecord(splines, excited.field(points, radii, mesh.box.frame(points), histories))
