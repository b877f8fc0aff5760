"""Shear velocity and anisotropy with depth from local phase velocities, by Tarantola and Valette's (1982) iteration.

The unknowns are ln(Vsv) and ln(xi) over the start's. The other moduli, and B and H, are free within their priors, and
act as correlated errors of the data.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from boxtomo.data.local_curves import LocalCurves
from boxtomo.earth.material import MODULI, Material
from boxtomo.modes.partials import PhasePartials, azimuthal_partials
from boxtomo.surface.depth_priors import LAYER_OF_NODE, DepthNodes, DepthPrior
from boxtomo.surface.layering import Layering

_MOST_ROUNDS, _SETTLED, _LONGEST_STEP = 10, 2e-3, 0.15
_STEP = 1e-5
_OTHER_MODULI = 0.01  # the deviation of A, C and F
_B_AND_H = 0.5  # their deviation, over that of G
_UNKNOWN = 1e3  # the error of a missing datum
_LEAST_ELASTIC = 0.68  # the greatest Vs / Vp that is let pass


def _changed(m: Material, dln_vsv: np.ndarray, dln_xi: np.ndarray, scaled: bool) -> Material:
    """Return the material with ln(Vsv) and ln(xi) changed.

    If `scaled`, Vp, density, phi and eta follow as in a study. Otherwise they stay, except that Vp rises where the rock
    would cease to be elastic.
    """
    if scaled:
        return m.perturbed(dln_vsv + np.log((2 + m.xi * np.exp(dln_xi)) / (2 + m.xi)) / 2, dln_xi)
    L = m.L * np.exp(2 * dln_vsv)
    N = L * m.xi * np.exp(dln_xi)
    stiffer = np.maximum(1, np.maximum(L, N) / (_LEAST_ELASTIC**2 * m.A))
    A = m.A * stiffer
    return replace(m, A=A, C=m.C * stiffer, F=m.F / (m.A - 2 * m.L) * (A - 2 * L), L=L, N=N)


@dataclass(frozen=True, eq=False)
class Profile:
    """The result of a depth inversion. Arrays are [column, depth], with NaN in water."""

    material: Material
    errors: np.ndarray  # [of ln(Vsv) | of ln(xi), ...]
    azimuthal: np.ndarray  # [Gc / L | Gs / L | Ec / N | Es / N, ...]; NaN without such maps
    azimuthal_errors: np.ndarray
    predicted: np.ndarray  # [column, datum]
    chi_squared: np.ndarray  # [column], per datum
    moho: np.ndarray

    def arrays(self) -> list[np.ndarray]:
        """Return every array, each with the columns on its first axis. `of` undoes this."""
        by_depth = (*vars(self.material).values(), *self.errors, *self.azimuthal, *self.azimuthal_errors)
        return [*by_depth, self.predicted, self.chi_squared, self.moho]

    @classmethod
    def of(cls, arrays: list[np.ndarray]) -> Self:
        stacked = (np.array(arrays[first:stop]) for first, stop in ((8, 10), (10, 14), (14, 18)))
        return cls(Material(*arrays[:8]), *stacked, *arrays[18:])


def _gain(kernels: np.ndarray, covariance: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the gain C G^T (G C G^T + noise)^-1 [column, unknown, datum] that turns residuals into a model."""
    spread = kernels @ covariance
    return np.asarray(np.linalg.solve(spread @ kernels.mT + noise, spread).mT)


def _deviations(weights: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(np.vecdot(weights @ covariance, weights), 0))


