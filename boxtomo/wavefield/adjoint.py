"""The adjoint run (Tromp, Tape and Liu 2005), for the solver's own discrete equations.

The solver is reciprocal, so the adjoint field is its response to the reversed residuals at the stations. That field
lies in the band. A few samples of the forward field per shortest period therefore give their product's integral.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from boxtomo.data.band import Sampling
from boxtomo.data.stations import Station, burials, station_frames
from boxtomo.support.progress import Progress, ignore_progress
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.cpu.products import Allocator, Products, RegionHistory
from boxtomo.wavefield.layering import ORDER
from boxtomo.wavefield.medium import Medium
from boxtomo.wavefield.mesh import QUADRANTS, Mesh
from boxtomo.wavefield.seismograms import Run, band_passed, recording
from boxtomo.wavefield.solver import Forcing, Receivers, stepping

_SAMPLES_PER_PERIOD = 4.0  # with three, aliasing costs a few per cent
_LARGEST_FORCE = 1e15  # N; it keeps the adjoint field well within single precision


def changeable_elements(mesh: Mesh, lowest_radius: float) -> np.ndarray:
    """[element]: whether it lies within the mirror and may reach above this radius."""
    layer, *indices = mesh.elements
    inner = np.array([mesh.block_of(n).plain for n in range(len(mesh.layers))])[layer].T - 1
    high = mesh.layers.faces[layer + 1] > min(lowest_radius, mesh.layers.anchor)
    return high & (layer > mesh.mirror_layer) & np.all(indices < inner, axis=0)


def stored_bytes(medium: Medium, run: Run, elements: np.ndarray) -> int:
    """About what `StoredField` keeps of one run."""
    nodes = 1.1 * ORDER**2 * np.sum(medium.mesh.element_planes[elements] - 1)
    return int(4 * 3 * QUADRANTS * nodes * _SAMPLES_PER_PERIOD * (run.end - run.start) / medium.band.shortest)


Push = tuple[np.ndarray, np.ndarray]
"""Places, and the coefficients [spline, place, 3] of the adjoint force there."""


class StoredField(RegionHistory):
    """A batch's forward field in some elements, with the adjoint sources and the adjoint run that go with it."""

    def __init__(self, medium: Medium, runs: Sequence[Run], elements: np.ndarray, allocate: Allocator) -> None:
        self.band = medium.band
        self.runs = runs
        self.samples, self.stride = recording(self.band, runs, medium.time_step)
        interval = max(1, int(self.band.shortest / _SAMPLES_PER_PERIOD / medium.time_step))
        super().__init__(medium, elements, len(runs), (self.samples - 1) * self.stride, interval, allocate)

    def _reversed_fit(self, samples: int, stride: int) -> np.ndarray:
        """[spline, sample]: from weights on the displacement every `stride` steps to the adjoint force."""
        dt, splines = self.medium.time_step, TimeSplines.for_band(self.band)
        times = dt * np.arange(self.steps % stride, self.steps + 1, stride)
        return splines.fitting(times, splines.count_until(dt * self.steps))[:, ::-1][:, :samples] / stride

    def at_places(self, places: np.ndarray, stride: int, weights: np.ndarray) -> Push:
        """For the sum of `weights` [sample, place, 3] times the displacement every `stride` steps."""
        return places, np.tensordot(self._reversed_fit(len(weights), stride).astype(np.float32), weights, 1)

    def at_stations(
        self, run: Run, stations: Sequence[Station], target: Sampling, acceleration: bool, weights: np.ndarray
    ) -> Push:
        """For the sum of `weights` [station, ZNE, time] times what `box_seismograms` gives."""
        medium, dt, splines = self.medium, self.medium.time_step, TimeSplines.for_band(self.band)
        passing = band_passed(np.eye(self.samples), self.stride * dt, dt, self.band, run, splines, target, acceleration)
        fitting, frames = self._reversed_fit(self.samples, self.stride) @ passing, station_frames(stations)
        forces = (medium.mesh.box.frame(frames[:, 0]) @ frames.mT @ weights @ fitting.T).reshape(len(stations), -1)

        receivers = Receivers.at_points(medium, frames[:, 0], burials(stations))
        used = np.nonzero(receivers.weights)
        places, rows = np.unique(receivers.places[used], return_inverse=True)
        spreading = sparse.csr_array((receivers.weights[used], (rows, used[0])), shape=(places.size, len(stations)))
        return places, (spreading @ forces.astype(np.float32)).reshape(places.size, 3, -1).transpose(2, 0, 1)

    def _forcing(self, run: Run, pushes: list[Push]) -> tuple[Forcing, float]:
        """Their sum, and the factor by which it has been reduced. It empties the list, which may be bulky."""
        places = np.unique(np.concatenate([own for own, _ in pushes]))
        total = np.zeros((len(pushes[0][1]), places.size, 3), np.float32)
        while pushes:
            own, coefficients = pushes.pop()
            total[:, np.searchsorted(places, own)] += coefficients
        scale = float(np.abs(total).max()) / _LARGEST_FORCE or 1.0
        total /= np.float32(scale)
        return Forcing(run.event.name, places, TimeSplines.for_band(self.band), total), scale

    def products(self, pushes: Sequence[list[Push]], progress: Progress = ignore_progress) -> Products:
        """Run the adjoint simulation, for the functional that each run's adjoint sources stand for."""
        forcings, scales = zip(*map(self._forcing, self.runs, pushes), strict=True)
        return self.correlate(stepping(self.medium, forcings, self.steps, progress), np.array(scales))
