"""Figures of receiver functions and of their H-kappa stacks."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from boxtomo.crust.h_kappa import HKappa, delays_per_metre
from boxtomo.crust.p_coda import stack_of
from boxtomo.crust.receiver_files import ReceiverFunction
from boxtomo.crust.receiver_runs import StationFunctions
from boxtomo.crust.settings import Deconvolution, HKappaSearch
from boxtomo.plotting.style import AMOUNTS, BLUE, GREEN, RED, colour_map, plain, spread, subplots

_MOST_TRACES, _MOST_STATIONS = 50, 12
_SHOWN = -5.0, 30.0


def _draw_traces(axes: Axes, traces: list[tuple[np.ndarray, np.ndarray]], scale: float, labels: list[str]) -> None:
    """Draw pairs of times and samples one above the other. A sample of size `scale` reaches the next trace."""
    for level, (times, samples) in enumerate(traces):
        curve = level + samples / scale
        axes.fill_between(times, level, curve.clip(level), color=RED, alpha=0.7, lw=0)
        axes.plot(times, curve, "k", lw=0.4)
    ticks = spread(range(len(labels)), 12)
    axes.set_yticks(ticks, [labels[tick] for tick in ticks])
    axes.set(xlim=_SHOWN, ylim=(-1, len(traces) + 1), xlabel="time after P (s)")


def functions_figure(made: StationFunctions, settings: Deconvolution) -> Figure:
    """Draw one station's receiver functions by back-azimuth, and its stacked P wave."""
    figure, (radial, transverse, stacked) = subplots((11.5, 5), 1, 3)
    shown = spread(sorted(made.functions, key=lambda pair: pair[0].back_azimuth), _MOST_TRACES)
    labels = [f"{np.degrees(arrival.back_azimuth):.0f}" for arrival, _ in shown]
    scale = float(np.median([np.abs(function.samples[0]).max() for _, function in shown] or [1]))
    titles = "SV" if settings.rotation == "psv" else "radial", "transverse"
    for row, axes in enumerate((radial, transverse)):
        _draw_traces(axes, [(function.sampling.times, function.samples[row]) for _, function in shown], scale, labels)
        axes.set_title(f"{plain(made.station.name)}: {titles[row]}", size=10)
    radial.set_ylabel("back-azimuth (degrees)")
    if made.waves:
        mean = stack_of(made.waves)
        for row, (colour, label) in enumerate(((BLUE, "vertical"), (RED, "radial"))):
            for wave in spread(made.waves, _MOST_TRACES):
                stacked.plot(wave.sampling.times, wave.motion[row] - 1.5 * row, color="0.8", lw=0.4)
            stacked.plot(mean.sampling.times, mean.motion[row] - 1.5 * row, color=colour, label=label)
        stacked.legend(frameon=False)
    stacked.set(xlim=(-10, 20), yticks=[], xlabel="time after the peak (s)")
    stacked.set_title(f"stack of {len(made.waves)} P wave(s)", size=10)
    return figure


def _draw_stack(axes: Axes, name: str, stack: HKappa) -> None:
    """Draw one station's stack, with its peak as a cross and the bootstrap's peaks as dots."""
    thickness, ratio = stack.peaks[0]
    cells = stack.thicknesses / 1e3, stack.ratios, stack.stack / np.abs(stack.stack).max()
    axes.pcolormesh(*cells, cmap=colour_map(AMOUNTS), vmin=0, vmax=1, rasterized=True)
    axes.plot(stack.peaks[1:, 0] / 1e3, stack.peaks[1:, 1], ".", color="0.3", ms=1.5)
    axes.plot(thickness / 1e3, ratio, "k+", ms=10)
    axes.set(xlabel="thickness (km)", ylabel="Vp/Vs")
    axes.set_title(f"{plain(name)}: {thickness / 1e3:.1f} km, {ratio:.2f}", size=10)


def stacks_figure(
    stations: dict[str, list[ReceiverFunction]], stacks: dict[str, HKappa], search: HKappaSearch
) -> Figure:
    """Draw the H-kappa stacks of some stations. A lone station also gets its traces, with the predicted phases."""
    names = spread(list(stations), _MOST_STATIONS)
    if len(names) > 1:
        rows, columns = -(-len(names) // 3), min(3, len(names))
        figure = Figure((3.8 * columns, 2.9 * rows), layout="constrained")
        for number, name in enumerate(names, 1):
            _draw_stack(figure.add_subplot(rows, columns, number), name, stacks[name])
        return figure
    figure, (left, right) = subplots((11, 4.5), 1, 2)
    name = names[0]
    _draw_stack(left, name, stacks[name])
    figure.colorbar(left.collections[0], ax=left, label="stack")
    shown = spread(sorted(stations[name], key=lambda rf: rf.slowness), _MOST_TRACES)
    thickness, ratio = stacks[name].peaks[0]
    scale = float(np.median([np.abs(rf.samples[rf.sampling.times > 1.5]).max() for rf in shown])) + 1e-30
    labels = [f"{1e3 * rf.slowness:.3f}" for rf in shown]
    _draw_traces(right, [(rf.sampling.times, rf.samples) for rf in shown], scale * min(2, 20 / len(shown)), labels)
    times = thickness * delays_per_metre(np.array([rf.slowness for rf in shown]), 1e3 * search.vp_km_s, ratio)
    for delays, colour, label in zip(times, (BLUE, GREEN, "0.3"), ("Ps", "PpPs", "PpSs"), strict=True):
        right.plot(delays, range(len(shown)), ".-", color=colour, lw=1, ms=3, label=label)
    right.set(xlim=(_SHOWN[0], max(_SHOWN[1], times.max() + 3)), ylabel="ray parameter (s/km)")
    right.legend(loc="upper right")
    return figure
