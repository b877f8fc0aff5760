"""Rayleigh and P waves in layers, against closed forms and against methods that share nothing with ours."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from boxtomo.crust.layers import flattened, plane_p_wave, rayleigh_waves
from boxtomo.crust.profile import PARAMETERS, ProfilePrior, rock_at
from boxtomo.earth.layered import LayeredEarth
from boxtomo.modes.eigenproblem import compute_modes

from helpers.crust_cases import BASIN, column_of, p_wave_by_exponentials, rayleigh_by_elements

LAYER, HALF_SPACE = (30e3, 6300.0, 3600.0, 2750.0), (0.0, 8100.0, 4500.0, 3330.0)
PRIOR = ProfilePrior((20e3, 50e3))


def drawn_models(seed, count):
    shares = np.random.default_rng(seed).random((30 * count, len(PARAMETERS)))
    return PRIOR.models(shares[PRIOR.allows(shares)][:count])


@given(st.floats(1.45, 4), st.floats(200, 4800), st.integers(1, 5))
def test_half_space_has_rayleighs_speed_and_ellipse(ratio, vs, layers):
    x = optimize.brentq(lambda x: (2 - x) ** 2 - 4 * np.sqrt((1 - x) * (1 - x / ratio**2)), 0.3, 1, xtol=1e-14)
    found = rayleigh_waves(np.tile([3e3, ratio * vs, vs, 2500], (1, layers, 1)), np.array([2.0, 40.0]))
    assert found.velocity == pytest.approx(vs * np.sqrt(x), rel=1e-5)
    assert found.zh == pytest.approx((2 - x) / (2 * np.sqrt(1 - x)), rel=1e-4)


def one_layer_conditions(velocity, period, layer, below):
    """The six boundary conditions on the potentials, and the surface's motion from their amplitudes."""
    k = 2 * np.pi / period / velocity

    def waves(rock, depth, signs):
        _, vp, vs, density = rock
        shear, bend, columns = density * vs**2 / 3e10, 2 - (velocity / vs) ** 2, []
        for sign in signs:
            p, s = (sign * np.sqrt(1 - (velocity / own) ** 2 + 0j) for own in (vp, vs))
            columns.append(np.array([1j, p, 2j * shear * p, shear * bend]) * np.exp(k * p * depth))
            columns.append(np.array([-s, 1j, -shear * bend, 2j * shear * s]) * np.exp(k * s * depth))
        return np.transpose(columns)

    top = waves(layer, 0, (-1, 1))
    matrix = np.block([[top[2:], np.zeros((2, 2))], [waves(layer, layer[0], (-1, 1)), -waves(below, 0, (-1,))]])
    return matrix, top[:2]


@pytest.mark.parametrize("layer", [LAYER, (3e3, 3600.0, 2000.0, 2300.0)])
@pytest.mark.parametrize("period", [8.0, 15.0, 40.0])
def test_one_layer_meets_its_boundary_conditions(layer, period):
    found = rayleigh_waves(np.array([[layer, HALF_SPACE]]), np.array([period]))
    root = optimize.minimize_scalar(
        lambda velocity: abs(np.linalg.det(one_layer_conditions(velocity, period, layer, HALF_SPACE)[0])),
        bounds=found.velocity.item() * np.array([0.98, 1.02]),
    ).x
    matrix, surface = one_layer_conditions(root, period, layer, HALF_SPACE)
    horizontal, vertical = np.abs(surface @ np.linalg.svd(matrix)[2][-1, :4].conj())
    assert (found.velocity.item(), found.zh.item()) == pytest.approx((root, vertical / horizontal), rel=1e-4)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(8, 40))
def test_any_profile_has_the_fundamental_mode_of_finite_elements(seed, period):
    columns = PRIOR.columns(drawn_models(seed, 1))[0]
    found = rayleigh_waves(columns, np.array([period]))
    velocity, ratio = rayleigh_by_elements(columns[0], period, found.velocity.item())
    assert found.velocity.item() == pytest.approx(velocity, rel=1e-3)
    assert np.arctan(found.zh.item()) == pytest.approx(np.arctan(ratio), abs=2e-3)


