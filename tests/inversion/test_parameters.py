"""What the vector m means."""

import numpy as np
import pytest

from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.earth.model import FIELDS, EarthModel
from boxtomo.earth.prem import prem
from boxtomo.inversion.parameters import Parametrisation, refitted
from boxtomo.inversion.prior import FieldPrior

from helpers.derivatives import assert_adjoint
from helpers.mode_kernels import spline_basis

BOX = Box(30, 100, 16, 14, 400)
DEPTHS_KM = [30, 80, 150, 250, 400]


def parametrisation(spacing_deg=2, names=FIELDS[:2]):
    basis = spline_basis(BOX, spacing_deg, DEPTHS_KM, names)
    model = EarthModel(prem().without_ocean(), BOX, 200e3, basis, np.zeros(basis.shape))
    return Parametrisation(model, [FieldPrior(0.03, 500e3, 60e3)] * len(names))


def drawn(unknowns):
    prior_sqrt = unknowns.prior_sqrt(unknowns.blocks).operator
    return prior_sqrt @ np.random.default_rng(1).normal(size=prior_sqrt.shape[1])


@pytest.mark.parametrize("free", [["vs"], ["xi"], ["vsh"], FIELDS])
def test_prior_passes_the_dot_product_test(free):
    assert_adjoint(parametrisation(4, FIELDS).prior_sqrt(free).operator)


@pytest.mark.parametrize("field", ["vs", "xi"])
def test_samples_are_the_earths_own_values_also_in_the_taper(field):
    unknowns = parametrisation()
    m, latitudes, depths_km = drawn(unknowns), np.array([24.0, 30, 37.8]), np.array([60.0, 210])
    operator = unknowns.sample(field, latitudes[:, None], 103, depths_km)
    expected = unknowns.earth(m).at(geometry.from_geographic(latitudes, 103), 1e3 * depths_km)[FIELDS.index(field)]
    assert operator @ m == pytest.approx(expected.ravel(), abs=1e-12) and expected.all()
    assert_adjoint(operator)


@pytest.mark.parametrize("spacing_deg", [1, 2])
def test_kernel_of_a_volume_integral_is_one_whatever_the_knots(spacing_deg):
    unknowns, depths_km, step_deg = parametrisation(spacing_deg), np.arange(35.0, 400, 10), 0.5
    latitudes, longitudes = np.arange(20, 40, step_deg)[:, None, None], np.arange(88, 112, step_deg)[:, None]
    volumes = (
        np.radians(step_deg) ** 2 * np.cos(np.radians(latitudes)) * 1e10 * (6371 - depths_km) ** 2 + 0 * longitudes
    )
    gradient = unknowns.sample("vs", latitudes, longitudes, depths_km).rmatvec(volumes.ravel())
    inner = Box(30, 100, 6, 6, 400).lattice(5)
    kernel = unknowns.model.basis.evaluate(unknowns.density(gradient), inner, np.array([50e3, 120e3]))[0]
    assert kernel == pytest.approx(1, rel=0.25)


def test_finer_splines_take_over_a_model():
    coarse = parametrisation(3)
    model = coarse.earth(drawn(coarse))
    fitted, error = refitted(model, spline_basis(BOX, 1.3, [30, 55, 80, 115, 150, 200, 250, 400]))
    before, after = (earth.at(BOX.lattice(13), np.arange(40e3, 390e3, 35e3)) for earth in (model, fitted))
    assert np.linalg.norm(after - before) < 0.02 * np.linalg.norm(before) and 0 < error < 0.02
