"""Figures of ambient noise."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import fft, signal, special

from boxtomo.data.band import Band
from boxtomo.data.path_tables import PathVelocities
from boxtomo.noise.crossings import Curve, bessel_zeros, smoothed
from boxtomo.noise.days import DaySettings
from boxtomo.noise.ftan import SIDES, Ridge, sides, stacked
from boxtomo.noise.narrow_bands import FASTEST, Lags, gaussians
from boxtomo.noise.settings import LONGEST_PERIOD, CrossingSettings
from boxtomo.noise.stack import Stack
from boxtomo.noise.tensor import TensorStack
from boxtomo.plotting.curves import draw_curves, period_axis
from boxtomo.plotting.style import AMOUNTS, BLUE, RED, SPEEDS, colour_map, plain, subplots

_MOST_TRACES = 40
_MOST_TENSORS = 12
_SLOWEST = 1500.0  # m/s, that the section shows


def _spread_pairs(distances: np.ndarray, counts: np.ndarray, most: int = _MOST_TRACES) -> np.ndarray:
    """Return the numbers of at most `most` pairs that have windows, evenly spread over the distances."""
    pairs = np.flatnonzero(counts)
    wanted = np.linspace(distances[pairs].min(), distances[pairs].max(), most)
    return np.asarray(pairs[np.unique(np.abs(distances[pairs] - wanted[:, None]).argmin(axis=1))])


def _section_band(stack: Stack) -> Band:
    """Return the band-pass through which a stack's correlations are drawn."""
    return Band(tuple(factor * stack.settings["shortest_period_s"] for factor in (1.5, 2, 8, 12)))


