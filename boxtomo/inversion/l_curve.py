"""The corner of an L-curve, the trade-off between misfit and model norm as the damping grows."""

import numpy as np
from numpy.typing import ArrayLike


def corner_index(misfits: ArrayLike, model_norms: ArrayLike) -> int:
    """Return the index of the point at which an L-curve, ordered by rising damping, bends most.

    The curvature is (x' y'' - y' x'') / (x'^2 + y'^2)^(3/2), where x and y are the logarithms of the misfit and of the
    norm, each scaled to span a range of one. The two points at each end are never chosen, since their second
    differences are one-sided. A curve whose misfit is constant, or whose model vanishes, gives its middle point.
    """
    if not (np.ptp(misfits) and np.all(model_norms)):
        return np.size(misfits) // 2
    x, y = (np.gradient(np.log(values) / np.ptp(np.log(values))) for values in (misfits, model_norms))
    curvature = (x * np.gradient(y) - y * np.gradient(x)) / np.maximum(np.hypot(x, y), 1e-9) ** 3
    return 2 + int(np.argmax(curvature[2:-2]))
