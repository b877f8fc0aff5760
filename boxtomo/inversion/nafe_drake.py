"""The density that inversions for the crust give to a rock, which their data are too weak to find."""

import numpy as np

_COEFFICIENTS = 0, 1.6612, -0.4721, 0.0671, -0.0043, 0.000106  # g/cm^3 from km/s


def density_of(vp: np.ndarray) -> np.ndarray:
    """Return the density in kg/m^3 for Vp in m/s, by the Nafe-Drake curve as Brocher (2005, eq. 1) fitted it.

    The curve holds from 1.5 to 8.5 km/s. Beyond that range, the density is that at its nearer end.
    """
    return np.asarray(1e3 * np.polynomial.polynomial.polyval(np.clip(vp / 1e3, 1.5, 8.5), _COEFFICIENTS))
