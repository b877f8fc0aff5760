"""Figures of ambient noise."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import fft, signal, special

from boxtomo.data.band import Band
from boxtomo.data.path_tables import PathVelocities
from boxtomo.noise.crossings import CrossingSettings, Curve, bessel_zeros, smoothed
from boxtomo.noise.days import LONGEST_PERIOD, DaySettings
from boxtomo.noise.stack import Stack
from boxtomo.plotting.curves import draw_curves, period_axis
from boxtomo.plotting.style import BLUE, RED, plain

_MOST_TRACES = 40
_SLOWEST = 1500.0  # m/s, that the section shows


def spread_pairs(distances: np.ndarray, counts: np.ndarray, most: int = _MOST_TRACES) -> np.ndarray:
    """Some of those that have windows, evenly over the distances."""
    own = distances[pairs := np.flatnonzero(counts)]
    return np.asarray(pairs[np.unique(np.abs(own - np.linspace(own.min(), own.max(), most)[:, None]).argmin(axis=1))])


def section_band(stack: Stack) -> Band:
    return Band(tuple(own * stack.settings["shortest_period_s"] for own in (1.5, 2, 8, 12)))


def section_traces(stack: Stack, spectra: np.ndarray, farthest: float) -> tuple[np.ndarray, np.ndarray]:
    """Lags, and the band-passed correlations [..., lag] of spectra."""
    size, band = 4 * stack.frequencies, section_band(stack)
    lags = fft.fftshift(fft.fftfreq(size, 1 / stack.window))
    traces = fft.fftshift(fft.irfft(spectra * band.gain(np.arange(stack.frequencies) / stack.window), size), axes=-1)
    shown = np.abs(lags) < farthest / _SLOWEST + band.longest
    return lags[shown], traces[..., shown]


def draw_section(axes: Axes, lags: np.ndarray, traces: np.ndarray, distances_km: np.ndarray) -> None:
    """A trace of size one reaches its neighbour."""
    height = max(np.ptp(distances_km), 0.2 * distances_km.max()) / max(len(traces), 3)
    axes.plot(lags, distances_km + height * traces.T, color="k", lw=0.6)
    axes.set_xlim(lags[0], lags[-1])


def section_figure(stack: Stack) -> Figure:
    """Correlations against distance."""
    distances = stack.distances[shown := spread_pairs(stack.distances, stack.counts)]
    lags, traces = section_traces(stack, stack.sums[shown].conj(), distances.max())
    figure, periods = Figure((7.5, 4.8), layout="constrained"), section_band(stack).periods
    axes = figure.subplots()
    draw_section(axes, lags, traces / np.abs(traces).max(axis=1, keepdims=True), distances / 1e3)
    title = f"{shown.size} of {np.count_nonzero(stack.counts)} pairs, at {periods[1]:g} to {periods[2]:g} s"
    axes.set(xlabel="lag of the second station (s)", ylabel="distance (km)", title=title)
    return figure


def cleaning_figure(name: str, motions: np.ndarray, settings: DaySettings) -> Figure:
    """Spectra of one day's acceleration, which is NaN in gaps."""
    figure, step = Figure((6.4, 4), layout="constrained"), settings.sampling.step
    axes = figure.subplots()
    for motion, label, colour in zip(motions, ("as recorded", "cleaned"), (RED, BLUE), strict=True):
        known = motion[np.isfinite(motion)]
        frequencies, power = signal.welch(
            known, 1 / step, nperseg=min(round(1500 / step), known.size), average="median"
        )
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
    """One pair's coherence and branches, and all curves."""
    distance, coherence = stack.distances[pair], stack.sums[pair] / stack.counts[pair]
    figure = Figure((12, 3.8), layout="constrained")
    spectrum, branches, curves = figure.subplots(1, 3)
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
    for others in numbers + 2 * np.arange(-4, 5)[:, None]:
        branches.plot(
            1 / curve.frequencies,
            np.where(others < 0, np.nan, curve.velocities * bessel_zeros()[numbers] / bessel_zeros()[others] / 1e3),
            ".-",
            color="0.7",
            lw=0.6,
            ms=3,
        )
    branches.errorbar(
        1 / curve.frequencies,
        curve.velocities / 1e3,
        curve.errors / 1e3,
        fmt="o-",
        color=BLUE,
        ms=4,
        label="branch taken",
    )
    branches.plot(
        settings.reference_periods, [settings.reference_velocity / 1e3] * 2, color=RED, lw=3, label="reference"
    )
    branches.set_ylim(0.7e-3 * curve.velocities.min(), 1.3e-3 * curve.velocities.max())
    period_axis(branches)
    branches.legend(fontsize=8)
    draw_curves(curves, paths)
    return figure
