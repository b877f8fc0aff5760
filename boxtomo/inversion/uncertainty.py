"""How much of the prior's uncertainty an inversion leaves, from draws of the posterior."""

import numpy as np

from boxtomo.earth.model import SplineBasis
from boxtomo.inversion.resolution import Responses


def remaining_deviation(basis: SplineBasis, draws: Responses, points: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Returns the posterior's standard deviation over the prior's, as [field, point, depth]. Depths are in m.

    It is one where nothing is inverted. A draw of the prior is the sum of two independent parts: the posterior's draw,
    and what the data take off. So its variance is taken as the sum of theirs. That leaves out their chance correlation,
    which with few draws would swamp a small gain.
    """
    lateral = basis.lateral_at(points)
    radial = basis.radial.at(depths)
    left, removed = (
        np.transpose([np.linalg.norm(lateral @ (weights @ part), axis=-1) for weights in radial])
        for part in (draws.posterior, draws.prior - draws.posterior)
    )
    return ((left + 1e-30) / (np.hypot(left, removed) + 1e-30)).reshape(-1, len(points), depths.size)
