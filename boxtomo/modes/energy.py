"""The energy of a mode as quadratic forms in its radial unknowns (Dahlen and Tromp 1998, section 8.6).

With k = sqrt(l (l + 1)), each strain is linear in k, so each energy is a polynomial in k whose matrices are
assembled once for all degrees.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import linalg, sparse

from boxtomo.earth.layered import GRAVITATIONAL_CONSTANT, LayeredEarth
from boxtomo.earth.material import Material
from boxtomo.modes.radial_mesh import RadialMesh

Gravity = Literal["full", "cowling", "none"]

_Linear = tuple[sparse.csr_array, sparse.csr_array]
"""A quantity at the quadrature points: (first + k second) @ unknowns."""


@dataclass(frozen=True)
class Forms:
    """Matrices [power of k, unknown, unknown] in unknowns whose mass matrix is the identity."""

    stiffness: np.ndarray  # elastic and gravitational, without the potential's perturbation
    elastic: np.ndarray
    dispersion: np.ndarray  # change of the stiffness per unit of ln(frequency)
    loss: np.ndarray  # the energy that, divided by the whole, is 1 / Q
    loss_dispersion: np.ndarray
    to_nodal: np.ndarray  # [nodal value, unknown]
    deepest_element: np.ndarray  # that each unknown reaches; decreasing
    potential: np.ndarray | None = None  # the field energy of the potential's perturbation P
    coupling: np.ndarray | None = None  # [power of k, P, unknown]


def _scaled(factor: np.ndarray, basis: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(factor) @ basis)


def _form(terms: Iterable[tuple[np.ndarray, _Linear, _Linear]]) -> np.ndarray:
    """The sum of weight x left x right over the quadrature points."""
    total: list = [0, 0, 0]
    for weight, left, right in terms:
        for i in range(2):
            for j in range(2):
                total[i + j] = total[i + j] + left[i].T @ _scaled(weight, right[j])
    return np.array([matrix.toarray() for matrix in total])


def _symmetric(form: np.ndarray) -> np.ndarray:
    return (form + form.mT) / 2


def _whitening(mass: np.ndarray) -> np.ndarray:
    """Upper triangular, so leading blocks of the transformed matrices still belong to the upper elements."""
    return linalg.solve_triangular(linalg.cholesky(mass), np.eye(len(mass)))


def _isotropic_loss(material: Material) -> Material:
    """The imaginary part of the moduli, taken as isotropic with the Voigt averages."""
    bulk, shear = material.bulk_modulus * material.bulk_loss, material.shear_modulus * material.shear_loss
    p_wave = bulk + 4 / 3 * shear
    return replace(material, A=p_wave, C=p_wave, F=p_wave - 2 * shear, L=shear, N=shear)


def _elastic_and_anelastic(material: Material) -> tuple[Material, ...]:
    """The moduli behind `elastic`, `dispersion`, `loss` and `loss_dispersion`."""
    slopes = material.dispersion_slopes()
    return material, slopes, _isotropic_loss(material), _isotropic_loss(slopes)


def toroidal_forms(earth: LayeredEarth, mesh: RadialMesh) -> Forms:
    """For the outermost solid shell."""
    radii, weights = mesh.quadrature(earth.radii)
    within = (radii > earth.mantle[0]) & (radii < earth.mantle[1])
    radii, volume = radii[within], (weights * radii**2)[within]
    material = earth.at(radii)
    value, slope = mesh.basis(radii, True), mesh.basis(radii, True, 1)
    zero, over_radius = 0 * value, _scaled(1 / radii, value)
    shear, stretch, twist = (slope - over_radius, zero), (over_radius, zero), (zero, over_radius)

    used = np.unique(value.indices)
    mass = _form([(volume * material.density, (value, zero), (value, zero))])[0]
    to_nodal = np.zeros((value.shape[1], used.size))
    to_nodal[used] = _whitening(mass[np.ix_(used, used)])

    def strain_energy(m: Material) -> np.ndarray:
        terms = [(volume * m.L, shear, shear), (volume * m.N, twist, twist), (-2 * volume * m.N, stretch, stretch)]
        return to_nodal.T @ _form(terms) @ to_nodal

    elastic, dispersion, loss, loss_dispersion = map(strain_energy, _elastic_and_anelastic(material))
    return Forms(elastic, elastic, dispersion, loss, loss_dispersion, to_nodal, mesh.deepest_elements(True)[used])


def spheroidal_forms(earth: LayeredEarth, mesh: RadialMesh, gravity: Gravity) -> Forms:
    """Nodal values are U, then V.

    In a fluid, gravity is integrated by parts into a pressure term, a buoyancy term and the weight of displaced
    boundaries. Flow without pressure then costs only its buoyancy, as it should, whatever the discretisation.
    """
    radii, weights = mesh.quadrature(earth.radii)
    volume, material = weights * radii**2, earth.at(radii)
    density, fluid = material.density, material.L == 0
    four_pi_g = 4 * np.pi * GRAVITATIONAL_CONSTANT * (gravity != "none")
    g = earth.gravity(radii) * (gravity != "none")

    vertical_count, horizontal_count = (mesh.unknown_count(horizontal) for horizontal in (False, True))
    pick_u = sparse.eye_array(vertical_count, vertical_count + horizontal_count)
    pick_v = sparse.eye_array(horizontal_count, vertical_count + horizontal_count, k=vertical_count)
    p, dp = (mesh.basis(radii, False, derivative) for derivative in (0, 1))
    u, du = p @ pick_u, dp @ pick_u
    v, dv = (mesh.basis(radii, True, derivative) @ pick_v for derivative in (0, 1))
    u_r, v_r, zero = _scaled(1 / radii, u), _scaled(1 / radii, v), 0 * u

    lift, slide = (u, zero), (v, zero)
    radial = (du - _scaled(fluid * density * g / material.C, u), zero)
    areal, shear = (2 * u_r, -v_r), (dv - v_r, u_r)
    stretch, twist = (v_r, zero), (zero, v_r)

    def strain_energy(m: Material) -> np.ndarray:
        terms = [
            (m.C, radial, radial),
            (2 * m.F, radial, areal),
            (m.A - m.N, areal, areal),
            (m.L, shear, shear),
            (m.N, twist, twist),
            (-2 * m.N, stretch, stretch),
        ]
        return _symmetric(_form((volume * modulus, left, right) for modulus, left, right in terms))

    # Both faces of every fluid element; between two elements of one layer they cancel.
    faces = np.r_[mesh.edges[1:][mesh.fluid] - 1e-3, mesh.edges[:-1][mesh.fluid] + 1e-3]
    face_mass = np.repeat([1, -1], mesh.fluid.sum()) * earth.at(faces).density * faces**2
    face_p = mesh.basis(faces, False)
    face_lift = (face_p @ pick_u, 0 * face_p @ pick_u)
    stratification = earth.density_gradient(radii) + density**2 * g / material.C
    weight = _form(
        [
            (volume * np.where(fluid, -g * stratification, four_pi_g * density**2), lift, lift),
            (volume * ~fluid * -2 * density * g, lift, areal),
            (face_mass * earth.gravity(faces) * (gravity != "none"), face_lift, face_lift),
        ]
    )

    to_nodal = _whitening(_form([(volume * density, lift, lift), (volume * density, slide, slide)])[0])
    deepest = np.r_[mesh.deepest_elements(False), mesh.deepest_elements(True)]
    downwards = np.argsort(-deepest, kind="stable")
    to_nodal = to_nodal[:, downwards]
    weight, elastic, dispersion, loss, loss_dispersion = (
        to_nodal.T @ form @ to_nodal
        for form in (_symmetric(weight), *map(strain_energy, _elastic_and_anelastic(material)))
    )
    forms = Forms(elastic + weight, elastic, dispersion, loss, loss_dispersion, to_nodal, deepest[downwards])
    if gravity != "full":
        return forms

    value, slope, sideways = (p, 0 * p), (dp, 0 * p), (0 * p, _scaled(1 / radii, p))
    coupling = _form(
        [
            (volume * ~fluid * density, slope, lift),
            (volume * ~fluid * density, sideways, slide),
            (volume * fluid * -density, value, radial),
            (volume * fluid * -density, value, areal),
            (volume * fluid * -stratification, value, lift),
            (face_mass, (face_p, 0 * face_p), face_lift),
        ]
    )
    potential = _form([(volume / four_pi_g, slope, slope), (volume / four_pi_g, sideways, sideways)])
    return replace(forms, potential=potential, coupling=coupling @ to_nodal)
