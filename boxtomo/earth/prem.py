"""The Preliminary Reference Earth Model: Dziewonski and Anderson (1981), table I, at a period of 1 s."""

from collections.abc import Sequence

import numpy as np

from boxtomo.earth.layered import LayeredEarth

_LOWER_MANTLE_DENSITY = (7.9565, -6.4761, 5.5283, -3.0807)
_LID_DENSITY = (2.6910, 0.6924)
_LID_VERTICAL = ((0.8317, 7.2180), (5.8582, -1.4678))
_LID_HORIZONTAL = ((3.5908, 4.6172), (-1.0839, 5.7176), (3.3687, -2.4778))
_Q_BULK = 57823.0

# Top radius in km; then density, Vpv, Vsv, Qkappa, Qmu and, where they differ, Vph, Vsh and eta.
_REGIONS: tuple[tuple, ...] = (
    (1221.5, (13.0885, 0, -8.8381), (11.2622, 0, -6.3640), (3.6678, 0, -4.4475), 1327.7, 84.6),
    (3480.0, (12.5815, -1.2638, -3.6426, -5.5281), (11.0487, -4.0362, 4.8023, -13.5732), 0, _Q_BULK, 0),
    (3630.0, _LOWER_MANTLE_DENSITY, (15.3891, -5.3181, 5.5242, -2.5514),
     (6.9254, 1.4672, -2.0834, 0.9783), _Q_BULK, 312),
    (5600.0, _LOWER_MANTLE_DENSITY, (24.9520, -40.4673, 51.4832, -26.6419),
     (11.1671, -13.7818, 17.4575, -9.2777), _Q_BULK, 312),
    (5701.0, _LOWER_MANTLE_DENSITY, (29.2766, -23.6027, 5.5242, -2.5514),
     (22.3459, -17.2473, -2.0834, 0.9783), _Q_BULK, 312),
    (5771.0, (5.3197, -1.4836), (19.0957, -9.8672), (9.9839, -4.9324), _Q_BULK, 143),
    (5971.0, (11.2494, -8.0298), (39.7027, -32.6166), (22.3512, -18.5856), _Q_BULK, 143),
    (6151.0, (7.1089, -3.8045), (20.3926, -12.2569), (8.9496, -4.4597), _Q_BULK, 143),
    (6291.0, _LID_DENSITY, *_LID_VERTICAL, _Q_BULK, 80, *_LID_HORIZONTAL),
    (6346.6, _LID_DENSITY, *_LID_VERTICAL, _Q_BULK, 600, *_LID_HORIZONTAL),
    (6356.0, 2.9, 6.8, 3.9, _Q_BULK, 600),
    (6368.0, 2.6, 5.8, 3.2, _Q_BULK, 600),
    (6371.0, 1.02, 1.45, 0, _Q_BULK, 0),
)  # fmt: skip


def polynomial_table(scaled_radii: np.ndarray, polynomials: Sequence) -> np.ndarray:
    """Rows of `LayeredEarth.table` from five (isotropic) or eight polynomials in g/cm^3 and km/s."""
    if len(polynomials) == 5:
        polynomials = [*polynomials, *polynomials[1:3], 1.0]
    columns = [np.polynomial.polynomial.polyval(scaled_radii, terms) for terms in polynomials]
    return np.stack(columns, axis=-1) * [1e3, 1e3, 1e3, 1, 1, 1e3, 1e3, 1]


def prem() -> LayeredEarth:
    """Anisotropic PREM, with its ocean."""
    radii, tables, bottom = [], [], 0.0
    for top, *polynomials in _REGIONS:
        knots_km = np.linspace(bottom, top, 2 + int((top - bottom) / 40))
        radii.append(1e3 * knots_km)
        tables.append(polynomial_table(knots_km / 6371, polynomials))
        bottom = top
    return LayeredEarth(np.concatenate(radii), np.concatenate(tables), reference_period=1.0)
