import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.geodetics import gps2dist_azimuth

from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.earth.card import read_card
from boxtomo.earth.emc import read_emc
from boxtomo.earth.prem import prem
from boxtomo.earth.splines import PAPER_KNOT_DEPTHS, RadialSplines, SphericalSplines, geodesic_grid
from boxtomo.support.errors import InputError

from helpers.mineos import CARD

latitudes, longitudes = st.floats(-90, 90), st.floats(-360, 360)


def test_prem_has_the_earths_gravity_and_the_cards_mantle(earth):
    assert prem().gravity(np.array([6371e3, 3480e3])) == pytest.approx([9.8156, 10.6823], abs=0.005)
    radii = np.linspace(1e3, 6340e3, 500)
    for name in ("density", "A", "C", "F", "L", "N", "shear_loss"):
        assert getattr(prem().at(radii), name) == pytest.approx(getattr(earth.at(radii), name), rel=2e-4)
    assert prem().without_ocean().at(6370e3).vs == pytest.approx(3200)
    assert prem().moho_depth == pytest.approx(24.4e3)


@given(st.floats(-0.1, 0.1), st.floats(-0.1, 0.1))
def test_perturbation_follows_equations_3_to_5(dln_vs, dln_xi):
    def logs(m):
        return np.log([m.vs, m.xi, np.sqrt((m.C + 4 * m.A) / m.density), m.density, m.F / (m.A - 2 * m.L), m.C / m.A])

    before = prem().at(6250e3)
    expected = [dln_vs, dln_xi, 0.5 * dln_vs, 0.33 * dln_vs, -2.5 * dln_xi, -1.5 * dln_xi]
    assert logs(before.perturbed(dln_vs, dln_xi)) - logs(before) == pytest.approx(expected, abs=1e-12)


def test_latitudes_become_geocentric_and_paths_point_the_right_way():
    assert np.degrees(np.arcsin(geometry.from_geographic(45, 0)[2])) == pytest.approx(44.8076, abs=1e-4)
    _, along, transverse = geometry.path_frame(geometry.from_geographic(31, 138), geometry.from_geographic(34, -117))
    _, north, east = geometry.local_frame(34, -117)
    back_azimuth = gps2dist_azimuth(31, 138, 34, -117)[2]
    assert np.degrees(np.arctan2(along @ east, along @ north)) == pytest.approx(back_azimuth - 180, abs=0.2)
    assert np.degrees(np.arctan2(transverse @ east, transverse @ north)) % 360 == pytest.approx(
        back_azimuth - 90, abs=0.2
    )


@given(latitudes, longitudes, st.floats(-0.9, 0.9), st.floats(-0.9, 0.9))
def test_box_coordinates_survive_a_trip_through_geography(latitude, longitude, x, y):
    box = Box(latitude, longitude, 30, 20, 500)
    point = geometry.from_geographic(*geometry.to_geographic(box.points(x, y)))
    assert box.coordinates(point) == pytest.approx([x, y], abs=1e-9)
    assert not box.contains(-point)


@given(latitudes, longitudes, st.floats(0.7, 5))
def test_spherical_splines_sum_to_one_in_the_box(latitude, longitude, spacing_deg):
    box = Box(latitude, longitude, 20, 12, 500)
    splines = SphericalSplines.covering(box, np.radians(spacing_deg), 0.01)
    assert splines.at(np.r_[box.outline(9), box.axes[:1]]).sum(axis=1) == pytest.approx(1)


