"""Curves that several methods draw: dispersion curves and L-curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from boxtomo.data.dispersion_maps import WAVES
from boxtomo.data.path_tables import PathVelocities
from boxtomo.plotting.style import BLUE, RED

_MOST_LINES = 1500


def draw_l_curve(axes: Axes, misfits: ArrayLike, model_norms: ArrayLike, ringed: int | None, **style: Any) -> None:
    """Draw model norm against misfit in Matplotlib's `style`, with a ring around the point of index `ringed`."""
    axes.plot(misfits, model_norms, ".-", **style)
    axes.set_yscale("log" if np.all(model_norms) else "linear")
    if ringed is not None:
        axes.plot(np.take(misfits, ringed), np.take(model_norms, ringed), "ko", mfc="none", ms=9, zorder=3)


def period_axis(axes: Axes) -> None:
    """Label the axes for phase velocity (km/s) against period (s), which is on a logarithmic scale."""
    axes.set(xscale="log", xlabel="period (s)", ylabel="phase velocity (km/s)")
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 1.5, 2, 3, 5, 7)),
        major_formatter="{x:g}",
        minor_formatter=NullFormatter(),
    )
    axes.grid(lw=0.3)


def draw_curves(axes: Axes, paths: PathVelocities) -> None:
    """Draw the dispersion curves of the paths, or of a sample of them, and the median curve of each wave."""
    for love in np.unique(paths.love).tolist():
        own, colour = paths[paths.love == love], (BLUE, RED)[love]
        numbers, (periods, columns) = (
            own.distinct()[1],
            np.unique(own.periods, return_inverse=True),
        )
        speeds = np.full((numbers.max() + 1, periods.size), np.nan)
        speeds[numbers, columns] = own.velocities / 1e3
        some = speeds[:: len(speeds) // _MOST_LINES + 1]
        axes.plot(periods, some.T, ".-", color=colour, lw=0.4, ms=2, alpha=max(0.1, len(some) ** -0.25))
        axes.plot(
            periods,
            np.nanmedian(speeds, axis=0),
            "o-",
            color=colour,
            mec="w",
            lw=2,
            zorder=3,
            label=f"{WAVES[love].capitalize()}: median of {len(speeds)}",
        )
    period_axis(axes)
    axes.legend(frameon=False)
