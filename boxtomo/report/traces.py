"""Figures of the misfit and of waveforms."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import CubicSpline

from boxtomo.data.processing import COMPONENTS
from boxtomo.plotting.style import BLUE, RED, SKY
from boxtomo.report.findings import Findings, ShownPacket
from boxtomo.workflow.forward import Comparison

_RECORD, _START, _LATEST = "black", SKY, RED
_MOST_STATIONS = 20
_BINS = np.linspace(0, 100, 41)


def misfit_history(summaries: Sequence[dict[str, Any]]) -> Figure:
    figure = Figure((8, 3), layout="constrained")
    misfit, count = figure.subplots(1, 2)
    numbers = [s["iteration"] for s in summaries]
    # The line breaks where data or settings changed, and starts again from the earlier model's new misfit.
    gap = {"misfit": np.nan, "held_out": {"misfit": np.nan}}
    points = []
    for number, summary in zip(numbers, summaries, strict=True):
        points += [(np.nan, gap), (number - 1, summary["continued"])] if "continued" in summary else []
        points.append((number, summary))
    updates, fits = zip(*points, strict=True)
    misfit.plot(updates, [fit["misfit"] for fit in fits], "o-", color=_LATEST, label="inverted events")
    if any(s["held_out"] for s in summaries):
        held_out = [(fit["held_out"] or gap)["misfit"] for fit in fits]
        misfit.plot(updates, held_out, "s--", color=BLUE, label="held-out events")
        misfit.legend(frameon=False)
    count.plot(numbers, [s["wavepackets"] for s in summaries], "o-", color=_LATEST)
    for axes, label in ((misfit, "misfit"), (count, "accepted wavepackets")):
        axes.set(xlabel="model updates", ylabel=label, ylim=(0, 1.1 * axes.get_ylim()[1]))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def variance_histograms(found: Findings, iteration: int) -> Figure:
    """Of the inverted events' tested packets, by component and set (Clouzet et al. 2018, Fig. 3)."""
    reductions = defaultdict(list)
    for number in {0, iteration}:
        for name, event in found.summaries[number]["events"].items():
            for packet in () if event["held_out"] else found.packets(number)[name]:
                if packet.figures:
                    key = number, "regional" if event["regional"] else "teleseismic", packet.component
                    reductions[key].append(max(100 * (1 - packet.figures["rmsr"]), 0))
    sets = sorted({key[1] for key in reductions})
    components = sorted({key[2] for key in reductions}, key=COMPONENTS.index)
    figure = Figure((2 + 3.6 * len(sets), 1.3 + 1.8 * len(components)), layout="constrained")
    grid = figure.subplots(len(components), len(sets), sharex=True, squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        before, after = (np.histogram(reductions[n, sets[column], components[row]], _BINS)[0] for n in (0, iteration))
        drawn = [axes.stairs(before, _BINS, fill=True, color=_START), axes.stairs(after, _BINS, color=_LATEST, lw=1.6)]
        axes.set_title(f"{components[row]}, {sets[column]}", size=10)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.set(xlim=(0, 100.5), ylabel="wavepackets" * (not column))
    for axes in grid[-1]:
        axes.set_xlabel("variance reduction (%)")
    figure.legend(drawn, ["start", f"update {iteration}"], loc="outside lower center", ncols=2, frameon=False)
    return figure


def _smooth(times: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fine = np.linspace(times[0], times[-1], 3 * times.size)
    return fine, CubicSpline(times, samples)(fine)


def waveform_fits(title: str, pairs: Sequence[tuple[ShownPacket, np.ndarray]]) -> Figure:
    """Of packets and their starting synthetics. Stations go by the time of their last, thinned if there are many."""
    starts = {packet: start for packet, start in pairs if packet.record.size}
    packets = sorted(starts, key=lambda packet: -sum(packet.span))
    stations = list(dict.fromkeys(packet.station for packet in packets))[::-1]
    stations = [stations[int(i)] for i in np.linspace(0, len(stations) - 1, min(len(stations), _MOST_STATIONS))]
    components = [c for c in COMPONENTS if any(packet.component == c for packet in packets)]
    figure = Figure((max(8, 4.2 * len(components)), 1.5 + 0.38 * len(stations)), layout="constrained")
    grid = figure.subplots(1, len(components), sharex=True, sharey=True, squeeze=False)[0]
    for packet in packets:
        if packet.station in stations:
            axes, times = (grid[components.index(packet.component)], np.linspace(*packet.span, packet.record.size))
            scale = 0.5 / max(np.abs(packet.record).max(), np.abs(packet.synthetic).max())
            for samples, colour, width in (
                (starts[packet], _START, 0.8),
                (packet.record, _RECORD, 1.2),
                (packet.synthetic, _LATEST, 0.8),
            ):
                if samples.size:
                    level = stations.index(packet.station) + scale * samples
                    axes.plot(*_smooth(times, level), color=colour, lw=width, alpha=0.25 if packet.reason else 1)
    for axes, component in zip(grid, components, strict=True):
        axes.set(title=component, xlabel="time after the centroid (s)")
    grid[0].set_yticks(range(len(stations)), stations, size=8, parse_math=False)
    figure.suptitle(title, parse_math=False)
    handles = [Line2D([], [], color=colour) for colour in (_RECORD, _START, _LATEST)]
    figure.legend(
        handles, ["record", "starting model", "latest model"], loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def solver_comparison(comparison: Comparison) -> Figure:
    """At the station whose relative error is the median (Clouzet et al. 2018, Fig. 6)."""
    difference, station = comparison.box - comparison.outside, comparison.median_station
    figure = Figure((9, 6), layout="constrained")
    grid = figure.subplots(3, 1, sharex=True, sharey=True)
    lines = (
        (comparison.outside, _RECORD, 1.4, "outside"),
        (comparison.box, _LATEST, 0.8, "box"),
        (10 * difference, BLUE, 0.6, "difference x 10"),
    )
    for index, (axes, name) in enumerate(zip(grid, "ZNE", strict=True)):
        for samples, colour, width, label in lines:
            axes.plot(*_smooth(comparison.times, 1e9 * samples[station, index]), color=colour, lw=width, label=label)
        axes.set_ylabel(f"{name} (nm/s²)")
    figure.legend(handles=grid[0].lines, loc="outside lower center", ncols=3, frameon=False)
    grid[-1].set_xlabel("time after the centroid (s)")
    figure.suptitle(f"{comparison.event} at {comparison.stations[station]}", parse_math=False)
    return figure
