"""How a mode's frequency depends on the mantle at each depth: Dahlen and Tromp (1998), section 9.4."""

import numpy as np

from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.material import MODULI
from boxtomo.modes.catalogue import Modes

_STEP = 1e-4


def depth_sensitivity(modes: Modes, earth: LayeredEarth, depths: np.ndarray) -> np.ndarray:
    """[mode, parameter, depth]: the change of angular frequency per metre of depth and per unit of dln(Vs) or
    dln(xi), with Vp, density, phi and eta scaled to them.

    Density enters through inertia alone; as in the box solver, gravity stays that of the reference model.
    """
    radii = earth.radius - depths
    (u, v), (du, dv) = (modes.eigenfunctions(radii, order) for order in (0, 1))
    r, k, frequency = radii[:, None], modes.wavenumber, modes.angular_frequency
    areal = (2 * u - k * v * ~modes.toroidal) / r
    strain_energy = {
        "A": areal**2,
        "C": du**2,
        "F": 2 * du * areal,
        "L": (dv - v / r + k * u / r) ** 2,
        "N": (k**2 - 2) * (v / r) ** 2 - areal**2,
    }
    material = earth.at(r)
    log_frequency = np.log(frequency * earth.reference_period / (2 * np.pi)) if earth.reference_period > 0 else 0
    kernels = []
    for step in _STEP * np.eye(2):
        above, below = (material.perturbed(*sign * step).dispersed(log_frequency) for sign in (1, -1))
        change = sum(strain_energy[name] * (getattr(above, name) - getattr(below, name)) for name in MODULI)
        change -= frequency**2 * (u**2 + v**2) * (above.density - below.density)
        kernels.append(change * r**2 / (2 * _STEP * 2 * frequency))
    return np.array(kernels).transpose(2, 0, 1)
