import numpy as np

def rayleigh(
    columns: np.ndarray,  # [column, layer, thickness | Vp | Vs | density]; the last layer is the half-space
    frequencies: np.ndarray,  # angular, increasing
    found: np.ndarray,  # [column, frequency, phase velocity | Z/H], overwritten
    /,
) -> None: ...
def plane_p_wave(
    columns: np.ndarray,
    slowness: float,
    spacing: float,  # of the angular frequencies, which start at zero
    damping: float,  # the motion is multiplied by exp(-damping t)
    found: np.ndarray,  # [column, up | radial, frequency], overwritten
    /,
) -> None: ...
