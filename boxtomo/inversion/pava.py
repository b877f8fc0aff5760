"""Waveform kernels in the path-average approximation (Woodhouse and Dziewonski 1984).

Structure shifts each mode's frequency by the mean of its local shift along the path, so a path has one node.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boxtomo.data.stations import Station
from boxtomo.inversion.paths import KernelEarth, Nodes, PathKernel
from boxtomo.measure.fit import PacketFit
from boxtomo.modes.in_band import BandAcceleration
from boxtomo.modes.sensitivity import depth_sensitivity

_SAMPLES_PER_KNOT = 3
_NEGLIGIBLE_MODE = 1e-4


@dataclass(frozen=True, eq=False)
class PathAverageKernels:
    earth: KernelEarth

    @cached_property
    def _per_spline(self) -> np.ndarray:
        """[mode, field, radial spline]: each mode's shift; for Q, the fall of its decay rate."""
        depths, weights = self.earth.depth_rule
        model = self.earth.model
        found = depth_sensitivity(self.earth.shifts.modes, model.reference, depths, model.basis.names) @ weights
        return np.where(np.abs(found) > 1e-12 * np.abs(found).max(), found, 0).astype(np.float32)

    def path(self, waves: BandAcceleration, station: Station, fits: Sequence[PacketFit], step: float) -> PathKernel:
        """Return the kernels of one station's wavepackets, whose samples are `step` s apart from time zero."""
        shifts, spacing = self.earth.shifts, self.earth.model.basis.lateral[0].finest
        path = self.earth.crossing(waves.event.point, station.point, spacing / _SAMPLES_PER_KNOT)
        frequency = shifts.modes.angular_frequency + shifts.at_fixed_degree(path.whole[None] / path.length)[0]
        rates, amplitudes = np.array([frequency, -shifts.modes.decay_rate], np.float32), waves.amplitudes([station])[0]
        names = self.earth.model.basis.names
        in_mantle, rows = np.average(path.in_mantle, axis=0, weights=path.blend + 1e-9), []
        for fit in fits:
            sizes = np.abs(amplitudes[fit.packet.component])
            times = waves.times(fit.packet.first, fit.packet.stop, step)
            scale = sizes.max()  # keeps single precision clear of underflow
            heard, t = np.flatnonzero(sizes > _NEGLIGIBLE_MODE * scale), times.astype(np.float32)
            phases, envelopes = np.outer(t, rates[0, heard]), np.exp(np.outer(t, rates[1, heard]))
            envelopes *= (amplitudes[fit.packet.component, heard] / scale).astype(np.float32)
            found = np.tensordot(np.sin(phases) * envelopes, self._per_spline[heard], 1)
            if "q" in names:
                found[:, -1] = -np.cos(phases) * envelopes @ self._per_spline[heard, -1]
            rows.append(-scale * times[:, None] * (found * in_mantle).reshape(times.size, -1))
        return PathKernel(tuple(Nodes.summing(path.points, path.weights(name) / path.length) for name in names), rows)
