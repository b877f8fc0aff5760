"""Figures of the correlation tensor, of Z/H ratios and of FTAN."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from boxtomo.data.path_tables import PathVelocities
from boxtomo.noise.ftan import SIDES, Ridge, sides, stacked
from boxtomo.noise.narrow_bands import FASTEST, Lags, gaussians
from boxtomo.noise.plots import draw_section, section_band, section_traces, spread_pairs
from boxtomo.noise.tensor import TensorStack
from boxtomo.plotting.curves import draw_curves, period_axis
from boxtomo.plotting.style import AMOUNTS, BLUE, RED, SPEEDS, colour_map, plain

_MOST_TRACES = 12


def tensor_figure(stack: TensorStack) -> Figure:
    """The nine components against distance, each pair's to one scale. Without horizontals, ZZ."""
    whole, periods = stack.counts[:, 0].any(), section_band(stack).periods
    counts = stack.counts[:, 0 if whole else 1]
    distances = stack.distances[shown := spread_pairs(stack.distances, counts, _MOST_TRACES)]
    read = stack.rotated if whole else lambda pair: stack.substack_reader()(pair).sum(axis=0).conj()[None, None]
    lags, traces = section_traces(stack, np.array([read(pair) for pair in shown.tolist()]), distances.max())
    traces /= np.abs(traces).max(axis=(1, 2, 3), keepdims=True) + 1e-30
    figure = Figure((9, 7) if whole else (7.5, 4.8), layout="constrained")
    panels = figure.subplots(*traces.shape[1:3], sharex=True, sharey=True, squeeze=False)
    for (row, column), axes in np.ndenumerate(panels):
        draw_section(axes, lags, traces[:, row, column], distances / 1e3)
        axes.set_title("ZRT"[row] + "ZRT"[column], size=10)
    figure.suptitle(f"{shown.size} of {np.count_nonzero(counts)} pairs, at {periods[1]:g} to {periods[2]:g} s", size=11)
    figure.supxlabel("lag of the second station (s)", size=10)
    figure.supylabel("distance (km)", size=10)
    return figure


def ellipticity_figure(table: Mapping[str, np.ndarray]) -> Figure:
    """Each station's curve, and a map of the period that most stations have. `table` is the one that is written."""
    figure, names = Figure((10, 4.2), layout="constrained"), np.unique(table["station"])
    curves, places = figure.subplots(1, 2)
    for name in names:
        own = [table[key][table["station"] == name] for key in ("period_s", "zh", "error")]
        curves.errorbar(*own, fmt=".-", color=BLUE, lw=0.7, ms=3, alpha=max(0.15, names.size**-0.25))
    period_axis(curves)
    curves.set(ylabel="Z/H", title=f"{names.size} stations" if names.size > 1 else plain(names[0]))
    periods, counts = np.unique(table["period_s"], return_counts=True)
    shown = table["period_s"] == (period := periods[counts.argmax()])
    latitudes, longitudes = table["latitude"][shown], np.unwrap(table["longitude"][shown], period=360)
    points = places.scatter(longitudes, latitudes, 60, table["zh"][shown], cmap=colour_map(SPEEDS), ec="k", lw=0.4)
    places.set_aspect(1 / max(np.cos(np.radians(latitudes.mean())), 0.3), "datalim")
    places.set(xlabel="longitude (°)", ylabel="latitude (°)", title=f"at {period:g} s")
    figure.colorbar(points, label="Z/H")
    return figure


def ftan_figure(name: str, spectra: np.ndarray, lags: Lags, ridge: Ridge, branch: int, paths: PathVelocities) -> Figure:
    """One pair's envelopes and branches, and all curves."""
    figure = Figure((12, 3.8), layout="constrained")
    periods = 1 / ridge.frequencies.clip(1.001 * ridge.frequencies[0], 0.999 * ridge.frequencies[-1])
    image, branches, curves = figure.subplots(1, 3)
    weighted = stacked(spectra, lags, ridge.frequencies[0])[0]
    envelopes = np.abs(sides(weighted, lags, gaussians(lags.frequencies, ridge.frequencies))[SIDES.index(ridge.side)])
    velocities, errors, groups, _ = ridge.at(periods, branch, lags.distance) / 1e3
    speeds = np.linspace(max(0.6 * groups.min(), lags.slowest / 1e3), min(1.4 * groups.max(), FASTEST / 1e3), 120)
    heights = np.array([np.interp(lags.distance / 1e3 / speeds, lags.times, own) for own in envelopes])
    image.pcolormesh(periods, speeds, heights.T / heights.max(axis=1), cmap=colour_map(AMOUNTS), rasterized=True)
    image.plot(periods, groups, "k", lw=1.2)
    period_axis(image)
    image.set(ylabel="group velocity (km/s)", title=f"{plain(name)}, {lags.distance / 1e3:.0f} km, {ridge.side}")
    for other in range(branch - 4, branch + 5):
        if (ridge.cycles + other).min() > 0.3:
            branches.plot(periods, ridge.at(periods, other, lags.distance)[0] / 1e3, color="0.7", lw=0.7)
    branches.errorbar(periods, velocities, errors, color=BLUE, label="phase, branch taken")
    branches.plot(periods, groups, color=RED, label="group")
    branches.set_ylim(0.85 * min(groups.min(), velocities.min()), 1.2 * velocities.max())
    period_axis(branches)
    branches.set_ylabel("velocity (km/s)")
    branches.legend(fontsize=8)
    draw_curves(curves, paths)
    return figure
