"""The splitting that a model gives: a pulse is split by each layer in turn (Brunsvik et al. 2021, section 2.2)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from boxtomo.earth import geometry
from boxtomo.earth.material import Material
from boxtomo.splitting import silver_chan
from boxtomo.splitting.rays import Rays, layer_edges
from boxtomo.support.progress import tracked

_LAYER, _FINE_DEPTH, _FINE_LAYER = 10e3, 60e3, 2e3
_SAMPLES, _LONGEST_DELAY = 256, 4.0
_FAINT = 0.05  # a transverse amplitude, over the radial, that noise would hide
_RAYS_AT_ONCE = 1000
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class AnisotropicModel:
    """What splits a wave in an Earth model: its material and anisotropy, where it holds, and its base (m)."""

    at: Callable[[np.ndarray, np.ndarray], tuple[Material, np.ndarray]]
    """From points and depths: the material, and (Gc + i Gs) / L with azimuths east of north, each [point, depth]."""
    covers: Callable[[np.ndarray], np.ndarray]
    bottom: float
    axis: float | None = None  # of an elliptical hexagonal medium; None if Gc and Gs are the only azimuthal terms


def _outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., :, None] * second[..., None, :]


def _hexagonal(moduli: np.ndarray, axis: np.ndarray, ray: np.ndarray) -> np.ndarray:
    """Return the Christoffel matrix c_ijkl n_j n_l of Love's A, C, F, L and N about any axis of symmetry."""
    (A, C, F, L, N), cosine = moduli[..., None, None], np.vecdot(axis, ray)[..., None, None]
    return (
        (N + (L - N) * cosine**2) * np.eye(3)
        + (A - N) * _outer(ray, ray)
        + (F - A + N + L) * cosine * (_outer(ray, axis) + _outer(axis, ray))
        + (L - N + (A + C - 2 * F - 4 * L) * cosine**2) * _outer(axis, axis)
    )


def shear_waves(
    rock: Material, strength: np.ndarray, azimuth: np.ndarray, sines: np.ndarray, hexagonal: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Solve the Christoffel equation for the speeds [..., slow | fast] and the fast wave's angle from SV towards SH.

    `strength` is G / L, and its axis lies at `azimuth` clockwise from the direction in which the ray travels.
    """
    A, C, F, L, N, G, cosines = np.broadcast_arrays(
        rock.A, rock.C, rock.F, rock.L, rock.N, strength * rock.L, np.sqrt(1 - sines**2)
    )
    ray, zero = np.stack(np.broadcast_arrays(sines, 0, cosines), axis=-1), 0 * G
    along, across = (np.stack([np.cos(az), np.sin(az), zero], axis=-1) for az in (azimuth, azimuth + np.pi / 2))
    matrix = _hexagonal(np.array([A, C, F, L, N]), _UP, ray)
    if hexagonal:  # P is as anisotropic as S, and F keeps A + C - 2F - 4L as it is
        matrix += _hexagonal(np.array([-strength * A, strength * A, -2 * G, G, -G]), along, ray)
    else:
        for direction, change in ((along, G), (across, -G)):
            shear = cosines[..., None] * direction + np.vecdot(ray, direction)[..., None] * _UP
            matrix += change[..., None, None] * _outer(shear, shear)
    moduli, motions = np.linalg.eigh(matrix)
    ahead, aside, up = np.moveaxis(motions[..., 1], -1, 0)
    speeds = np.sqrt(np.maximum(moduli[..., :2], 1e-9) / rock.density[..., None])
    return speeds, np.arctan2(aside, cosines * ahead - sines * up)


def split_pulses(model: AnisotropicModel, rays: Rays, periods: np.ndarray, polarisations: np.ndarray) -> np.ndarray:
    """Return pulses [ray, north | east, time] after they have risen through the model, sampled at `_steps`.

    Each began as the slope of a Gaussian in the middle of its record, polarised at an angle from SV towards SH.
    """
    down = rays.descent(np.union1d(layer_edges(model.bottom, _LAYER), layer_edges(_FINE_DEPTH, _FINE_LAYER)))
    frequencies = 2 * np.pi * fft.rfftfreq(_SAMPLES) / _steps(periods)[:, None]
    scaled = frequencies * periods[:, None] / (2 * np.pi)
    pulse = 1j * scaled * np.exp(-(scaled**2) / 2) * (-1) ** np.arange(scaled.shape[1])
    sv, sh = pulse * np.cos(polarisations)[:, None], pulse * np.sin(polarisations)[:, None]
    points, behind = rays.points(down.arcs), rays.points(down.arcs + 0.1)
    for layer in np.flatnonzero(down.lengths.any(axis=0))[::-1]:
        rock, anisotropy = model.at(points[:, layer], down.depths[[layer]])
        heading = geometry.azimuth(points[:, [layer]], behind[:, [layer]]) + np.pi
        axes = np.angle(anisotropy) / 2 if model.axis is None else model.axis
        strength = np.real(anisotropy * np.exp(-2j * axes))
        speeds, fast = shear_waves(rock, strength, axes - heading, down.sines[:, [layer]], model.axis is not None)
        delays = (rock.L > 0) * down.lengths[:, [layer]] * (1 / speeds[..., 0] - 1 / speeds[..., 1])
        cos, sin, turn = np.cos(fast), np.sin(fast), np.exp(0.5j * frequencies * delays)
        early, late = (cos * sv + sin * sh) * turn, (cos * sh - sin * sv) * turn.conj()
        sv, sh = cos * early - sin * late, sin * early + cos * late
    cos, sin = -np.cos(rays.back_azimuths)[:, None], -np.sin(rays.back_azimuths)[:, None]
    return fft.irfft(np.stack([cos * sv - sin * sh, sin * sv + cos * sh], axis=1))


def _steps(periods: np.ndarray) -> np.ndarray:
    """Return the sampling interval (s) of the pulse of each period."""
    return (3 * periods + 4 * _LONGEST_DELAY) / _SAMPLES


def predicted_splitting(
    model: AnisotropicModel, rays: Rays, periods: np.ndarray, polarisations: np.ndarray
) -> np.ndarray:
    """Return [ray, fast axis | delay | 1 for a null], as least transverse energy would measure them on records.

    `polarisations` are those before the waves are split, in radians east of north like the fast axes.
    """
    results = []
    window = slice(_SAMPLES // 4, 3 * _SAMPLES // 4)
    for first in tracked("Splitting", range(0, len(rays), _RAYS_AT_ONCE)):
        some = slice(first, first + _RAYS_AT_ONCE)
        pulses = split_pulses(model, rays[some], periods[some], (polarisations - rays.back_azimuths)[some])
        for pulse, step, polarisation in zip(pulses, _steps(periods[some]), polarisations[some], strict=True):
            split = silver_chan.measure(pulse, step, window, _LONGEST_DELAY, polarisation)
            radial, transverse = np.linalg.norm(split.motion[0], axis=-1)
            null = split.null or transverse < _FAINT * radial
            results.append((split.fast if split.delay else np.nan, split.delay, null))
    return np.array(results, float)
