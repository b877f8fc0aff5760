"""How the mesh's faces move to follow the surface and the Moho."""

import numpy as np

from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.terrain import Columns
from boxtomo.wavefield.layering import Layers


def crust_face(earth: LayeredEarth, thinnest: float) -> float:
    """The radius that follows the Moho. A crust thinner than `thinnest` shares its element with the mantle."""
    return min(earth.moho_radius, earth.solid_radius - thinnest)


def face_radii(layers: Layers, columns: Columns) -> np.ndarray:
    """[point, face], before flattening. The faces between anchor, Moho and surface keep their proportions."""
    earth = columns.terrain.reference
    if not columns.terrain.has_relief:
        return np.tile(layers.faces, (len(columns.points), 1))
    knots = [layers.anchor, crust_face(earth, layers.thinnest), earth.solid_radius]
    moho_lift = np.minimum(columns.moho, columns.surface - layers.thinnest) - knots[1]
    radii = layers.faces + np.outer(moho_lift, np.interp(layers.faces, knots, [0, 1, 0]))
    return radii + np.outer(columns.surface - knots[2], np.interp(layers.faces, knots, [0, 0, 1]))
