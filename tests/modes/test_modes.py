from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special

from boxtomo.data.band import Sampling
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.prem import prem
from boxtomo.modes.catalogue import Modes
from boxtomo.modes.eigenproblem import compute_modes
from boxtomo.modes.radial_mesh import gauss_rule
from boxtomo.modes.sensitivity import depth_sensitivity
from boxtomo.modes.summation import ExcitedModes
from boxtomo.wavefield.outside import ModeEarth

from helpers.mineos import BAND, CUTS, Case, error_percent, folded, mode_errors


@pytest.mark.parametrize(("gravity", "table"), [("full", "modes_A"), ("cowling", "modes_A_cowling")])
def test_modes_match_mineos(earth, gravity, table):
    frequency, q, group = mode_errors(compute_modes(earth, 6e-3, gravity), CUTS / f"{table}_below_6mhz.csv", 6)
    assert frequency.max() < 1e-4
    assert np.percentile(q, 99) < 0.01
    assert np.percentile(group, 99) < 0.01


def test_homogeneous_sphere_has_lambs_frequencies():
    radius, vp, vs = 6371e3, 1e4, 5e3
    sphere = LayeredEarth(np.array([0, radius]), np.array([[5500, vp, vs, 0, 0, vp, vs, 1]] * 2), -1)
    modes = compute_modes(sphere, 3e-3, "none")
    twist = optimize.brentq(lambda x: special.spherical_jn(2, x) - x * special.spherical_jn(3, x), 2, 3)
    breath = optimize.brentq(lambda x: x / np.tan(x) - 1 + (x * vp / vs) ** 2 / 4, 2, 3.1)
    gravest = modes.overtone == 0
    assert modes.angular_frequency[gravest & modes.toroidal & (modes.degree == 2)] == pytest.approx(twist * vs / radius)
    assert modes.angular_frequency[gravest & (modes.degree == 0)] == pytest.approx(breath * vp / radius, rel=1e-5)


def test_built_in_prem_has_its_published_periods():
    """Dziewonski and Anderson (1981), with the ocean: 0S0, 0S2, 0S10 and 0T2, in mHz."""
    modes = compute_modes(prem(), 2e-3)
    for toroidal, degree, expected in ((False, 0, 0.8143), (False, 2, 0.3093), (False, 10, 1.7265), (True, 2, 0.3792)):
        (found,) = modes.angular_frequency[
            (modes.toroidal == toroidal) & (modes.degree == degree) & (modes.overtone == 0)
        ]
        assert found / (2e-3 * np.pi) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("gravity", "key"),
    [("full", "displacement"), pytest.param("none", "displacement_nogravity", marks=pytest.mark.slow)],
)
def test_mode_seismograms_match_mineos(earth, gravity, key):
    outside = ModeEarth(compute_modes(earth, 0.03, gravity), BAND)
    for name, duration in (("R", 1000), ("T", 3400)):
        case, sampling = Case(CUTS, name), Sampling.spanning(-400, duration, 4)
        times, found = folded(outside.seismograms(case.event, case.stations, sampling, acceleration=True), sampling)
        assert error_percent(found, case.acceleration(key, BAND, times)).max() < 1


def test_half_duration_is_a_triangle_of_sources(outside):
    case, sampling = Case(CUTS, "T"), Sampling.spanning(0, 3000, 4)
    long = outside.seismograms(replace(case.event, half_duration=40.0), case.stations, sampling)
    triangle = np.bartlett(21) / np.bartlett(21).sum()
    summed = np.apply_along_axis(
        np.convolve, -1, outside.seismograms(case.event, case.stations, sampling), triangle, "same"
    )
    assert error_percent(long[..., :-10], summed[..., :-10]).max() < 1


def test_buried_source_and_receiver_are_reciprocal(outside):
    """The vertical strain at B from a vertical dipole at A equals that at A from one at B."""
    sampling, dipole = (
        Sampling.spanning(0, 1500, 5),
        replace(Case(CUTS, "R").event, moment_tensor=(1e18, 0, 0, 0, 0, 0)),
    )
    places, strains = [(10.0, 20.0, 50e3), (30.0, 41.0, 500e3)], []
    for (*source, source_depth), (*receiver, depth) in (places, places[::-1]):
        event = replace(dipole, latitude=source[0], longitude=source[1], depth=source_depth)
        upper, lower = outside.seismograms(
            event, [Station("X.A", *receiver, depth + dz) for dz in (-2e3, 2e3)], sampling
        )
        strains.append(upper[0] - lower[0])
    assert np.linalg.norm(strains[0] - strains[1]) < 2e-3 * np.linalg.norm(strains[0])


def test_tabulated_field_equals_the_direct_sum(outside):
    random = np.random.default_rng(1)
    excited = ExcitedModes(outside.modes, Case(CUTS, "T").event)
    points = geometry.from_geographic(random.uniform(30, 50, 30), random.uniform(-120, -90, 30))
    depths, histories = random.choice([0, 220e3, 900e3], 30), excited.ringing(np.arange(900, 2800, 50.0))
    field = excited.field(points, 6371e3 - depths, geometry.path_frame(excited.event.point, points), histories)
    assert error_percent(field.transpose(1, 2, 0), excited.amplitudes(points, depths) @ histories).max() < 0.05


@pytest.mark.parametrize("change", [(1e-3, 0), (0, 1e-3)])
def test_sensitivity_matches_a_finite_difference(earth, change):
    top = np.flatnonzero(earth.radii == 6346600)[0]
    bottom = np.flatnonzero(earth.radii == 5971e3)[1]
    material, table = earth.knots[bottom : top + 1].perturbed(*change), earth.table.copy()
    speeds = np.sqrt(np.array([material.C, material.L, material.A, material.N]) / material.density)
    columns = [material.density, *speeds, material.F / (material.A - 2 * material.L)]
    table[bottom : top + 1, [0, 1, 2, 5, 6, 7]] = np.transpose(columns)

    before, after = (compute_modes(model, 8e-3, "none") for model in (earth, replace(earth, table=table)))
    before, after = (m.select((m.overtone < 3) & np.isin(m.degree, [20, 30])) for m in (before, after))
    depths, weights = gauss_rule(1e3 * np.array([24.4, 80, 220, 400]), 6)
    predicted = (depth_sensitivity(before, earth, depths) @ weights) @ change
    shifts = after.angular_frequency - before.angular_frequency
    assert predicted == pytest.approx(shifts, abs=0.01 * np.abs(shifts).max())


def test_modes_survive_their_cache_file(outside, tmp_path):
    outside.modes.save(tmp_path / "modes.npz")
    radii = np.array([6371e3, 5000e3])
    assert np.array_equal(Modes.load(tmp_path / "modes.npz").eigenfunctions(radii), outside.modes.eigenfunctions(radii))