class _Columns:
    """The start and priors of some columns, with their data."""

    def __init__(self, layering: Layering, curves: LocalCurves, prior: DepthPrior) -> None:
        self.curves = curves
        self.options = prior.options
        self.nodes = DepthNodes(layering, prior.bottom)
        self.start = layering.profiles(curves.periods.max())
        depths = layering.reference.radius - self.start.radii
        self.weights, self.offsets = self.nodes.weights(depths), layering.change_at(depths)
        sizes = np.take(prior.deviations, LAYER_OF_NODE)
        correlation = self.nodes.correlation(prior)
        self.correlation, zero = correlation * np.outer(sizes > 0, sizes > 0), 0 * correlation
        of_xi = self.correlation * ((self.options.xi_percent / 100) ** 2 * (0 < curves.love.mean() < 1))
        self.covariance = np.block([[correlation * np.outer(sizes, sizes), zero], [zero, of_xi]])
        errors = np.maximum(curves.errors, self.options.least_error_percent / 100)
        errors = np.where(np.isfinite(curves.values), errors, _UNKNOWN)
        self.variances = errors[..., None] ** 2 * np.eye(curves.periods.size)

    def linearised(self, model: np.ndarray) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Return phase velocities, and their kernels [column, datum, unknown] for the model and for each modulus."""
        changes = np.moveaxis(self.weights @ model.reshape(len(model), 2, -1).mT, -1, 0)
        changes[0] += self.offsets
        here, *moved = (
            _changed(self.start.material, changes[0] + step[0], changes[1] + step[1], self.options.scaled)
            for step in _STEP * np.eye(3, 2, -1)
        )
        velocities, parts = [], []
        for love, periods in self.curves.waves():
            waves = PhasePartials.of(replace(self.start, material=here), love, periods)
            relative = waves.relative()
            velocities.append(waves.velocity)
            parts.append(relative | azimuthal_partials(relative, waves.material, love))
        by_point = {name: np.nan_to_num(np.hstack([part[name] for part in parts])) for name in parts[0]}
        kernels = []
        for rock in moved:
            slopes = {name: (getattr(rock, name) / getattr(here, name) - 1) / _STEP for name in ("density", *MODULI)}
            kernels.append(sum(by_point[name] * slope[:, None] for name, slope in slopes.items()) @ self.weights)
        of_moduli = {name: by_point[name] @ self.weights for name in "ACFGBHE"}
        return np.hstack(velocities), np.concatenate(kernels, axis=-1), of_moduli

    def noise(self, harmonic: int, deviation: float, *kernels: np.ndarray) -> np.ndarray:
        """Return the data covariance of one harmonic, plus the effect of unsolved moduli that have these kernels."""
        return self.variances[:, harmonic] + deviation**2 * sum(k @ self.correlation @ k.mT for k in kernels)

    def azimuthal(self, kernels: dict[str, np.ndarray], weights: np.ndarray) -> np.ndarray:
        """Invert the azimuthal terms linearly for Gc, Gs, Ec and Es. Return [value | error, term, column, depth]."""
        deviation = self.options.anisotropy_percent / 100
        terms = []
        for harmonic in range(1, 5):
            solved, *others = (kernels[name] for name in ("GBH" if harmonic < 3 else "E"))
            data, covariance = self.curves.values[:, harmonic], deviation**2 * self.correlation
            gain = _gain(solved, covariance, self.noise(harmonic, _B_AND_H * deviation, *others))
            values = np.vecdot(weights, np.vecdot(gain, np.nan_to_num(data)[:, None])[:, None])
            errors = _deviations(weights, covariance - gain @ solved @ covariance)
            terms.append(np.where(np.isfinite(data).any(axis=1)[:, None], [values, errors], np.nan))
        return np.stack(terms, axis=1)


def inverted(layering: Layering, curves: LocalCurves, prior: DepthPrior, depths: np.ndarray) -> Profile:
    """Invert the curves of each point, and return the profiles at `depths` in m below sea level."""
    columns = _Columns(layering, curves, prior)
    model, covariance, settled = np.zeros(columns.covariance.shape[:2]), columns.covariance, False
    for number in range(_MOST_ROUNDS + 1):
        predicted, kernels, of_moduli = columns.linearised(model)
        residuals = np.nan_to_num(np.log(curves.values[:, 0] / predicted))
        others = [of_moduli[name] for name in "ACF"] if prior.options.prior == "gaussian" else []
        gain = _gain(kernels, covariance, columns.noise(0, _OTHER_MODULI, *others))
        if settled or number == _MOST_ROUNDS:
            break
        step = np.vecdot(gain, (residuals + np.vecdot(kernels, model[:, None]))[:, None]) - model
        lengths = np.abs(step).max(axis=1, keepdims=True)
        model, settled = model + step / np.maximum(1, lengths / _LONGEST_STEP), lengths.max() < _SETTLED

    places = np.tile(depths, (len(layering), 1))
    weights, rock = columns.nodes.weights(places), np.where(places >= layering.water[:, None], 1, np.nan)
    dln_vsv, dln_xi = np.moveaxis(weights @ model.reshape(len(model), 2, -1).mT, -1, 0)
    material = _changed(layering.material(places), dln_vsv + layering.change_at(places), dln_xi, prior.options.scaled)
    posterior = (covariance - gain @ kernels @ covariance).reshape(len(model), 2, LAYER_OF_NODE.size, 2, -1)
    squares = residuals**2 / np.diagonal(columns.variances[:, 0], axis1=1, axis2=2)
    failed = np.any(np.isnan(predicted) & np.isfinite(curves.values[:, 0]), axis=1)
    azimuthal, azimuthal_errors = columns.azimuthal(of_moduli, weights) * rock
    return Profile(
        replace(material, density=material.density * rock),
        np.array([_deviations(weights, posterior[:, n, :, n]) for n in (0, 1)]) * rock,
        azimuthal,
        azimuthal_errors,
        predicted,
        np.where(failed, np.inf, squares.sum(axis=1) / np.isfinite(curves.values[:, 0]).sum(axis=1)),
        layering.bottoms[:, -1],
    )
