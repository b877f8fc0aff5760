"""Normal modes by the Rayleigh-Ritz method: one symmetric eigenproblem per degree, so none can be skipped."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from boxtomo.earth.layered import GRAVITATIONAL_CONSTANT, LayeredEarth
from boxtomo.modes.catalogue import Modes
from boxtomo.modes.energy import Forms, Gravity, spheroidal_forms, toroidal_forms
from boxtomo.modes.radial_mesh import RadialMesh
from boxtomo.support.progress import Progress, ignore_progress
from boxtomo.support.threads import parallel_map

_LOWEST_EIGENVALUE = (2 * np.pi * 1e-4) ** 2  # rigid motion and the Slichter mode lie below this
_LEAST_ELASTIC_SHARE = 0.15  # core undertones and tsunamis are held by gravity alone
_EVANESCENT_E_FOLDINGS = 14.0
_DEGREES_PER_ROUND = 32


@dataclass(frozen=True)
class _Problem:
    earth: LayeredEarth
    mesh: RadialMesh
    forms: Forms
    toroidal: bool
    highest: float  # angular frequency

    def log_frequency(self, eigenvalues: np.ndarray) -> np.ndarray:
        """ln(frequency / the model's reference frequency)."""
        if self.earth.reference_period <= 0:
            return np.zeros_like(eigenvalues)
        return np.log(np.sqrt(np.maximum(eigenvalues, _LOWEST_EIGENVALUE)) * self.earth.reference_period / (2 * np.pi))


def compute_modes(
    earth: LayeredEarth, max_frequency: float, gravity: Gravity = "full", progress: Progress = ignore_progress
) -> Modes:
    """Every seismic mode up to `max_frequency` (Hz), but for the inner core's toroidal ones."""
    mesh = RadialMesh.resolving(earth, max_frequency)
    found: list[tuple[np.ndarray, ...]] = []
    for toroidal in (False, True):
        forms = toroidal_forms(earth, mesh) if toroidal else spheroidal_forms(earth, mesh, gravity)
        solve = partial(_solve_degree, _Problem(earth, mesh, forms, toroidal, 2 * np.pi * max_frequency))
        first = int(toroidal)
        while first <= 1 or found[-1][0].size:
            found += parallel_map(solve, range(first, first + _DEGREES_PER_ROUND))
            first += _DEGREES_PER_ROUND
            if not toroidal and found[-1][0].size:  # high degrees are cheap, hence the root
                progress(float(np.sqrt(found[-1][3][0] / (2 * np.pi * max_frequency))))
    return Modes(mesh, *(np.concatenate(column) for column in zip(*found, strict=True)))


def _deepest_element(problem: _Problem, wavenumber: float) -> int:
    """Below it, every mode of this degree has died away."""
    radii = np.linspace(problem.earth.radius, 0, 1000, endpoint=False)
    slowest = 0.8 * problem.earth.at(radii).slowest_speed  # interface waves lag behind body waves
    decay_squared = (wavenumber / radii) ** 2 - (problem.highest / slowest) ** 2
    last_wave = max([0, *np.flatnonzero(decay_squared < 0)[-1:]])
    e_foldings = np.cumsum(np.sqrt(np.maximum(decay_squared[last_wave:], 0))) * (radii[0] - radii[1])
    deepest = min(last_wave + np.searchsorted(e_foldings, _EVANESCENT_E_FOLDINGS), radii.size - 1)
    return int(problem.mesh.element_at(np.minimum(radii[deepest], problem.earth.mantle[1] - 200e3)))


def _solve_degree(problem: _Problem, degree: int) -> tuple[np.ndarray, ...]:
    """The columns of `Modes` for one degree."""
    forms, earth = problem.forms, problem.earth
    k = np.sqrt(degree * (degree + 1.0))
    powers, rates = np.array([1, k, k * k]), np.array([0, 1, 2 * k])
    deepest = _deepest_element(problem, k)
    vertical_count = problem.mesh.unknown_count(False)
    potentials = np.count_nonzero(problem.mesh.deepest_elements(False) >= deepest)
    active: slice | np.ndarray = slice(np.count_nonzero(forms.deepest_element >= deepest))
    if degree == 0:
        active = np.flatnonzero(forms.to_nodal[:vertical_count].any(axis=0))

    def matrix(form: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return np.einsum("p,pij->ij", factors, form[:, active][:, :, active])

    stiffness, stiffness_rate = matrix(forms.stiffness, powers), matrix(forms.stiffness, rates)
    if forms.potential is not None and forms.coupling is not None:
        # The potential has no inertia, so it is eliminated. Its first unknown is its value at the surface.
        field, field_rate = np.tensordot([powers, rates], forms.potential[:, :potentials, :potentials], 1)
        coupling, coupling_rate = np.tensordot([powers, rates], forms.coupling[:, :potentials, active], 1)
        exterior = earth.radius / (4 * np.pi * GRAVITATIONAL_CONSTANT)
        field[0, 0] += (degree + 1) * exterior
        field_rate[0, 0] += k / (degree + 0.5) * exterior
        response = linalg.cho_solve(linalg.cho_factor(field), coupling)
        stiffness -= coupling.T @ response
        stiffness_rate += response.T @ (field_rate @ response - 2 * coupling_rate)

    eigenvalues, vectors = _dispersive_eigenpairs(problem, stiffness, matrix(forms.dispersion, powers))

    def energy(operator: np.ndarray) -> np.ndarray:
        return np.sum(vectors * (operator @ vectors), axis=0)

    seismic = energy(matrix(forms.elastic, powers)) > _LEAST_ELASTIC_SHARE * eigenvalues
    eigenvalues, vectors = eigenvalues[seismic], vectors[:, seismic]
    frequency, count = np.sqrt(eigenvalues), eigenvalues.size
    log_frequency = problem.log_frequency(eigenvalues)
    loss = energy(matrix(forms.loss, powers)) + log_frequency * energy(matrix(forms.loss_dispersion, powers))
    slope = energy(stiffness_rate) + log_frequency * energy(matrix(forms.dispersion, rates))
    group_velocity = earth.radius * slope / (2 * frequency) * ((degree + 0.5) / k if degree else 0)

    nodal = (forms.to_nodal[:, active] @ vectors).T.astype(np.float32)
    if problem.toroidal:
        nodal = np.pad(nodal, ((0, 0), (vertical_count, 0)))
    # Overtone numbers of degree 1 count rigid motion, and the Slichter mode where there is an inner core.
    inner_core = not problem.toroidal and earth.mantle[0] > 0 and not problem.mesh.fluid[0]
    return (
        np.full(count, problem.toroidal),
        np.arange(count) + (degree == 1) * (1 + inner_core),
        np.full(count, degree),
        frequency,
        group_velocity,
        loss / eigenvalues,
        nodal[:, :vertical_count],
        nodal[:, vertical_count:],
    )


def _dispersive_eigenpairs(
    problem: _Problem, stiffness: np.ndarray, dispersion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solves (stiffness + ln(w / w_ref) dispersion) x = w^2 x up to the highest frequency.

    The moduli are first frozen at one frequency. Among those eigenvectors, giving each pair the mean of its two
    frequencies makes a symmetric problem that is right where branches nearly cross. One step of perturbation
    theory and the Rayleigh quotient then put every mode at its own frequency.
    """
    ceiling = problem.highest**2
    frozen_at = problem.log_frequency(np.array(ceiling / 2))
    frozen, basis = np.linalg.eigh(stiffness + frozen_at * dispersion)
    near = np.flatnonzero((frozen > _LOWEST_EIGENVALUE) & (frozen < 1.3 * ceiling))

    pull = dispersion @ basis[:, near]
    coupling = basis[:, near].T @ pull
    estimates = frozen[near] + (problem.log_frequency(frozen[near]) - frozen_at) * coupling.diagonal()
    shifts = problem.log_frequency(estimates) - frozen_at
    frozen[near], mixing = np.linalg.eigh(np.diag(frozen[near]) + coupling * (shifts + shifts[:, None]) / 2)
    basis[:, near] = basis[:, near] @ mixing

    eigenvalues, vectors = frozen[near], basis[:, near]
    residual = stiffness @ vectors + pull @ mixing * problem.log_frequency(eigenvalues) - vectors * eigenvalues
    gaps = frozen[:, None] - eigenvalues
    vectors = vectors - basis @ (basis.T @ residual * gaps / (gaps**2 + (1e-4 * eigenvalues) ** 2))
    vectors /= np.linalg.norm(vectors, axis=0)

    at_reference, slope = (np.sum(vectors * (operator @ vectors), axis=0) for operator in (stiffness, dispersion))
    for _ in range(4):
        eigenvalues = at_reference + problem.log_frequency(eigenvalues) * slope
    order = np.argsort(eigenvalues)
    order = order[(eigenvalues[order] > _LOWEST_EIGENVALUE) & (eigenvalues[order] <= ceiling)]
    return eigenvalues[order], vectors[:, order]
