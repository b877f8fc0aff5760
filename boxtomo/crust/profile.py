"""The 13 numbers that describe the ground under a station, and their prior: Miao et al. (2021), section 2.6."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from boxtomo.earth.prem import prem
from boxtomo.inversion.nafe_drake import density_of

PARAMETERS = (
    "sediment_thickness", "sediment_top_vs", "sediment_bottom_vs", "sediment_vp_vs", "moho_depth",
    *(f"{unit}_vs_{number}" for unit in ("crust", "mantle") for number in range(1, 5)),
)  # fmt: skip
SEDIMENT, TOP, BOTTOM, RATIO, MOHO = range(5)
CRUST, MANTLE = slice(5, 9), slice(9, 13)
COLUMNS = tuple(name + ("" if "vp_vs" in name else "_km_s" if "vs" in name else "_km") for name in PARAMETERS)
UNITS = np.array([1.0 if "vp_vs" in name else 1e3 for name in PARAMETERS])
"""Of the columns of tables, in SI."""
THINNEST_CRUST = 3e3
"""Below the sediments."""

_LAYERS = 12, 10, 5  # in the sediments, the crust and the mantle
_MANTLE_VP_VS = 1.8
_LEAST_BOTTOM, _LEAST_MANTLE, _UNIFORM_BELOW = 70e3, 20e3, 200e3


def depths_to(bottom: float) -> np.ndarray:
    """Return the depths in m at which profiles are written, down to `bottom`."""
    return np.r_[0:1e3:50, 1e3:6e3:100, 6e3:16e3:250, 16e3 : bottom + 1 : 500]


def _splines(fractions: np.ndarray) -> np.ndarray:
    """Return the four cubic B-splines [..., 4] of one interval, at fractions of its length."""
    rest = 1 - fractions
    return np.stack([rest**3, 3 * rest**2 * fractions, 3 * rest * fractions**2, fractions**3], axis=-1)


@cache
def _layer_splines(count: int) -> np.ndarray:
    return _splines((np.arange(count) + 0.5) / count).T


def rock_at(
    models: np.ndarray, depths: np.ndarray, bottom: float | np.ndarray, crust_vp_vs: float | np.ndarray
) -> np.ndarray:
    """Return [model, depth, Vp | Vs | density] in SI units. Below `bottom` the mantle goes on as it ends."""
    base, moho = models[:, SEDIMENT, None], models[:, MOHO, None]
    top, end = models[:, TOP, None], models[:, BOTTOM, None]
    crust, mantle = (
        np.vecdot(_splines(((depths - above) / (below - above)).clip(0, 1)), models[:, None, unit])
        for unit, above, below in ((CRUST, base, moho), (MANTLE, moho, bottom))
    )
    units = [depths < base, depths < moho]
    vs = np.select(units, [top + (end - top) * depths / np.maximum(base, 1e-3), crust], mantle)
    vp = vs * np.select(units, [models[:, RATIO, None], crust_vp_vs], _MANTLE_VP_VS)
    return np.stack([vp, vs, density_of(vp)], axis=-1)


@dataclass(frozen=True)
class ProfilePrior:
    """The prior of a profile, with depths in m.

    It is uniform within limits, but for the sediments' thickness, which is uniform in its square root. Vs does not fall
    within the sediments, at their base or at the Moho.
    """

    moho: tuple[float, float]  # below the station
    thickest_sediment: float = 15e3
    crust_vp_vs: float = 1.75

    @property
    def bottom(self) -> float:
        """The depth in m below which the mantle is PREM's."""
        return max(_LEAST_BOTTOM, self.moho[1] + _LEAST_MANTLE)

    @cached_property
    def limits(self) -> np.ndarray:
        """The bounds [least | greatest, parameter], in SI units."""
        sediments = (0, self.thickest_sediment), (100, 2500), (300, 3200), (1.6, 3.5)
        return np.array([*sediments, self.moho, *[(2600, 4400)] * 4, *[(3900, 4900)] * 4], float).T

    def models(self, fractions: np.ndarray) -> np.ndarray:
        """Return the models for fractions [model, parameter] between 0 and 1, in which the prior is uniform."""
        warped = fractions.copy()
        warped[:, SEDIMENT] **= 2
        return np.asarray(self.limits[0] + warped * (self.limits[1] - self.limits[0]))

    def allows(self, fractions: np.ndarray) -> np.ndarray:
        """Tell which models, given as fractions, are within the limits and have no forbidden fall of Vs."""
        m = self.models(fractions).T
        rising = (m[TOP] <= m[BOTTOM]) & (m[BOTTOM] <= m[CRUST][0]) & (m[CRUST][-1] <= m[MANTLE][0])
        return np.asarray(
            np.all((fractions > 0) & (fractions < 1), axis=1) & rising & (m[MOHO] - m[SEDIMENT] > THINNEST_CRUST)
        )

    @cached_property
    def _deep(self) -> np.ndarray:
        """PREM's vertical speeds below the profile, as three layers and a half-space."""
        edges, earth = np.linspace(self.bottom, _UNIFORM_BELOW, 4), prem()
        radii = earth.radius - np.r_[(edges[1:] + edges[:-1]) / 2, _UNIFORM_BELOW]
        vp, vs, density = (np.interp(radii, earth.radii, earth.table[:, column]) for column in (5, 2, 0))
        return np.column_stack([np.r_[np.diff(edges), 0], vp, vs, density])

    def columns(self, models: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the layers [model, layer, thickness | Vp | Vs | density], first with PREM below and then without."""
        # The sediments' layers take an S wave equal times, which add up to that through the gradient.
        growth = np.log(models[:, BOTTOM, None] / models[:, TOP, None]) / _LAYERS[0] + 1e-9
        rises = np.exp(growth * np.arange(_LAYERS[0])) * np.expm1(growth)
        speeds = (
            models[:, TOP, None] * rises / growth,
            *(models[:, u] @ _layer_splines(n) for u, n in zip((CRUST, MANTLE), _LAYERS[1:], strict=True)),
        )
        base, moho = models[:, SEDIMENT], models[:, MOHO]
        thickness = np.repeat(np.column_stack([base, moho - base, self.bottom - moho]) / _LAYERS, _LAYERS, axis=1)
        thickness[:, : _LAYERS[0]] *= rises / rises.mean(axis=1, keepdims=True)
        vp = np.hstack([speeds[0] * models[:, RATIO, None], speeds[1] * self.crust_vp_vs, speeds[2] * _MANTLE_VP_VS])
        shallow = np.stack([thickness, vp, np.hstack(speeds), density_of(vp)], axis=-1)
        return np.concatenate([shallow, np.broadcast_to(self._deep, (len(models), *self._deep.shape))], axis=1), shallow
