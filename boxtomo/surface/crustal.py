"""What a 3-D crust adds to the slowness of paths, which Silveira and Stutzmann (2002) take off their data."""

import numpy as np

from boxtomo.data.path_tables import PathVelocities
from boxtomo.earth import map_grids
from boxtomo.earth.crust import Crust
from boxtomo.earth.layered import LayeredEarth
from boxtomo.modes.local import by_columns
from boxtomo.modes.partials import PhasePartials
from boxtomo.surface import rays
from boxtomo.surface.layering import Layering

_MOST_COLUMNS = 15_000


def crustal_slowness(paths: PathVelocities, crust: Crust, reference: LayeredEarth) -> np.ndarray:
    """Return, for each row, the mean slowness (s/m) that the crust adds along its path.

    That is the slowness of the reference mantle under this crust, with its water and sediments, less the slowness of
    the reference model.
    """
    ends, path_of = paths.distinct()
    cell = np.degrees(max(map_grids.cell_of(crust.grid), np.sqrt(rays.covered_areas(ends)[0] / _MOST_COLUMNS)))
    grid = map_grids.grid_over(map_grids.extent(ends), cell, cell)
    means = rays.path_means(grid, ends)[0]
    crossed, correction = np.unique(means.indices), np.zeros(len(paths))
    layering = Layering.of_crust(reference, crust, grid.points.reshape(-1, 3)[crossed])

    def slowness(columns: Layering, love: bool, periods: np.ndarray) -> np.ndarray:
        return 1 / by_columns(
            lambda some: PhasePartials.of(columns[some].profiles(periods.max()), love, periods).velocity, len(columns)
        )

    for love in np.unique(paths.love).tolist():
        periods, period_of = np.unique(paths.periods[rows := paths.love == love], return_inverse=True)
        excess = slowness(layering, love, periods) - slowness(Layering.of_reference(reference), love, periods)
        correction[rows] = (means[:, crossed] @ excess)[path_of[rows], period_of]
    return correction