def _section_traces(stack: Stack, spectra: np.ndarray, farthest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the lags in s that waves take over `farthest` m, and the band-passed correlations [..., lag] there."""
    size, band = 4 * stack.frequencies, _section_band(stack)
    lags = fft.fftshift(fft.fftfreq(size, 1 / stack.window))
    traces = fft.fftshift(fft.irfft(spectra * band.gain(np.arange(stack.frequencies) / stack.window), size), axes=-1)
    shown = np.abs(lags) < farthest / _SLOWEST + band.longest
    return lags[shown], traces[..., shown]


def _draw_section(axes: Axes, lags: np.ndarray, traces: np.ndarray, distances_km: np.ndarray) -> None:
    """Draw correlations at their distances. A trace of size one reaches its neighbour."""
    height = max(np.ptp(distances_km), 0.2 * distances_km.max()) / max(len(traces), 3)
    axes.plot(lags, distances_km + height * traces.T, color="k", lw=0.6)
    axes.set_xlim(lags[0], lags[-1])


def section_figure(stack: Stack) -> Figure:
    """Draw a stack's correlations against distance."""
    distances = stack.distances[shown := _spread_pairs(stack.distances, stack.counts)]
    lags, traces = _section_traces(stack, stack.sums[shown].conj(), distances.max())
    periods = _section_band(stack).periods
    figure, axes = subplots((7.5, 4.8))
    _draw_section(axes, lags, traces / np.abs(traces).max(axis=1, keepdims=True), distances / 1e3)
    title = f"{shown.size} of {np.count_nonzero(stack.counts)} pairs, at {periods[1]:g} to {periods[2]:g} s"
    axes.set(xlabel="lag of the second station (s)", ylabel="distance (km)", title=title)
    return figure


def cleaning_figure(name: str, motions: np.ndarray, settings: DaySettings) -> Figure:
    """Draw the spectra of one day's acceleration [as recorded | cleaned, time], which is NaN in gaps."""
    step = settings.sampling.step
    figure, axes = subplots((6.4, 4))
    for motion, label, colour in zip(motions, ("as recorded", "cleaned"), (RED, BLUE), strict=True):
        known = motion[np.isfinite(motion)]
        length = min(round(1500 / step), known.size)
        frequencies, power = signal.welch(known, 1 / step, nperseg=length, average="median")
        shown = (frequencies >= 1 / LONGEST_PERIOD) & (frequencies <= 1 / settings.shortest_period_s)
        axes.semilogx(1 / frequencies[shown], 10 * np.log10(power[shown] + 1e-300), color=colour, lw=1, label=label)
    axes.set(xlabel="period (s)", ylabel="vertical acceleration (dB over 1 m²/s⁴/Hz)", title=plain(name))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(lw=0.3, which="both")
    axes.legend(frameon=False)
    return figure


def crossings_figure(
    stack: Stack, pair: int, curve: Curve, settings: CrossingSettings, paths: PathVelocities
) -> Figure:
    """Draw one pair's coherence and its branches of phase velocity, and the curves of all pairs."""
    distance, coherence = stack.distances[pair], stack.sums[pair] / stack.counts[pair]
    figure, (spectrum, branches, curves) = subplots((12, 3.8), 1, 3)
    frequencies, real, _ = smoothed(coherence, distance, settings)
    within = (frequencies > 0.5 * curve.frequencies[0]) & (frequencies < 1.2 * curve.frequencies[-1])
    frequencies, real = frequencies[within], real[within]
    bessel = special.j0(2 * np.pi * frequencies * distance / curve.at(1 / frequencies)[0])
    size = np.abs(real[known := np.isfinite(bessel)]).mean() / np.abs(bessel[known]).mean()
    spectrum.plot(1e3 * frequencies, real, "k", lw=0.9, label="coherence")
    spectrum.plot(1e3 * frequencies, size * bessel, color=RED, lw=0.9, label="J0 of the curve, scaled")
    spectrum.plot(1e3 * curve.frequencies, 0 * curve.frequencies, "o", color=BLUE, ms=4, label="zeros taken")
    names = " and ".join(plain(stack.stations[number].name) for number in stack.pairs[pair])
    spectrum.set(xlabel="frequency (mHz)", title=f"{names}, {distance / 1e3:.0f} km")
    spectrum.legend(frameon=False, fontsize=8)
    numbers = np.searchsorted(bessel_zeros(), 2 * np.pi * curve.frequencies * distance / curve.velocities - 1)
    periods = 1 / curve.frequencies
    for others in numbers + 2 * np.arange(-4, 5)[:, None]:
        velocities = curve.velocities * bessel_zeros()[numbers] / bessel_zeros()[others] / 1e3
        branches.plot(periods, np.where(others < 0, np.nan, velocities), ".-", color="0.7", lw=0.6, ms=3)
    taken = curve.velocities / 1e3, curve.errors / 1e3
    branches.errorbar(periods, *taken, fmt="o-", color=BLUE, ms=4, label="branch taken")
    branches.plot(settings.reference_periods_s, [settings.reference_km_s] * 2, color=RED, lw=3, label="reference")
    period_axis(branches, ylim=(0.7e-3 * curve.velocities.min(), 1.3e-3 * curve.velocities.max()))
    branches.legend(fontsize=8)
    draw_curves(curves, paths)
    return figure


def tensor_figure(stack: TensorStack) -> Figure:
    """Draw the nine components against distance, each pair's to one scale, or ZZ alone if there are no horizontals."""
    whole, periods = stack.counts[:, 0].any(), _section_band(stack).periods
    counts = stack.counts[:, 0 if whole else 1]
    distances = stack.distances[shown := _spread_pairs(stack.distances, counts, _MOST_TENSORS)]
    read = stack.rotated if whole else lambda pair: stack.substack_reader()(pair).sum(axis=0).conj()[None, None]
    lags, traces = _section_traces(stack, np.array([read(pair) for pair in shown.tolist()]), distances.max())
    traces /= np.abs(traces).max(axis=(1, 2, 3), keepdims=True) + 1e-30
    size = (9, 7) if whole else (7.5, 4.8)
    figure, panels = subplots(size, *traces.shape[1:3], sharex=True, sharey=True, squeeze=False)
    for (row, column), axes in np.ndenumerate(panels):
        _draw_section(axes, lags, traces[:, row, column], distances / 1e3)
        axes.set_title("ZRT"[row] + "ZRT"[column], size=10)
    figure.suptitle(f"{shown.size} of {np.count_nonzero(counts)} pairs, at {periods[1]:g} to {periods[2]:g} s", size=11)
    figure.supxlabel("lag of the second station (s)", size=10)
    figure.supylabel("distance (km)", size=10)
    return figure


def ellipticity_figure(table: Mapping[str, np.ndarray]) -> Figure:
    """Draw each station's Z/H curve, and a map of the period that most stations have, from the command's table."""
    names = np.unique(table["station"])
    figure, (curves, places) = subplots((10, 4.2), 1, 2)
    for name in names:
        points_of_station = [table[key][table["station"] == name] for key in ("period_s", "zh", "error")]
        curves.errorbar(*points_of_station, fmt=".-", color=BLUE, lw=0.7, ms=3, alpha=max(0.15, names.size**-0.25))
    period_axis(curves, "Z/H", title=f"{names.size} stations" if names.size > 1 else plain(names[0]))
    periods, counts = np.unique(table["period_s"], return_counts=True)
    shown = table["period_s"] == (period := periods[counts.argmax()])
    latitudes, longitudes = table["latitude"][shown], np.unwrap(table["longitude"][shown], period=360)
    points = places.scatter(longitudes, latitudes, 60, table["zh"][shown], cmap=colour_map(SPEEDS), ec="k", lw=0.4)
    places.set_aspect(1 / max(np.cos(np.radians(latitudes.mean())), 0.3), "datalim")
    places.set(xlabel="longitude (°)", ylabel="latitude (°)", title=f"at {period:g} s")
    figure.colorbar(points, label="Z/H")
    return figure


def ftan_figure(name: str, spectra: np.ndarray, lags: Lags, ridge: Ridge, branch: int, paths: PathVelocities) -> Figure:
    """Draw one pair's envelopes and its branches of phase velocity, and the curves of all pairs."""
    figure, (image, branches, curves) = subplots((12, 3.8), 1, 3)
    periods = 1 / ridge.frequencies.clip(1.001 * ridge.frequencies[0], 0.999 * ridge.frequencies[-1])
    weighted = stacked(spectra, lags, ridge.frequencies[0])[0]
    envelopes = np.abs(sides(weighted, lags, gaussians(lags.frequencies, ridge.frequencies))[SIDES.index(ridge.side)])
    velocities, errors, groups, _ = ridge.at(periods, branch, lags.distance) / 1e3
    speeds = np.linspace(max(0.6 * groups.min(), lags.slowest / 1e3), min(1.4 * groups.max(), FASTEST / 1e3), 120)
    heights = np.array([np.interp(lags.distance / 1e3 / speeds, lags.times, envelope) for envelope in envelopes])
    image.pcolormesh(periods, speeds, heights.T / heights.max(axis=1), cmap=colour_map(AMOUNTS), rasterized=True)
    image.plot(periods, groups, "k", lw=1.2)
    period_axis(image, "group velocity (km/s)", title=f"{plain(name)}, {lags.distance / 1e3:.0f} km, {ridge.side}")
    for other in range(branch - 4, branch + 5):
        if (ridge.cycles + other).min() > 0.3:
            branches.plot(periods, ridge.at(periods, other, lags.distance)[0] / 1e3, color="0.7", lw=0.7)
    branches.errorbar(periods, velocities, errors, color=BLUE, label="phase, branch taken")
    branches.plot(periods, groups, color=RED, label="group")
    period_axis(branches, "velocity (km/s)", ylim=(0.85 * min(groups.min(), velocities.min()), 1.2 * velocities.max()))
    branches.legend(fontsize=8)
    draw_curves(curves, paths)
    return figure