def test_spline_grids_have_the_papers_sizes():
    assert [len(geodesic_grid(n)) for n in (8, 32)] == [642, 10242]
    radial = RadialSplines(np.r_[30e3, PAPER_KNOT_DEPTHS])
    assert radial.at(np.array([29e3, 30e3, 200e3, 461e3, 681e3, 700e3])).sum(axis=1) == pytest.approx(
        [0, 1, 1, 1, 0, 0]
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_card_reads_alike_however_it_was_saved(earth, tmp_path, encoding):
    text = "Modèle " + CARD.read_text().replace("   ", "\t").replace("\n", " \r\n") + "\r\n\r\n"
    (tmp_path / "card").write_bytes(text.encode(encoding))
    assert np.array_equal(read_card(tmp_path / "card").table, earth.table)


def test_polynomial_and_touching_columns_are_read(tmp_path):
    (tmp_path / "poly").write_text("t\n0 1 0\n1 0 0 6371\n11 0 6371\n 13.00000-10.00000\n11 -3\n6 0 -2\n9999\n300\n")
    middle = read_card(tmp_path / "poly").at(6371e3 / 2)
    assert (middle.density, middle.vs, 1 / middle.shear_loss) == pytest.approx((8000, 5500, 300), rel=1e-4)
    row = "  5500.00 10000.00  5000.001000000.0    300.0\n"
    (tmp_path / "tight").write_text(f"t\n0 1 1\n2 0 0\n      0.{row}6371000.{row}")
    assert read_card(tmp_path / "tight").table[1].tolist() == [5500, 1e4, 5e3, 1e6, 300, 1e4, 5e3, 1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  343 ", "  344 ", "ends where knot 344 of 344"),
        ("  343 ", "  340 ", "line 344: the card goes on"),
        ("13088.41", "13088,41", "line 5: 10 numbers"),
        ("13088.41", "13.08841", "line 5: density or Vp is too small"),
        ("  20300.", "  90300.", "line 6: the radius decreases"),
    ],
)
def test_bad_card_names_its_line(tmp_path, old, new, message):
    (tmp_path / "card").write_text(CARD.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        read_card(tmp_path / "card")


@given(st.integers(0, 4000), st.text(max_size=6))
def test_damaged_card_is_read_or_refused(tmp_path_factory, place, text):
    path, card = tmp_path_factory.getbasetemp() / "damaged.card", CARD.read_text()
    path.write_text(card[:place] + text + card[place + 4 :], "utf-8")
    try:
        assert read_card(path).radius == 6371e3
    except InputError as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize("layout", ["plain", "reversed, transposed, in m/s", "per cent"])
def test_emc_layouts_give_one_model_across_the_date_line(earth, tmp_path, layout):
    axes = {"depth": np.arange(50.0, 401, 25), "latitude": np.arange(-10.0, 11), "longitude": np.arange(170.0, 191)}
    percent = 0.1 * (axes["longitude"] - 180) + 0.2 * axes["latitude"][:, None] + 0 * axes["depth"][:, None, None]
    name, values = "vs", earth.at(6371e3 - 1e3 * axes["depth"]).vs[:, None, None] * (1 + percent / 100) / 1e3
    if layout == "per cent":
        name, values = "dvs", percent
    elif layout != "plain":
        axes["longitude"] = (axes["longitude"] + 180) % 360 - 180
        axes, values = {key: axis[::-1] for key, axis in reversed(axes.items())}, 1e3 * np.flip(values).T
    with netCDF4.Dataset(tmp_path / "m.nc", "w") as dataset:
        for key, axis in axes.items():
            dataset.createDimension(key, axis.size)
            dataset.createVariable(key, "f4", (key,))[:] = axis
        dataset.createVariable(name, "f4", tuple(axes))[:] = values
    found = read_emc(tmp_path / "m.nc", earth).at(
        geometry.from_geographic([5, 5], [-175, 0]), np.array([10e3, 30e3, 230e3, 500e3])
    )
    assert found[0] == pytest.approx(np.log([[1, 1.015, 1.015, 1], [1, 1, 1, 1]]), abs=1e-5)
    assert not found[1].any()


def test_published_emc_files(shared, earth):
    semum = read_emc(shared / "data/emc_models/SEMum_vs.nc", earth)
    craton, basin, greenwich = semum.at(geometry.from_geographic([56, 40, 51], [-100, -114, -1]), np.array([120e3]))[
        0, :, 0
    ]
    assert craton > 0.04 and basin < -0.02 and greenwich != 0
    with pytest.raises(InputError, match="has no depth axis"):
        read_emc(shared / "data/emc_models/Crustal_Thickness_Error.nc", earth)
