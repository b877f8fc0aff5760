"""The material that an element's points carry when layers pass through it.

A layer much thinner than a wavelength would set the time step of the whole run. It therefore shares an element
with its neighbour, and the element's points carry Backus (1962) averages weighted by their own Lagrange
polynomials, which keeps as many moments of the layering as the element has points.
"""

import numpy as np

from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.material import Material, additive, equivalent
from boxtomo.earth.terrain import Columns
from boxtomo.modes.radial_mesh import edges_between, gauss_rule, lagrange, lobatto_rule

_OVERSHOOT = 1.2  # of wave speeds; beyond it the layering is too strong for one element
_SHARPNESSES = (0.25, 0.5, 0.75, 1.0)


def _margins(m: Material) -> np.ndarray:
    """[2, ...]: how far a solid is from unstable, and from the pole of eta, by which perturbations scale F."""
    return np.array([1 - m.F**2 / ((m.A - m.N) * m.C), 1 - 2 * m.L / m.A]).min(axis=-1)


def _is_sound(averaged: Material, true: Material) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        modest_p = averaged.fastest_speed.max(axis=-1) < _OVERSHOOT * true.fastest_speed.max(axis=-1)
        modest_s = averaged.vs.max(axis=-1) < _OVERSHOOT * true.vs.max(axis=-1)
    margins = _margins(true)
    safe = np.all(_margins(averaged) > margins - np.abs(margins) / 2, axis=0)
    return averaged.is_stable.all(axis=-1) & modest_p & modest_s & safe


def projection(earth: LayeredEarth, bottom: float, top: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Radii, and the matrix [point, radius] that averages values there onto an element's points.

    Beneath the mantle, where only the absorbing layer reaches, the radii stay at its base.
    """
    radii, weights = gauss_rule(edges_between(earth.boundaries, bottom, top), 10)
    (points, point_weights), half = lobatto_rule(order), (top - bottom) / 2
    matrix = lagrange(points, (radii - bottom) / half - 1).T * weights / (half * point_weights[:, None])
    return np.maximum(radii, earth.mantle[0] + 1), matrix


def layer_material(earth: LayeredEarth, bottom: float, top: float, order: int, period: float) -> Material:
    """At an element's radii, from the bottom up."""
    radii, average = projection(earth, bottom, top, order)
    return equivalent(average @ additive(earth.at(radii, period)))


def averages_soundly(earth: LayeredEarth, bottom: float, top: float, order: int, period: float) -> bool:
    true = earth.at(projection(earth, bottom, top, order)[0], period)
    return bool(_is_sound(layer_material(earth, bottom, top, order, period), true))


def column_material(
    columns: Columns, bottom: np.ndarray, top: np.ndarray, order: int, period: float
) -> tuple[Material, np.ndarray]:
    """As `layer_material` between radii that differ from column to column, and how much of each point is mantle.

    Soft sediments can make the polynomial averages negative. Those are then blended, no more than needed, with
    plain averages over the slab that each point stands for.
    """
    (points, point_weights), half = lobatto_rule(order), (top - bottom)[:, None] / 2
    slabs = np.r_[0, np.cumsum(point_weights)] - 1
    jumps = np.clip((columns.boundaries() - bottom[:, None]) / half - 1, -1, 1)
    edges = np.sort(np.hstack([np.tile(slabs, (len(top), 1)), jumps[:, np.any(np.abs(jumps) < 1 - 1e-9, axis=0)]]))
    unit_places, unit_weights = gauss_rule(np.array([0.0, 1.0]), 3)
    places = (edges[:, :-1, None] + np.diff(edges)[..., None] * unit_places).reshape(len(top), -1)
    weights = (np.diff(edges)[..., None] * unit_weights).reshape(len(top), -1, 1) / point_weights

    radii = bottom[:, None] + half * (1 + np.clip(places, 1e-7 - 1, 1 - 1e-7))
    true = columns.material(radii, period)
    in_slab = (weights * (np.searchsorted(slabs[1:-1], places)[..., None] == np.arange(order + 1))).mT
    summed = additive(true)
    plain, sharp = in_slab @ summed, (weights * lagrange(points, places)).mT @ summed
    means = plain
    for sharpness in _SHARPNESSES:
        trial = plain + sharpness * (sharp - plain)
        means = np.where(_is_sound(equivalent(trial), true)[:, None, None], trial, means)
    return equivalent(means), np.sum(in_slab * (radii < columns.moho[:, None])[:, None], axis=-1)
