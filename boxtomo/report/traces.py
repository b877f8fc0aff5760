"""Figures of the misfit and of waveforms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import CubicSpline

from boxtomo.campaign.forward import Comparison
from boxtomo.data.processing import COMPONENTS

_RECORD, _START, _LATEST = "black", "#56B4E9", "#D55E00"
_MOST_STATIONS = 20


@dataclass(frozen=True)
class DrawnPacket:
    station: str
    component: str
    span: tuple[float, float]
    accepted: bool
    record: np.ndarray
    start: np.ndarray  # the synthetics of the starting and the latest model
    latest: np.ndarray


def misfit_history(summaries: Sequence[dict[str, Any]]) -> Figure:
    figure = Figure((8, 3), layout="constrained")
    misfit, count = figure.subplots(1, 2)
    misfit.plot([s["misfit"] for s in summaries], "o-", color=_LATEST, label="inverted events")
    if all(s["held_out"] for s in summaries):
        misfit.plot([s["held_out"]["misfit"] for s in summaries], "s--", color="#0072B2", label="held-out events")
        misfit.legend(frameon=False)
    count.plot([s["wavepackets"] for s in summaries], "o-", color=_LATEST)
    for axes, label in ((misfit, "misfit"), (count, "accepted wavepackets")):
        axes.set(xlabel="model updates", ylabel=label, ylim=(0, 1.1 * axes.get_ylim()[1]))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _smooth(times: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fine = np.linspace(times[0], times[-1], 3 * times.size)
    return fine, CubicSpline(times, samples)(fine)


def waveform_fits(title: str, packets: Sequence[DrawnPacket]) -> Figure:
    """Stations by the time of their last packet, thinned if there are many. Each packet has its own scale."""
    stations = list(dict.fromkeys(packet.station for packet in sorted(packets, key=lambda packet: -sum(packet.span))))[
        ::-1
    ]
    stations = [stations[int(i)] for i in np.linspace(0, len(stations) - 1, min(len(stations), _MOST_STATIONS))]
    components = [c for c in COMPONENTS if any(packet.component == c for packet in packets)]
    figure = Figure((max(8, 4.2 * len(components)), 1.5 + 0.38 * len(stations)), layout="constrained")
    grid = figure.subplots(1, len(components), sharex=True, sharey=True, squeeze=False)[0]
    for packet in packets:
        if packet.station in stations:
            axes, times = (grid[components.index(packet.component)], np.linspace(*packet.span, packet.record.size))
            scale = 0.5 / max(np.abs(packet.record).max(), np.abs(packet.latest).max())
            for samples, colour, width in (
                (packet.start, _START, 0.8),
                (packet.record, _RECORD, 1.2),
                (packet.latest, _LATEST, 0.8),
            ):
                if samples.size:
                    level = stations.index(packet.station) + scale * samples
                    axes.plot(*_smooth(times, level), color=colour, lw=width, alpha=1 if packet.accepted else 0.25)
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
    difference = comparison.box - comparison.outside
    errors = np.linalg.norm(difference, axis=(1, 2)) / np.linalg.norm(comparison.outside, axis=(1, 2))
    station = np.argsort(errors)[len(errors) // 2]
    figure = Figure((9, 6), layout="constrained")
    grid = figure.subplots(3, 1, sharex=True, sharey=True)
    lines = (
        (comparison.outside, _RECORD, 1.4, "outside"),
        (comparison.box, _LATEST, 0.8, "box"),
        (10 * difference, "#0072B2", 0.6, "difference x 10"),
    )
    for index, (axes, name) in enumerate(zip(grid, "ZNE", strict=True)):
        for samples, colour, width, label in lines:
            axes.plot(*_smooth(comparison.times, 1e9 * samples[station, index]), color=colour, lw=width, label=label)
        axes.set_ylabel(f"{name} (nm/s²)")
    grid[0].legend(ncols=3, frameon=False, loc="upper left")
    grid[-1].set_xlabel("time after the centroid (s)")
    figure.suptitle(f"{comparison.event} at {comparison.stations[station]}", parse_math=False)
    return figure
