"""The readers of crusts and heights, and the physics that they add to the box."""

import gzip
import shutil
from dataclasses import replace

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.earth.crust import Crust
from boxtomo.earth.crust_files import read_crust
from boxtomo.earth.prem import prem
from boxtomo.earth.terrain import hydrostatic_ellipticity
from boxtomo.earth.topography_files import read_elevation
from boxtomo.support.errors import InputError

from helpers.against_modes import BOX, STATIONS, errors_against_modes, ocean_errors
from helpers.media import DEFAULT, GLOBE, medium_of, stations_at
from helpers.mineos import LONG_BAND

TIBET, PACIFIC, CANADA = geometry.from_geographic([33, 15, 56], [88, -140, -100])
TABLE = "4 3 90\n" + "\n".join(map(str, [0, 0, 0, 0, 100, -4000, 2500, 300, 2800, 2800, 2800, 2800])) + "\n"


def write_grid(path, axes, units=None, **variables):
    with netCDF4.Dataset(path, "w") as dataset:
        for name, axis in axes.items():
            dataset.createDimension(name, len(axis))
            dataset.createVariable(name, "f8", (name,))[:] = axis
        for name, values in variables.items():
            variable = dataset.createVariable(name, "f4", tuple(axes)[: values.ndim], fill_value=-9999)
            variable[:] = np.ma.masked_invalid(values)
            if units:
                variable.units = units
    return path


def height(elevation, points):
    return elevation.grid.known(elevation.heights, np.array(points))[0]


@pytest.mark.parametrize(
    ("folder", "pacific_km"), [("crust_topo/crust1.0", 6.5), ("crust_topo/crust2.0", 6.5), ("semucb_wm1", 30)]
)
def test_published_crusts(shared, folder, pacific_km):
    crust, points = read_crust(shared / "data" / folder), np.array([TIBET, PACIFIC, CANADA])
    tibet, pacific, canada = crust.grid.known(crust.thickness, points)[0] / 1e3
    assert 58 < tibet < 78 and pacific == pytest.approx(pacific_km, abs=1) and 35 < canada < 50
    bottoms, rocks = crust.layers(points)
    assert 3400 < np.diff(bottoms[2], prepend=0) @ rocks.vs[2] < 3950


@pytest.mark.parametrize("name", ["ETOPO5_1x1_filtre.dat.gz", "crust1.0", "crust2.0"])
def test_published_heights(shared, name):
    found = height(read_elevation(shared / "data/crust_topo" / name, 0.25), [TIBET, PACIFIC, CANADA])
    assert found == pytest.approx([5000, -5200, 270], abs=450)


def test_both_forms_of_the_semucb_moho_agree(shared, tmp_path):
    for name in ("crust2cru2av_2x2.dat.gz", "crust2moho_2x2.dat"):
        shutil.copy(shared / "data/semucb_wm1" / name, tmp_path)
    points = Box(40, -100, 50, 40, 100).lattice(30)
    fine, coarse = (
        c.grid.known(c.thickness, points)[0] for c in map(read_crust, (shared / "data/semucb_wm1", tmp_path))
    )
    assert np.std(fine - coarse) < 0.25 * np.std(fine)


def test_published_map_of_thickness(shared):
    crust = read_crust(shared / "data/emc_models/Crustal_Thickness_Error.nc")
    (nevada, colorado, _), share = crust.grid.known(
        crust.thickness, geometry.from_geographic([40, 39, 0], [-117, -106, 0])
    )
    assert 27e3 < nevada < 36e3 < 42e3 < colorado < 55e3 and share == pytest.approx([1, 1, 0])


@given(st.booleans(), st.booleans(), st.booleans(), st.sampled_from(["m", "km"]), st.sampled_from([0.1, 1.5]))
def test_grids_of_any_layout_give_the_same_heights(tmp_path_factory, flipped, transposed, signed, units, spacing):
    axes = {"lat": np.arange(-10, 10.1, 0.5), "lon": np.arange(170, 190.1, 0.5)}
    values = (100 * axes["lat"][:, None] + 50 * (axes["lon"] - 180)) / (1e3 if units == "km" else 1)
    if signed:
        axes["lon"] = (axes["lon"] + 180) % 360 - 180
    if flipped:
        axes["lat"], values = axes["lat"][::-1], values[::-1]
    if transposed:
        axes, values = dict(reversed(axes.items())), values.T
    path = write_grid(tmp_path_factory.getbasetemp() / "heights.nc", axes, units, z=values)
    assert height(read_elevation(path, spacing), [geometry.from_geographic(3.3, -176.2)]) == pytest.approx(
        520, abs=0.01
    )


