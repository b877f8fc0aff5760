"""The mesh's layers, and the 1-D material that their points carry.

A layer much thinner than a wavelength would set the time step of the whole run. It therefore shares an element
with its neighbour, and the element's points carry Backus (1962) averages weighted by their own Lagrange
polynomials, which keeps the first five moments of the layering.
"""

from itertools import pairwise

import numpy as np

from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.material import Material
from boxtomo.modes.radial_mesh import edges_between, gauss_rule, lagrange, lobatto_rule

ORDER = 4
GLL_POINTS, GLL_WEIGHTS = lobatto_rule(ORDER)

_WEAKEST_DISCONTINUITY = 0.004
_ROUGHEST = 0.015  # rms share of the shear compliance that an element's polynomial may miss
_THINNEST_BY_CHOICE = 5e3
_AVERAGING_OVERSHOOT = 1.25  # of wave speeds; beyond it the layering is too strong for one element


def projection(earth: LayeredEarth, bottom: float, top: float) -> tuple[np.ndarray, np.ndarray]:
    """Radii, and the matrix [point, radius] that averages values there onto an element's points."""
    radii, weights = gauss_rule(edges_between(earth.boundaries, bottom, top), 10)
    half = (top - bottom) / 2
    return radii, lagrange(GLL_POINTS, (radii - bottom) / half - 1).T * weights / (half * GLL_WEIGHTS[:, None])


def layer_material(earth: LayeredEarth, bottom: float, top: float, period: float) -> Material:
    """The material at an element's five radii."""
    radii, average = projection(earth, bottom, top)
    m = earth.at(radii, period)
    C, ratio = 1 / (average @ (1 / m.C)), average @ (m.F / m.C)
    return Material(
        density=average @ m.density,
        A=average @ (m.A - m.F**2 / m.C) + ratio**2 * C,
        C=C,
        F=ratio * C,
        L=1 / (average @ (1 / m.L)),
        N=average @ m.N,
        bulk_loss=np.maximum(average @ m.bulk_loss, 0),
        shear_loss=np.maximum(average @ m.shear_loss, 0),
    )


def discontinuities(earth: LayeredEarth) -> dict[float, float]:
    """Radius and strength (the largest relative jump in speed or density, or the jump in 1 / Q) of each
    discontinuity of the mantle and crust."""
    radii = edges_between(earth.boundaries, *earth.mantle)[1:-1]
    below, above = earth.at(radii), earth.at(radii + 1e-3)
    jumps = [np.log(getattr(above, name) / getattr(below, name)) for name in ("vs", "fastest_speed", "density")]
    strengths = np.abs([*jumps, above.shear_loss - below.shear_loss]).max(axis=0)
    return {r: s for r, s in zip(radii, strengths, strict=True) if s > _WEAKEST_DISCONTINUITY}


def _roughness(earth: LayeredEarth, bottom: float, top: float) -> float:
    places = np.linspace(-0.99, 0.99, 100)
    compliance = 1 / earth.at(bottom + (places + 1) / 2 * (top - bottom)).L
    return float(np.std(np.polynomial.Legendre.fit(places, compliance, ORDER - 1)(places) / compliance))


def _refined(earth: LayeredEarth, bottom: float, top: float, period: float, thinnest: float) -> list[float]:
    """The tops of the parts of an element. It is cut where that helps most while it is rough and has room, and
    however thin the parts get while its averaged material is unsound."""
    within = {radius: strength for radius, strength in discontinuities(earth).items() if bottom < radius < top}
    averaged, true = layer_material(earth, bottom, top, period), earth.at(projection(earth, bottom, top)[0])
    if top - bottom >= 2 * thinnest and _roughness(earth, bottom, top) > _ROUGHEST:
        cut = min(
            np.linspace(bottom + thinnest, top - thinnest, 40).tolist(),
            key=lambda r: (r - bottom) * _roughness(earth, bottom, r) ** 2 + (top - r) * _roughness(earth, r, top) ** 2,
        )
    elif top - bottom < 100 or (
        averaged.is_stable.all()
        and averaged.fastest_speed.max() < _AVERAGING_OVERSHOOT * true.fastest_speed.max()
        and averaged.vs.max() < _AVERAGING_OVERSHOOT * true.vs.max()
    ):
        return [top]
    else:
        cut = max(within, key=within.__getitem__, default=(bottom + top) / 2)
    return _refined(earth, bottom, cut, period, thinnest) + _refined(earth, cut, top, period, thinnest)


def layer_edges(earth: LayeredEarth, period: float, thickest_wavelengths: float, thinnest: float) -> np.ndarray:
    """Radii of element faces from the bottom of the mantle to the surface."""
    strengths = discontinuities(earth)
    faces = [earth.mantle[0], *strengths, earth.radius]
    while len(faces) > 2 and np.diff(faces).min() < thinnest:
        # Thin layers join each other where they can, so that a crust of several keeps its Moho.
        thickness = np.diff(faces)
        layer = int(np.argmin(thickness))
        sides = [face for face in (layer, layer + 1) if 0 < face < thickness.size]
        del faces[min(sides, key=lambda f: (max(thickness[f - 1 : f + 1]) >= thinnest, strengths[faces[f]]))]

    edges = [faces[0]]
    for bottom, top in pairwise(faces):
        radii = np.linspace(bottom, top, 201)
        wavelengths = np.r_[0, np.cumsum(np.diff(radii) / (earth.at(radii[1:]).slowest_speed * period))]
        count = int(np.ceil(wavelengths[-1] / thickest_wavelengths))
        for lower, upper in pairwise(np.interp(np.linspace(0, wavelengths[-1], count + 1), wavelengths, radii)):
            edges += _refined(earth, lower, upper, period, max(thinnest, _THINNEST_BY_CHOICE))
    return np.array(edges)
