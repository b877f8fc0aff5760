"""The buffer: coarse unknowns for the Earth around the box, which every teleseism crosses on its way in.

Without them, what that Earth does to the waves is mapped into the box. The buffer is never meshed. Finite-frequency
mode kernels, which are computed once, give its first-order change of each wavepacket. Over the packet's mode sum, that
is a change of amplitude and phase, and the box's synthetic is given the same (Rytov's approximation). This holds for
delays of a radian and more, where adding the first-order change would be wrong by half of the wave.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from scipy import fft, signal

from boxtomo.data.stations import Station
from boxtomo.earth.model import SplineBasis
from boxtomo.inversion.fresnel import FresnelKernels
from boxtomo.inversion.nact import aligning_factor
from boxtomo.inversion.paths import Knots
from boxtomo.measure.wavepackets import Packet
from boxtomo.modes.in_band import BandAcceleration
from boxtomo.support.files import read_arrays, write_arrays
from boxtomo.support.threads import parallel_map

_LOST_SHARE = 1e-3  # of the sum of squares of a packet's kernel
_LARGEST_INTEGER = 32767
_WATER_LEVEL = 0.1  # of the peak of a packet's envelope


@dataclass(frozen=True, eq=False)
class PacketResponse:
    """How the buffer changes one packet's analytic mode sum: by `shapes @ rows @ coefficients`, to first order."""

    place: np.ndarray
    """Its station's number, its component, its first sample and its stop."""
    vs_knots: np.ndarray
    xi_knots: np.ndarray
    mode_sum: np.ndarray
    """The packet's analytic signal in the mode sum that the kernel belongs to."""
    shapes: np.ndarray
    """Analytic signals [sample, row]."""
    rows: np.ndarray
    """16-bit integers [row, knot x radial spline]."""

    @property
    def window(self) -> tuple[int, int, slice]:
        station, component, first, stop = self.place.tolist()
        return station, component, slice(first, stop)

    @cached_property
    def _relative_shapes(self) -> np.ndarray:
        """The changes of the logarithm of the wave. Where it is weak they fade, and the rest is added instead."""
        power = np.abs(self.mode_sum) ** 2
        return self.shapes * (self.mode_sum.conj() / (power + _WATER_LEVEL**2 * power.max() + 1e-300))[:, None]

    def _added_shapes(self, analytic: np.ndarray) -> np.ndarray:
        rest = self.shapes - self.mode_sum[:, None] * self._relative_shapes
        return (aligning_factor(self.mode_sum, analytic.real) * rest).real

    def factor(self, felt: np.ndarray) -> np.ndarray:
        """Returns what multiplies the packet's analytic synthetic, given `felt` = `rows @ coefficients`."""
        change = self._relative_shapes @ felt
        return (1 + change.real) * np.exp(1j * change.imag)

    def applied(self, analytic: np.ndarray, felt: np.ndarray) -> np.ndarray:
        """Returns the packet's samples with the buffer, from the analytic signal of those without."""
        return (analytic * self.factor(felt)).real + self._added_shapes(analytic) @ felt

    def derivatives(self, analytic: np.ndarray, felt: np.ndarray) -> np.ndarray:
        """Returns the derivatives [sample, row] of `applied` with respect to `felt`."""
        relative = self._relative_shapes
        change = (relative @ felt)[:, None]
        of_factor = (relative.real + 1j * (1 + change.real) * relative.imag) * np.exp(1j * change.imag)
        return (analytic[:, None] * of_factor).real + self._added_shapes(analytic)


def analytic_signal(traces: np.ndarray) -> np.ndarray:
    """Returns traces [..., time] plus i times their Hilbert transform, padded so that nothing wraps around."""
    count = traces.shape[-1]
    return np.asarray(signal.hilbert(traces, fft.next_fast_len(2 * count))[..., :count])


_ARRAYS = ("place", "vs_knots", "xi_knots", "mode_sum", "shapes", "rows")