def test_flattened_layers_have_the_modes_of_a_sphere(earth):
    depths = np.r_[0, 20, 40:1500:40] * 1e3
    rock = earth.at(earth.radius - np.r_[depths[:-1] + 10e3, depths[-1]])
    column = np.column_stack(
        [np.r_[np.diff(depths), 0], np.round(1.8 * rock.vs, -2), np.round(rock.vs, -2), rock.density]
    )
    radii = np.r_[0, np.repeat(earth.radius - depths[:0:-1], 2), earth.radius]
    _, vp, vs, density = np.repeat(column[::-1], 2, axis=0).T
    sphere = LayeredEarth(radii, np.column_stack([density, vp, vs, 0 * vp, 0 * vp, vp, vs, 1 + 0 * vp]), -1)
    modes = compute_modes(sphere, 1 / 100, "none")
    own = modes.select(~modes.toroidal & (modes.overtone == 0) & (modes.degree > 70))
    periods, speeds = 2 * np.pi / own.angular_frequency, own.angular_frequency * earth.radius / (own.degree + 0.5)
    round_errors, flat_errors = (
        rayleigh_waves(c, periods).velocity / speeds - 1 for c in (flattened(column[None]), column[None])
    )
    assert np.abs(round_errors).max() < 2e-3 and np.abs(flat_errors).min() > 1e-2


@given(st.floats(4e-5, 8e-5), st.floats(1.5, 2.5))
def test_p_wave_on_a_half_space_has_wiecherts_apparent_incidence(slowness, ratio):
    up, radial = plane_p_wave(np.tile([5e3, 3500 * ratio, 3500, 2700], (1, 3, 1)), slowness, 20, 30, 0.1)[0]
    assert radial / up == pytest.approx(np.tan(2 * np.arcsin(3500 * slowness)), rel=1e-9)
    assert up == pytest.approx(abs(up[0]), rel=1e-9)


def test_p_wave_in_one_layer_has_its_conversions_on_time_and_its_echoes_in_proportion():
    def pulses(slowness):
        frequencies = np.arange(4097) / 102.4
        spectra = plane_p_wave(np.array([[LAYER, HALF_SPACE]]), slowness, 102.4, frequencies.size, 0.0)[0]
        return np.fft.irfft(spectra * np.exp(-((frequencies / 2) ** 2)))

    times, (p, s) = np.arange(8192) / 80, (np.sqrt(speed**-2 - 6e-5**2) for speed in LAYER[1:3])
    radial = pulses(6e-5)[1]
    for delay, sign in zip(LAYER[0] * np.array([s - p, s + p, 2 * s]), (1, 1, -1), strict=True):
        assert times[np.argmax(sign * radial * (np.abs(times - delay) < 1))] == pytest.approx(delay, rel=3e-3)
    up, (upper, lower) = pulses(1e-7)[0], (rock[1] * rock[3] for rock in (LAYER, HALF_SPACE))
    echo = np.interp(2 * LAYER[0] / LAYER[1], times, up)
    assert echo / up[0] == pytest.approx((upper - lower) / (upper + lower), rel=3e-3)


@pytest.mark.parametrize("column", [np.array([LAYER, HALF_SPACE]), column_of(BASIN)])
def test_p_wave_is_that_of_the_equations_of_motion(column):
    found = plane_p_wave(column[None], 7e-5, 25, 50, 0.2)[0]
    true = p_wave_by_exponentials(column, 7e-5, np.arange(50) / 25 - 0.1j / np.pi)
    assert found / found[0, 0] == pytest.approx(true / true[0, 0], abs=1e-8)


@given(st.integers(0, 1000))
def test_layers_take_an_s_wave_the_time_of_their_profile(seed):
    models = drawn_models(seed, 1)
    layers, depths = PRIOR.columns(models)[1][0], np.arange(0.5, PRIOR.bottom)
    assert layers[:, 0].sum() == pytest.approx(PRIOR.bottom)
    speeds = rock_at(models, depths, PRIOR.bottom, PRIOR.crust_vp_vs)[0, :, 1]
    assert np.sum(layers[:, 0] / layers[:, 2]) == pytest.approx(np.sum(1 / speeds), rel=2e-3)
