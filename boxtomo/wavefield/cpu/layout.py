"""The compiled solver's data structures. Their twins in solvers/kernels.hpp say what each field means."""

import numpy as np

from boxtomo.modes.radial_mesh import lobatto_rule
from boxtomo.wavefield.layering import ORDER

_EDGE = ORDER + 1
_ALONG_LINE = ("weight", "secant", "tangent", "half_weight", "gravity_spring", "pass", "keep", "gain")

LINE = np.dtype(
    [
        *((name, "f4", (_EDGE, _EDGE)) for name in ("derivative", "divergence")),
        *((name, "f4", _EDGE) for name in _ALONG_LINE),
        ("absorbing", "i4"),
    ]
)
ELEMENT = np.dtype([(name, "i4") for name in ("x", "y", "z", "planes", "nodes", "material", "shape")])
MODULI = ("a", "c", "f", "l", "n")
AZIMUTHAL = ("gc", "gs")
LOSS = ("q", "bulk")
PRODUCTS = (*MODULI, *AZIMUTHAL, *LOSS)
SHAPE = ("east", "north", "up", "thickness")
FILTERS_PER_POINT = 7
PLANE_MEAN = lobatto_rule(ORDER)[1] / 2  # the weights that average along one edge of an element