@dataclass(frozen=True, eq=False)
class BufferKernels:
    """The responses of one teleseism's packets. Coefficients are [knot of Vs and then of xi, radial spline]."""

    responses: dict[tuple[int, int, int], PacketResponse]
    """By station, component and first sample."""
    vs_count: int

    @classmethod
    def compute(
        cls,
        kernels: FresnelKernels,
        basis: SplineBasis,
        waves: BandAcceleration,
        stations: Sequence[Station],
        packets: Sequence[Packet],
        step: float,
    ) -> Self:
        """`basis` has the buffer's fields last, and the packets' samples are `step` s apart."""
        by_station = defaultdict(list)
        for packet in packets:
            by_station[packet.station].append(packet)

        def of_station(number: int) -> list[PacketResponse]:
            spread = kernels.spread(waves, stations[number], by_station[number], basis)
            responses = []
            for packet in by_station[number]:
                mode_sum, synthesis = spread.spectra.synthesis(waves, packet, step)
                size = np.abs(synthesis).max()
                mixing = np.block([[synthesis.real, -synthesis.imag], [synthesis.imag, synthesis.real]]) / size
                columns = spread.columns(packet)
                columns = columns / (peak := np.abs(columns).max() or 1.0)
                squares, axes = np.linalg.eigh(mixing @ (columns @ columns.T) @ mixing.T)
                kept = axes[:, np.cumsum(squares) >= min(_LOST_SHARE * squares.sum(), squares[-1])]
                rows = (kept.T @ mixing).astype(np.float32) @ columns
                scales = np.abs(rows).max(axis=1) / _LARGEST_INTEGER + 1e-30
                real, imaginary = np.split(kept * (size * peak * scales.astype(float)), 2)
                place = np.array([number, packet.component, packet.first, packet.stop])
                vs_knots, xi_knots = (field.numbers for field in spread.knots)
                integers = np.rint(rows / scales[:, None]).astype(np.int16)
                responses.append(PacketResponse(place, vs_knots, xi_knots, mode_sum, real + 1j * imaginary, integers))
            return responses

        return cls._of(
            [one for part in parallel_map(of_station, by_station) for one in part], len(basis.lateral[-2].knots)
        )

    @classmethod
    def _of(cls, responses: Sequence[PacketResponse], vs_count: int) -> Self:
        return cls({tuple(response.place[:3].tolist()): response for response in responses}, vs_count)

    def save(self, path: Path) -> None:
        arrays: dict[str, object] = {"vs_count": self.vs_count}
        for name in _ARRAYS:
            parts = [getattr(response, name) for response in self.responses.values()]
            arrays |= {
                name: np.concatenate([part.ravel() for part in parts]),
                f"{name}_shapes": [p.shape for p in parts],
            }
        write_arrays(path, **arrays)

    @classmethod
    def load(cls, path: Path) -> Self:
        stored = read_arrays(path)

        def parts(name: str) -> Iterator[np.ndarray]:
            shapes = stored[f"{name}_shapes"]
            return map(np.reshape, np.split(stored[name], np.cumsum(shapes.prod(axis=1))[:-1]), shapes)

        return cls._of(list(map(PacketResponse, *map(parts, _ARRAYS))), int(stored["vs_count"]))

    def of_packet(self, packet: Packet) -> PacketResponse:
        return self.responses[packet.station, packet.component, packet.first]

    def knots(self, packet: Packet) -> tuple[Knots, Knots]:
        response = self.of_packet(packet)
        return Knots(response.vs_knots), Knots(response.xi_knots)

    def _knot_rows(self, response: PacketResponse) -> np.ndarray:
        return np.r_[response.vs_knots, self.vs_count + response.xi_knots]

    def _felt(self, response: PacketResponse, coefficients: np.ndarray) -> np.ndarray:
        return response.rows.astype(np.float32) @ coefficients[self._knot_rows(response)].ravel().astype(np.float32)

    def applied(self, synthetics: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Returns synthetics [station, ZLT, time] with the buffer's effect. Outside the packets they are unchanged."""
        analytic = analytic_signal(synthetics)
        changed = synthetics.copy()
        for response in self.responses.values():
            changed[response.window] = response.applied(analytic[response.window], self._felt(response, coefficients))
        return changed

    def derivatives(self, packet: Packet, analytic: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Returns the derivatives [sample, row] of a packet's samples, which `PacketResponse.rows` take to the knots.

        `analytic` is the `analytic_signal` of the synthetics without the buffer.
        """
        response = self.of_packet(packet)
        return response.derivatives(analytic[response.window], self._felt(response, coefficients))

    def applied_transposed(
        self, synthetics: np.ndarray, coefficients: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the derivatives of the sum of `weights` times `applied`, by synthetics and by coefficients."""
        analytic = analytic_signal(synthetics)
        factors = np.ones(synthetics.shape, complex)
        by_coefficients = np.zeros(coefficients.shape)
        for response in self.responses.values():
            felt = self._felt(response, coefficients)
            factors[response.window] = response.factor(felt)
            by_rows = weights[response.window] @ response.derivatives(analytic[response.window], felt)
            by_coefficients[self._knot_rows(response)] += (by_rows @ response.rows).reshape(-1, coefficients.shape[1])
        return weights * factors.real + analytic_signal(weights * factors.imag).imag, by_coefficients
