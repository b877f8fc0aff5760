"""Local dispersion, maps of group velocity, and the homogenised crust."""

import csv
import time
from dataclasses import replace

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.io import loadmat

from boxtomo import api
from boxtomo.data.dispersion_maps import read_maps
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.earth.model import PARAMETERS
from boxtomo.earth.smooth_crust import CRUST_PARAMETERS
from boxtomo.earth.terrain import Terrain
from boxtomo.inversion.crust_fit import fit_crust, prior_root, with_changed_crust
from boxtomo.inversion.dispersion import CellCurves
from boxtomo.inversion.sampling import sample
from boxtomo.modes.local import Profiles
from boxtomo.support.errors import InputError
from boxtomo.workflow.study import OpenStudy

from helpers.mineos import CUTS
from helpers.studies import command, make_study

BOX = "box: {latitude: 40, longitude: -105, width_deg: 16, height_deg: 12}\n"
HOMOGENISED = "inversion: {crust: {homogenise: true}}\n"


def curves_under(points, periods):
    love, periods = np.repeat([False, True], len(periods)), np.tile(np.array(periods, float), 2)
    return CellCurves(np.arange(len(points)), points, love, periods, np.full((len(points), love.size), 3500.0))


@pytest.mark.parametrize("love", [False, True])
def test_local_waves_are_mineos_fundamental_modes(earth, love):
    table = np.genfromtxt(CUTS / "modes_A_cowling_below_6mhz.csv", delimiter=",", names=True, dtype=None)
    table = table[(table["n"] == 0) & (table["type"] == "ST"[love]) & (table["frequency_mHz"] > 4)]
    periods, degree = 1e3 / table["frequency_mHz"], table["l"] + 0.5
    profiles = Profiles.under(Terrain(earth, Box(0, 0, 9, 9, 700), 1e5), None, np.eye(1, 3), periods.max())
    assert profiles.wavenumber(love, periods)[0] == pytest.approx(degree, rel=1e-3)
    slope = CubicSpline(degree, 2 * np.pi / periods)(degree, 1) * earth.radius
    assert profiles.group_velocity(love, periods)[0] == pytest.approx(slope, rel=2e-3)


def test_kernels_of_the_maps_are_their_finite_differences(tmp_path):
    study = OpenStudy(make_study(tmp_path, BOX + HOMOGENISED))
    start, curves = study.starting_model, curves_under(Box(40, -105, 10, 8, 700).lattice(3), [25, 50, 100])
    change = 0.01 * study.parametrisation(study.starting_model, ()).prior_sqrt(PARAMETERS).times(
        np.random.default_rng(0).normal(size=(start.coefficients.size, 1))
    )
    seen = start.with_coefficients(change[..., 0])
    equations = replace(curves, velocities=curves.predicted(curves.profiles(seen))).jacobian(start, 4.0)
    expected = equations.back_projection()
    assert np.linalg.norm(equations.hessian_times(change.astype("f4")) - expected) < 0.01 * np.linalg.norm(expected)


def test_semucb_predicts_gdm52_over_north_america(shared, tmp_path):
    box = "box: {latitude: 45, longitude: -100, width_deg: 60, height_deg: 55}\n"
    model = f"model: {{start: '{shared}/data/semucb_wm1', topography: '{shared}/data/crust_topo/crust1.0'}}\n"
    study = make_study(tmp_path, box + model + "physics: {ocean: true, topography: true}")
    command("dispersion", study, "--period", 50, "--period", 100, "--output", tmp_path / "maps.csv")
    table = np.genfromtxt(tmp_path / "maps.csv", delimiter=",", names=True, dtype=None)
    known = {name: np.squeeze(values) for name, values in loadmat(shared / "data/dispersion_maps/GDM52.mat").items()}
    gdm52 = RegularGridInterpolator([known[axis].astype(float) for axis in ("lat", "lon", "f")], known["c_all"])
    for period in (50, 100):
        rows = table[(table["wave"] == "rayleigh") & (table["period_s"] == period)]
        theirs, ours = gdm52((rows["latitude"], rows["longitude"] % 360, 1e3 / period)), rows["phase_velocity_km_s"]
        correlation, bias = np.corrcoef(theirs, ours)[0, 1], np.mean(ours / theirs - 1)
        print(f"\nGDM52 at {period} s, {rows.size} cells: correlation {correlation:.3f}, mean difference {bias:.2%}")
        assert correlation >= 0.85 and abs(bias) < 0.01


