"""Sums of modes whose frequencies differ from path to path (Woodhouse and Dziewonski 1984).

Every path needs its own ringing of every mode. The modes of a narrow band of frequencies ring as a carrier times a
slow envelope, so they are summed at a few times only, and the envelope is interpolated.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from boxtomo.earth import geometry
from boxtomo.modes.radial_mesh import gauss_rule, lagrange
from boxtomo.modes.shifts import Shifts
from boxtomo.modes.summation import ExcitedModes
from boxtomo.support.threads import parallel_map

_CYCLES_PER_BAND = 3.0  # of the envelope, over the whole time
_COLUMNS_AT_ONCE = 12
_SAMPLED_COLUMNS = 100
_LOST_ENERGY = 1e-6  # with the faintest modes


@dataclass(frozen=True, eq=False)
class _Band:
    """Its nodes are times, each once for the envelope's real part and once for its imaginary part."""

    modes: np.ndarray
    detuning: np.ndarray  # [mode]: from the carrier
    nodes: np.ndarray
    phases: np.ndarray  # [node, mode]
    sizes: np.ndarray  # [node, mode]
    synthesis: np.ndarray  # [node, output]

    def part(self, which: np.ndarray) -> "_Band":
        by_mode = ("modes", "detuning", "phases", "sizes")
        return replace(self, **{name: getattr(self, name).compress(which, axis=-1) for name in by_mode})


def _bands(
    excited: ExcitedModes, reach: np.ndarray, gains: np.ndarray, times: np.ndarray, mixing: np.ndarray
) -> Iterator[_Band]:
    """`reach` [2, mode] bounds the shifted frequencies."""
    modes, half = excited.modes, np.ptp(times) / 2
    source = gains * excited.source_spectrum
    numbers = (modes.angular_frequency * half / (np.pi * _CYCLES_PER_BAND)).astype(int)
    for number in np.unique(numbers):
        members = np.flatnonzero(numbers == number)
        low, high, decay = reach[0, members].min(), reach[1, members].max(), modes.decay_rate[members]
        carrier, turns = (low + high) / 2, half * np.hypot((high - low) / 2, np.median(decay))
        places = gauss_rule(np.array([-1.0, 1.0]), int(turns + 2.5 * np.cbrt(turns) + 2))[0]
        nodes, between = np.tile(times[0] + half * (1 + places), 2), lagrange(places, (times - times[0]) / half - 1).T
        phases = np.angle(source[members, None]) - np.repeat([0, np.pi / 2], places.size)
        sizes = np.abs(source[members, None]) * np.exp(-np.outer(decay, nodes))
        synthesis = np.r_[between * np.cos(carrier * times), -between * np.sin(carrier * times)] @ mixing
        arrays = modes.angular_frequency[members] - carrier, nodes, phases.T, sizes.T, synthesis
        yield _Band(members, *(array.astype(np.float32) for array in arrays))


def _columns(points: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """The distinct points, and the numbers and places [column, radius] of each set of columns with the same radii."""
    _, first, column = np.unique(np.round(1e8 * points), axis=0, return_index=True, return_inverse=True)
    order = np.lexsort((radii, column))
    alike: dict[bytes, dict[int, np.ndarray]] = defaultdict(dict)
    for number, places in enumerate(np.split(order, np.flatnonzero(np.diff(column[order])) + 1)):
        alike[radii[places].round().tobytes()][number] = places
    return points[first], [(np.array(list(group)), np.array(list(group.values()))) for group in alike.values()]


def shifted_field(
    excited: ExcitedModes,
    shifts: Shifts,
    wavelength: float,
    positions: tuple[np.ndarray, ...],
    levels: np.ndarray,
    gains: np.ndarray,
    times: np.ndarray,
    mixing: np.ndarray,
) -> np.ndarray:
    """Return the sum of amplitude x gain x (level - shifted ringing) at `times`, times `mixing` [time, output].

    `positions` are points, radii and frames, and the result is [output, point, 3], as in `ExcitedModes.field`.
    """
    (points, radii, frames), source, modes = positions, excited.event.point, excited.modes
    sites, groups = _columns(points, radii)
    features = shifts.features.path_means(source, sites, wavelength)
    some = slice(0, None, 1 + len(sites) // _SAMPLED_COLUMNS)
    sampled = shifts.at_fixed_degree(features[some])
    slack = 0.15 * np.ptp(sampled, axis=0)
    reach = modes.angular_frequency + np.array([sampled.min(axis=0) - slack, sampled.max(axis=0) + slack])
    bands = list(_bands(excited, reach, gains, times, mixing))
    loudness = np.abs(excited.lateral_amplitudes(sites[some])).max(axis=0)
    turn = (frames @ geometry.path_frame(source, points).mT).astype(np.float32)
    out, steady = np.empty((mixing.shape[1], len(points), 3), np.float32), mixing.sum(axis=0).astype(np.float32)

    def fill_group(numbers: np.ndarray, places: np.ndarray) -> None:
        shapes = excited.at_radii(radii[places[0]]) * loudness
        # Each mode is judged by its larger share of the energy, in displacement or in acceleration.
        energies = np.sum(shapes**2, axis=(0, 1)) * gains**2 * modes.angular_frequency ** [[0], [4]]
        energy = np.max(energies / (energies.sum(axis=1, keepdims=True) + 1e-300), axis=0)
        rising = np.sort(energy)
        heard = energy >= rising[np.searchsorted(np.cumsum(rising), _LOST_ENERGY * energy.sum())]
        kept = [band.part(heard[band.modes]) for band in bands]
        order, ends = np.concatenate([band.modes for band in kept]), np.cumsum([band.modes.size for band in kept])
        # Single precision is kept clear of numbers so small that they are slow.
        scale = np.abs(shapes).max() or 1.0
        shapes = np.where(np.abs(shapes) > 1e-9 * scale, shapes / scale, 0).take(order, axis=-1).astype(np.float32)
        own, sizes = ExcitedModes(modes.select(order), excited.event), loudness.take(order, axis=-1) + 1e-300
        synthesis = np.concatenate([band.synthesis for band in kept])
        at_rest = (levels * gains)[order].astype(np.float32)

        def fill(first: int) -> None:
            part = slice(first, first + _COLUMNS_AT_ONCE)
            lateral = (own.lateral_amplitudes(sites[numbers[part]]) / sizes).astype(np.float32, "C")
            shift, envelopes, static = shifts.at_fixed_degree(features[numbers[part]]).take(order, axis=1), [], 0
            for band, end in zip(kept, ends, strict=True):
                members = slice(end - band.modes.size, end)
                waves = band.nodes[:, None] * (shift[:, None, members] + band.detuning)
                waves += band.phases
                np.cos(waves, out=waves)
                waves *= band.sizes
                amplitudes = shapes[..., members] * lateral[:, None, :, members]
                amplitudes = amplitudes.reshape(len(lateral), 3 * len(shapes), band.modes.size)
                envelopes.append(amplitudes @ waves.mT)
                static += amplitudes @ at_rest[members]
            envelope = np.concatenate(envelopes, axis=-1).reshape(-1, len(synthesis))
            motion = (np.outer(static, steady) - envelope @ synthesis).reshape(-1, 3, len(steady))
            here = places[part].ravel()
            out[:, here] = (np.float32(scale) * turn[here] @ motion).transpose(2, 0, 1)

        parallel_map(fill, range(0, len(numbers), _COLUMNS_AT_ONCE))

    for group in groups:
        fill_group(*group)
    return out
