"""A3d models, and splines that are finer in a region."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid

from boxtomo.earth import geometry
from boxtomo.earth.a3d import LEVEL_SPACINGS, A3d, A3dPerturbation, as_a3d, radial_basis
from boxtomo.earth.a3d_files import read_a3d, write_a3d
from boxtomo.earth.box import Box
from boxtomo.earth.model import PARAMETERS
from boxtomo.earth.splines import SphericalSplines, geodesic_grid
from boxtomo.support.errors import InputError
from boxtomo.workflow.study import OpenStudy

from helpers.studies import command, make_study

BOX = "box: {latitude: 40, longitude: -105, width_deg: 30, height_deg: 24}\nband: {periods_s: [80, 100, 250, 400]}\n"
DEPTHS = np.arange(35e3, 700e3, 20e3)


@pytest.fixture(scope="module")
def coarse(earth, tmp_path_factory):
    """The folder of a random model."""
    grids, folder = [geodesic_grid(4), geodesic_grid(2)], tmp_path_factory.mktemp("a3d")
    lateral = [SphericalSplines(k, np.full(len(k), LEVEL_SPACINGS[n])) for k, n in zip(grids, (2, 1), strict=True)]
    radii, random = 1e3 * np.array([3480, 4500, 5500, 5900, 6100, 6250, 6346.6]), np.random.default_rng(0)
    write_a3d(folder, A3d(earth, radii, tuple(lateral), tuple(random.normal(size=(len(k), 7)) for k in grids)))
    return folder


def test_semucb_has_its_authors_values(shared):
    """They interpolate their 1-D model linearly, which moves a speed by up to half a unit of its last digit."""
    model = read_a3d(shared / "data/semucb_wm1")
    table = np.loadtxt(shared / "data/semucb_wm1/reference_values_na.txt")
    for radius in np.unique(table[:, 0]):
        rows = table[table[:, 0] == radius]
        found = model.fractions(geometry.from_geocentric(rows[:, 2], rows[:, 1]), np.array([1e3 * radius]))[..., 0]
        assert pytest.approx(rows[:, 3:5], abs=0.00501) == 100 * found.T
        material = model.earth.at(1e3 * radius).perturbed(*np.log1p(found))
        assert pytest.approx(rows[:, 5:], abs=0.001) == np.sqrt([material.L, material.N] / material.density).T / 1e3


@given(st.lists(st.floats(20, 300), min_size=3, max_size=12))
def test_radial_splines_have_unit_integrals_and_straight_ends(gaps_km):
    knots = 1e3 * (3480 + np.cumsum([0, *gaps_km]))
    radii = np.linspace(knots[0], knots[-1], 4000)
    assert trapezoid(radial_basis(knots, radii), radii / 1e3, axis=0) == pytest.approx(1, abs=2e-3)
    for near in (knots[0] + np.arange(1, 4.0), knots[-1] - np.arange(1, 4.0)):
        assert np.abs(np.diff(radial_basis(knots, near), 2, axis=0)).max() < 1e-12


@pytest.mark.parametrize("from_a3d", [True, False])
def test_inverted_model_comes_back_from_a3d(coarse, tmp_path, from_a3d):
    study = OpenStudy(make_study(tmp_path, BOX + f"model: {{start: '{coarse}'}}" * from_a3d))
    start, points = study.starting_model, Box(40, -105, 26, 20, 700).lattice(15)
    update = (
        study.parametrisation(study.starting_model, ())
        .prior_sqrt(PARAMETERS)
        .times(np.random.default_rng(1).normal(size=(start.coefficients.size, 1)))[..., 0]
        / 2
    )
    write_a3d(tmp_path / "out", as_a3d(start.with_coefficients(update))[0])
    back, wanted = A3dPerturbation(read_a3d(tmp_path / "out"), start.reference), start.with_coefficients(update)
    error = back.at(points, DEPTHS) - wanted.at(points, DEPTHS)
    assert error.std() < 0.05 * start.basis.evaluate(update, points, DEPTHS).std()
    if from_a3d:
        far = -points
        assert back.at(far, DEPTHS) == pytest.approx(study.domain.start.at(far, DEPTHS), abs=1e-5)


@pytest.mark.slow
def test_export_keeps_semucb_and_its_crust(shared, tmp_path):
    first = make_study(tmp_path / "first", BOX + f"model: {{start: '{shared}/data/semucb_wm1'}}")
    command("export", first, "--format", "a3d", "--output", tmp_path / "written")
    second, points = (
        make_study(tmp_path / "second", BOX + "model: {start: ../written}"),
        Box(40, -105, 30, 24, 700).lattice(9),
    )
    one, other = (
        OpenStudy(study).starting_model.material(points, np.r_[5e3, 20e3, DEPTHS]) for study in (first, second)
    )
    for name in ("L", "N", "density"):
        assert getattr(other, name) == pytest.approx(getattr(one, name), rel=3e-4)


def test_smoothing_damps_each_degree_as_a_gaussian(earth):
    knots, length = geodesic_grid(16), 0.2
    sectoral = np.real((knots[:, 0] + 1j * knots[:, 1]) ** 6)[:, None] * np.ones(4)
    splines = SphericalSplines(knots, np.full(len(knots), LEVEL_SPACINGS[4]))
    smooth = A3d(earth, np.arange(4.0), (splines,), (sectoral,)).smoothed(length).coefficients[0]
    assert np.sum(smooth * sectoral) / np.sum(sectoral**2) == pytest.approx(np.exp(-6 * 7 * length**2 / 2), rel=0.05)


@pytest.mark.parametrize(
    ("file", "spoil", "message"),
    [
        ("A3d.dat", lambda text: text[: len(text) // 2], "A3d.dat"),
        ("A3d.dat", lambda text: text.replace(" X", " P"), "the parameters S, P"),
        ("hknots2.dat", lambda text: text.rsplit("\n", 3)[0], "does not hold the model's 42 knots"),
        ("hknots.dat", lambda text: text.replace(" 3\n", " 12\n"), "a level beyond 1 to 7"),
    ],
)
def test_damaged_model_is_named(coarse, tmp_path, file, spoil, message):
    folder = shutil.copytree(coarse, tmp_path / "copy")
    (folder / file).write_text(spoil((folder / file).read_text()))
    with pytest.raises(InputError, match=message):
        read_a3d(folder)


def test_percentages_are_refused(coarse, tmp_path):
    model = read_a3d(coarse)
    write_a3d(tmp_path, replace(model, coefficients=tuple(100 * values for values in model.coefficients)))
    with pytest.raises(InputError, match="not percentages"):
        read_a3d(tmp_path)


@given(st.floats(-90, 90), st.floats(-180, 180), st.booleans())
def test_polygon_of_a_boxs_corners_holds_what_the_box_holds(latitude, longitude, clockwise):
    box, points = Box(latitude, longitude, 47, 31, 700), geodesic_grid(12)
    corners = box.points(*(box.half_size * [[1, 1], [-1, 1], [-1, -1], [1, -1]]).T)
    assert np.array_equal(geometry.in_polygon(points, corners[:: 1 - 2 * clockwise]), box.contains(points))


def test_knots_are_finer_in_the_region_and_the_prior_does_not_notice(tmp_path):
    levels = "{knot_level: 7, outer_knot_level: 6, horizontal_length_km: 400}"
    region = "fine_region: [[30, -118], [50, -118], [50, -105], [30, -105]]"
    study = OpenStudy(make_study(tmp_path, BOX + f"inversion: {{vs: {levels}, {region}}}"))
    basis, points = study.starting_model.basis, geometry.from_geographic(40, np.array([-112, -105, -98]))
    gaps = [np.sort(geometry.distance(basis.lateral[0].knots, point))[:12].mean() for point in points]
    assert gaps[2] / gaps[0] == pytest.approx(2, rel=0.15)
    assert basis.lateral[0].at(study.domain.box.lattice(40)).sum(axis=1) == pytest.approx(1)
    for point, beside in zip(points, geometry.from_geographic(43.6, np.array([-112, -105, -98])), strict=True):
        lateral, radial = basis.lateral_at(np.array([point, beside])).toarray(), basis.radial.at(np.array([150e3]))
        here, there = (
            study.parametrisation(study.starting_model, ())
            .prior_sqrt(PARAMETERS)
            .transposed_times(np.outer(row, radial)[..., None])
            .ravel()
            for row in lateral[:2]
        )
        assert np.array([here @ here, here @ there]) / 0.03**2 == pytest.approx([1, np.exp(-0.5)], abs=0.08)