def test_chains_sample_a_skewed_posterior():
    """Against the quadrature of its density."""

    def residuals(unknowns):
        return (np.exp(0.8 * unknowns) - 1.5) / 0.8

    grid = np.linspace(-6, 6, 2001)
    density = np.exp(-(residuals(grid) ** 2 + grid**2) / 2)
    expected = np.interp([0.05, 0.5, 0.95], np.cumsum(density) / density.sum(), grid)
    samples = sample(residuals, (200, 1), 400, np.random.default_rng(0)).samples
    assert np.quantile(samples, [0.05, 0.5, 0.95]) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("side", "samples", "slack"), [(8, 100, 0.06), pytest.param(20, 400, 0.02, marks=pytest.mark.slow)]
)
def test_true_crust_lies_in_the_90_percent_interval(tmp_path, side, samples, slack):
    model, random = OpenStudy(make_study(tmp_path, BOX + HOMOGENISED)).starting_model, np.random.default_rng(5)
    curves, root = curves_under(Box(40, -105, 10, 8, 700).lattice(side), [25, 35, 60]), prior_root(0.1, 0.06)
    true = random.normal(size=(side**2, CRUST_PARAMETERS)) @ root.T
    clean = curves.predicted(with_changed_crust(curves.profiles(model), true))
    noisy = replace(curves, velocities=clean * np.exp(0.015 * random.normal(size=clean.shape)))
    fit = fit_crust(model, noisy, root, 0.015, samples)
    low, high = np.percentile(fit.samples, [5, 95], axis=1)
    covered = np.mean((low < true) & (true < high))
    print(f"\nCrust: the truth lies in the 90% interval for {covered:.1%} of {true.size} values")
    assert covered == pytest.approx(0.9, abs=slack) and np.std(fit.mean - true) < 0.8 * np.std(true)


@pytest.mark.slow
def test_crust_fits_the_real_maps_of_the_contiguous_us(shared, tmp_path):
    box = "box: {latitude: 39, longitude: -96.5, width_deg: 48, height_deg: 30}\n"
    model = f"model: {{start: '{shared}/data/semucb_wm1', crust: '{shared}/data/crust_topo/crust2.0'}}\n"
    maps = f"dispersion: {{rayleigh: '{shared}/data/dispersion_maps/slu_rayleigh_group'}}\n"
    make_study(tmp_path, box + model + maps + HOMOGENISED + "physics: {ocean: true, topography: true}")
    started = time.perf_counter()
    found = api.homogenise(tmp_path)
    print(f"\n{found} in {time.perf_counter() - started:.0f} s")
    assert found.rms_percent < min(1.5, 0.6 * found.rms_before_percent)
    rows = np.genfromtxt(found.folder / "crust.csv", delimiter=",", names=True)
    assert rows["moho_km"].min() >= 30 and np.all(rows["vsv_low_km_s"] < rows["vsv_high_km_s"])


ROWS = st.lists(
    st.tuples(st.integers(10, 200), st.integers(-89, 89), st.integers(-180, 359), st.integers(15, 45)), min_size=1
)


@given(
    ROWS, st.sampled_from([",", ";", "\t", " "]), st.permutations(range(4)), st.sampled_from(["utf-8-sig", "utf-16"])
)
def test_table_reads_alike_however_it_was_saved(tmp_path_factory, rows, separator, order, encoding):
    path, values = tmp_path_factory.getbasetemp() / "maps.csv", np.array(rows) / [1, 1, 1, 10]
    with path.open("w", encoding=encoding, newline="") as stream:
        cells = np.vstack([["Period", "LAT", "lon", "velocity"], values])[:, order]
        csv.writer(stream, delimiter=separator).writerows(
            np.char.replace(cells, ".", ",") if separator == ";" else cells
        )
    found = read_maps(path, "love")
    assert pytest.approx(values[:, [0, 3]]) == np.array([found.periods, found.velocities / 1e3]).T
    assert found.points == pytest.approx(geometry.from_geographic(values[:, 1], values[:, 2]))


def test_slu_maps_keep_their_constrained_cells(shared):
    folder = shared / "data/dispersion_maps/slu_rayleigh_group"
    found, first = (
        read_maps(folder, "rayleigh"),
        min(folder.glob("vc_*"), key=lambda path: int(path.name.split("_")[1])),
    )
    assert np.unique(found.periods).tolist() == [20, 25, 30, 40, 50, 60, 80, 100, 150]
    rows = np.loadtxt(first)
    assert found.velocities[found.periods == 20] == pytest.approx(1e3 * rows[rows[:, 3] >= 50, 2])


def test_netcdf_maps_lose_only_their_gaps(tmp_path):
    with netCDF4.Dataset(tmp_path / "maps.nc", "w") as file:
        for name, values in {"lon": [250, 260], "period": [30, 50], "lat": [45, 40, 35]}.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        speeds = np.ma.masked_equal(np.arange(12).reshape(2, 2, 3), 4) / 10 + 3
        file.createVariable("group_velocity", "f8", ("lon", "period", "lat"))[:] = speeds
    found = read_maps(tmp_path / "maps.nc", "rayleigh")
    last = found.velocities.argmax()
    assert found.velocities.size == 11 and found.periods[last] == 50
    assert found.points[last] == pytest.approx(geometry.from_geographic(35, -100))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,lat,lon\n30,40,-105", "no column velocity_km_s"),
        ("period,lat,lon,velocity\n30,40,-105,3500", "line 2: has a velocity of 3500"),
        ("period,lat,lon,velocity\n30,-105,40,3.5", "line 2: .* order of the columns"),
        ("period,lat,lon,velocity\n30,40,-105,3.5\n30,40", "line 3"),
        ("wave,period,lat,lon,velocity\nlove,30,40,-105,3.5", "no velocity of Rayleigh waves"),
        ("period,lat,lon,velocity\n30,-40,-105,3.5", "no value within the box"),
    ],
)
def test_wrong_maps_are_named(tmp_path, text, message):
    (tmp_path / "maps.csv").write_text(text)
    with pytest.raises(InputError, match=f"maps.csv.*{message}"):
        _ = OpenStudy(make_study(tmp_path, BOX + "dispersion: {rayleigh: maps.csv}")).curves