def test_netcdf_crust_keeps_the_mantle_out_and_its_gaps_open(tmp_path):
    axes = {"latitude": np.arange(30.0, 36), "longitude": np.arange(-110.0, -104), "depth": np.arange(0.0, 60, 5)}
    moho, vs = np.full((6, 6), 32.0), np.tile(np.where(axes["depth"] < 32, 3.5, 4.5), (6, 6, 1))
    moho[0, 0] = np.nan
    crust = read_crust(write_grid(tmp_path / "c.nc", axes, moho=moho, vs=vs, vp=1.75 * vs, rho=0.8 * vs))
    points = geometry.from_geographic([33, 30], [-107, -110])
    thickness, share = crust.grid.known(crust.thickness, points)
    assert thickness[0] == pytest.approx(32e3) and share == pytest.approx([1, 0], abs=1e-6)
    assert crust.layers(points)[1].vs[0] == pytest.approx(3500)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"moho": 3200.0e3}, "Check the units"),
        ({"moho": np.nan}, "missing everywhere"),
        ({"h": 30}, "has no map of the"),
    ],
)
def test_bad_crust_is_refused(tmp_path, variables, message):
    maps = {name: np.full((2, 2), value) for name, value in variables.items()}
    with pytest.raises(InputError, match=message):
        read_crust(write_grid(tmp_path / "c.nc", {"lat": [0, 1], "lon": [0, 1]}, **maps))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_table_of_heights_reads_alike_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "t.dat.gz").write_bytes(gzip.compress(TABLE.replace("\n", " \r\n").encode(encoding)))
    assert height(read_elevation(tmp_path / "t.dat.gz", 1), [geometry.from_geographic(0, 135)]) == pytest.approx(-750)


@given(st.integers(0, len(TABLE)), st.text(max_size=5))
def test_damaged_table_is_read_or_refused(tmp_path_factory, at, text):
    path = tmp_path_factory.getbasetemp() / "damaged.dat"
    path.write_text(TABLE[:at] + text + TABLE[at + 2 :], "utf-8")
    try:
        assert np.abs(read_elevation(path, 1).heights).max() <= 12e3
    except InputError as error:
        assert str(error).startswith(str(path))


def test_hydrostatic_flattening_is_that_of_prem():
    """Dahlen and Tromp (1998), section 14.1: 1 / 299.9 at the surface and about 1 / 392 on the core."""
    assert 1 / hydrostatic_ellipticity(prem(), np.array([6371e3, 3480e3])) == pytest.approx([299.9, 392.5], rel=3e-3)


def test_ocean_load_matches_modes_with_a_fluid_layer():
    wet, dry = ocean_errors(LONG_BAND, 5e3, STATIONS, 500)
    print(f"ocean: {wet.round(2)} %; without the water {dry.round(2)} %")
    assert wet.max() < 1.5 and dry[0] > 4 * wet[0]


def test_crust_of_another_thickness_matches_the_modes_of_that_earth(earth):
    """Echoes from the crust's change around the box leave some error."""
    thin = earth.without_attenuation()
    thick = replace(thin, radii=np.interp(thin.radii, [0, 6291e3, 6346.6e3, 6371e3], [0, 6291e3, 6321e3, 6371e3]))
    medium = medium_of(
        thin, replace(BOX, width_deg=16, height_deg=14), None, DEFAULT, crust=Crust(GLOBE, np.full((180, 360), 50e3))
    )
    like, unlike = errors_against_modes(medium, STATIONS, 500, thick, thin)
    print(f"thick crust: {like.round(2)} %; against the thin one {unlike.round(2)} %")
    assert like.max() < 5 and unlike.min() > 20


def test_flattened_earth_is_a_smaller_sphere_around_the_pole(earth):
    round_earth, box = earth.without_attenuation(), replace(BOX, latitude=90)
    shrunk = replace(round_earth, radii=earth.radii * (1 - 2 / 3 * hydrostatic_ellipticity(earth, earth.radii)))
    medium = medium_of(round_earth, box, None, DEFAULT, ellipticity=True)
    like, unlike = errors_against_modes(medium, stations_at(box, [(5, 3), (4, -3.5)]), 500, shrunk, round_earth)
    print(f"ellipticity: {like.round(2)} %; against the sphere {unlike.round(2)} %")
    assert like.max() < 1 and np.all(unlike > 2 * like)
