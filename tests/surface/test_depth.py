"""Columns of rock and water, and their inversion."""

from dataclasses import replace

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, optimize, spatial

from boxtomo import api
from boxtomo.data.path_tables import read_paths
from boxtomo.earth.emc import read_emc
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.prem import prem
from boxtomo.modes.eigenproblem import compute_modes
from boxtomo.modes.partials import PhasePartials
from boxtomo.surface.io import read_layers
from boxtomo.surface.layering import Layering
from boxtomo.workflow.study import OpenStudy

from helpers.studies import command, make_study
from helpers.surface_cases import axis_errors, published_table, read_grids

AXIS = np.array([0.0, 2.0])
PERIODS = np.array([55.0, 62, 70, 80, 90, 100, 115, 130, 150, 175, 200, 225, 250])


def write_curves(path, periods, **curves):
    """The same at four nodes."""
    with netCDF4.Dataset(path, "w") as file:
        for name, values in (("period", periods), ("latitude", AXIS), ("longitude", AXIS)):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        for name, values in curves.items():
            variable = file.createVariable(name, "f8", ("period", "latitude", "longitude"))
            variable.long_name, variable[:] = (
                "phase",
                np.broadcast_to(values, len(periods))[:, None, None] * np.ones((2, 2)),
            )
    return path


def column(path):
    return {name: own[..., 0, 0] if own.ndim > 1 else own for name, own in read_grids(path).items()}


def with_layer(earth, vsv, vsh, top_km=100, bottom_km=220):
    """With jumps at the layer's top, and at one of the model's own for its bottom."""
    top = earth.radius - 1e3 * top_km
    at, table = np.searchsorted(earth.radii, top), earth.table
    row = np.array([np.interp(top, earth.radii, own) for own in table.T])
    radii, table = np.insert(earth.radii, at, [top, top]), np.insert(table, at, [row, row], axis=0)
    first = np.searchsorted(radii, earth.radius - 1e3 * bottom_km) + 1
    table[first : at + 1, [2, 6]] *= [1 + vsv, 1 + vsh]
    return LayeredEarth(radii, table, earth.reference_period)


def mode_velocities(earth, periods, gravity="cowling"):
    """[Rayleigh | Love, period] in km/s, from the whole Earth's modes."""
    modes, found = compute_modes(earth, 1.08 / periods.min(), gravity), []
    for love in (False, True):
        own = modes.select((modes.overtone == 0) & (modes.toroidal == love) & (modes.degree > 5))
        found.append(
            2 * np.pi * 6371 / periods / np.interp(2 * np.pi / periods, own.angular_frequency, own.degree + 0.5)
        )
    return np.array(found)


def test_columns_have_the_phase_velocities_of_the_modes(earth, outside):
    layering = Layering.of_reference(earth)
    for love in (False, True):
        own = outside.modes.select((outside.modes.overtone == 0) & (outside.modes.toroidal == love))
        own = own.select(np.searchsorted(own.angular_frequency, 2 * np.pi / np.array([160, 200, 250])))
        periods = 2 * np.pi / own.angular_frequency
        found = PhasePartials.of(layering.profiles(250), love, periods).velocity[0]
        assert found == pytest.approx(own.angular_frequency * earth.radius / (own.degree + 0.5), rel=3e-4)


def uniform_earth(vs=3500.0, vp=6300.0, density=2800.0):
    return LayeredEarth(np.array([0, 6341e3, 6341e3, 6371e3]), np.tile([density, vp, vs, 0, 0, vp, vs, 1], (4, 1)), -1)


@pytest.mark.parametrize("depth", [0.0, 1500.0, 5500.0])
def test_water_over_a_half_space_has_stoneleys_velocity(depth):
    """Ewing, Jardetzky and Press (1957), eq. 4-154. At these periods the sphere and gravity add under 0.3%."""
    periods, layering = (
        np.array([4.0, 7, 10, 13]),
        replace(Layering.of_reference(uniform_earth()), water=np.array([depth])),
    )

    def secular(speed, period):
        p, s, water = (np.sqrt(complex(1 - speed**2 / own**2)) for own in (6300, 3500, 1450))
        load = 1020 / 2800 * (speed / 3500) ** 4 * p / water
        phase = 2 * np.pi / (period * speed) * depth * water
        return ((4 * p * s - (1 + s**2) ** 2) * np.cosh(phase) - load * np.sinh(phase)).real

    speeds, expected = np.linspace(1201, 3499, 3000), []
    for period in periods:
        first = np.flatnonzero(np.diff(np.sign([secular(speed, period) for speed in speeds])))[0]
        expected.append(optimize.brentq(secular, *speeds[first : first + 2], args=period))
    assert PhasePartials.of(layering.profiles(13), False, periods).velocity[0] == pytest.approx(expected, rel=3e-3)


@given(st.sampled_from(["density", *"ACFLN"]), st.booleans(), st.sampled_from([0.0, 4500.0]), st.integers(0, 99))
def test_partials_match_finite_differences(name, love, water, seed):
    layering = replace(Layering.of_reference(prem().without_ocean().without_attenuation()), water=np.array([water]))
    profiles, periods = layering.profiles(40), np.array([8.0, 14, 40])
    change = 1e-4 * np.random.default_rng(seed).uniform(0, 1, profiles.radii.shape)
    changed = (
        replace(profiles.material, **{name: getattr(profiles.material, name) * (1 + s * change)}) for s in (1, -1)
    )
    above, below = (PhasePartials.of(replace(profiles, material=own), love, periods).velocity for own in changed)
    predicted = PhasePartials.of(profiles, love, periods).relative()[name] @ change[0]
    assert predicted == pytest.approx(np.log(above / below) / 2, rel=0.01, abs=2e-7)


def test_silveiras_layer_returns(tmp_path):
    """Appendix B: 5% in Vsh and 3% in Vsv from 100 to 220 km, with Love waves' errors twice those of Rayleigh waves."""
    start, periods = prem().without_ocean(), PERIODS
    rayleigh, love = mode_velocities(with_layer(start, 0.03, 0.05), periods)
    errors = {"velocity_error": 0.002 * rayleigh, "love_velocity_error": 0.004 * love}
    maps = write_curves(tmp_path / "maps.nc", periods, velocity=rayleigh, love_velocity=love, **errors)
    found = column(api.surface_depth(maps, tmp_path / "model.nc", least_error_percent=0.1).output)
    depths, before = found["depth"], start.at(6371e3 - 1e3 * found["depth"])
    for name, true in (("vsv", 0.03), ("vsh", 0.05)):
        change = 1e3 * found[name] / getattr(before, name) - 1
        mean, peak = change[(depths > 100) & (depths < 220)].mean(), depths[change.argmax()]
        print(f"\n{name}: {100 * mean:.2f}% in the layer, and {100 * change.max():.2f}% at its peak, {peak:g} km deep")
        assert peak == pytest.approx(160, abs=30) and change.max() == pytest.approx(true, rel=0.3)
    assert found["chi_squared"] < 0.3 and 0.002 < np.interp(160, depths, found["vsv_error"] / found["vsv"]) < 0.025


def test_azimuthal_terms_return_at_their_depth(tmp_path):
    """Along its fast axis, a layer with G / L = 4% is one with L 4% larger, to first order."""
    profiles = Layering.of_reference(prem().without_ocean()).profiles(250)
    layer = 0.04 * np.exp(-0.5 * ((6371 - profiles.radii / 1e3 - 150) / 55) ** 2) * (profiles.radii < 6346e3)
    fast, slow = (
        PhasePartials.of(
            replace(profiles, material=replace(profiles.material, L=profiles.material.L * (1 + s * layer))),
            False,
            PERIODS,
        ).velocity[0]
        for s in (1, -1)
    )
    term = 100 * (fast - slow) / (fast + slow) * np.exp(2j * np.radians(65))
    curves = {
        "velocity": (fast + slow) / 2e3,
        "cos2": term.real,
        "sin2": term.imag,
        "cos2_error": 0.1,
        "sin2_error": 0.1,
    }
    found = column(
        api.surface_depth(
            write_curves(tmp_path / "maps.nc", PERIODS, **curves), tmp_path / "model.nc", least_error_percent=0.1
        ).output
    )
    strength = found["gc"] + 1j * found["gs"]
    peak = np.abs(strength).argmax()
    print(f"\nG/L is {abs(strength[peak]):.2f}% at {found['depth'][peak]:g} km")
    assert abs(strength[peak]) == pytest.approx(4, rel=0.3) and found["depth"][peak] == pytest.approx(150, abs=30)
    assert axis_errors(np.degrees(np.angle(strength[peak])) / 2, 65) < 1 and found["gc_error"][peak] < 1.5
    study = OpenStudy(
        make_study(
            tmp_path / "study",
            "box: {latitude: 1, longitude: 1, width_deg: 8, height_deg: 8}\nmodel: {start: ../model.nc}",
        )
    )
    assert study.domain.start.further_names == ("gc", "gs")


def test_an_ensemble_finds_a_slow_lid_under_water_and_sediments(tmp_path):
    """Russell's section 2.5, at 12 to 32 s. The start has the right layers, but ordinary speeds."""
    heading = "latitude,longitude,water_km,sediment_km,crust_km,sediment_vs_km_s,crust_vs_km_s,mantle_vs_km_s\n"
    (tmp_path / "true.csv").write_text(heading + "1,1,4.2,3,7,1.3,3.7,4.35")
    (tmp_path / "start.csv").write_text(heading + "1,1,4.2,3,7,1.2,3.8,4.6")
    true, periods = (
        Layering.of_table(prem().without_ocean(), read_layers(tmp_path / "true.csv"), np.eye(3)[:1]),
        np.linspace(12, 32, 11),
    )
    profiles = true.profiles(32)
    factor = np.exp(2 * true.change_at(6371e3 - profiles.radii))
    m = profiles.material
    rock = replace(m, L=m.L * factor, N=m.N * factor, F=m.F * (m.A - 2 * m.L * factor) / (m.A - 2 * m.L))
    velocity = PhasePartials.of(replace(profiles, material=rock), False, periods).velocity[0] / 1e3
    maps = write_curves(tmp_path / "maps.nc", periods, velocity=velocity, velocity_error=0.003 * velocity)
    command(
        "surface",
        "depth",
        maps,
        "--output",
        tmp_path / "model.nc",
        "--prior",
        "layered",
        "--layers",
        tmp_path / "start.csv",
        "--draws",
        10,
    )
    found = column(tmp_path / "model.nc")
    assert np.isnan(read_emc(tmp_path / "model.nc", prem().without_ocean()).values[:, :, 0, 0]).all()  # water is a gap
    depths, lid = found["depth"], (found["depth"] > 20) & (found["depth"] < 45)
    print(
        f"\nlid {found['vsv'][lid].mean():.3f} km/s, error {found['vsv_error'][lid].mean():.3f}; "
        f"chi squared {found['chi_squared']:.2f}"
    )
    assert (
        np.isnan(found["vsv"][depths < 4.2]).all() and found["vsv"][depths == 5] < 1.8 and found["chi_squared"] < 1.75
    )
    assert found["vsv"][lid].mean() == pytest.approx(4.35, abs=0.07) and found["moho_km"] == pytest.approx(14.2, abs=1)
    assert 0.003 < found["vsv_error"][lid].mean() < found["vsv_error"][depths == 10]


@pytest.mark.slow
def test_east_himalaya_beside_its_authors(tmp_path, shared):
    folder = shared / "data/path_velocities/east_himalaya"
    table = published_table(tmp_path / "paths.csv", folder / "AllR.dat.gz", folder / "AllL.dat.gz")
    maps = api.surface_map(table, tmp_path / "maps.nc", terms="isotropic").output
    outcome = api.surface_depth(maps, tmp_path / "model.nc", crust=shared / "data/crust_topo/crust1.0")
    found, theirs = read_grids(outcome.output), np.loadtxt(folder / "DRadiSurfTomo.inMeasure.dat.gz")
    theirs = theirs[spatial.Delaunay(read_paths([table]).places.reshape(-1, 2)).find_simplex(theirs[:, 1::-1]) >= 0]
    axes = [found[name] for name in ("depth", "latitude", "longitude")]
    ours = interpolate.RegularGridInterpolator(axes, found["vsv"], bounds_error=False)(theirs[:, 2::-1])
    print(f"\n{outcome.summary}")
    for depth in np.unique(theirs[np.isfinite(ours), 2]):
        mine, other = (own[np.isfinite(ours) & (theirs[:, 2] == depth)] for own in (ours, theirs[:, 3]))
        correlation, rms = np.corrcoef(mine, other)[0, 1], np.sqrt(np.mean((mine - other) ** 2))
        print(
            f"{depth:4g} km, {mine.size} points: correlation {correlation:.2f}, "
            f"means {mine.mean():.2f} and {other.mean():.2f}, rms {rms:.2f} km/s"
        )
        assert not 5 <= depth <= 40 or rms < 0.1 * other.mean()


def test_maps_of_phase_velocity_are_data_for_a_study(tmp_path):
    periods = np.array([30.0, 50, 80])
    profiles = Layering.of_reference(prem().without_ocean()).profiles(80)
    rayleigh, love = (PhasePartials.of(profiles, wave, periods).velocity[0] / 1e3 for wave in (False, True))
    write_curves(tmp_path / "maps.nc", periods, velocity=1.01 * rayleigh, love_velocity=love, resolution=[1, 1, 0.1])
    text = (
        "box: {latitude: 1, longitude: 1, width_deg: 8, height_deg: 8}\ndispersion: {rayleigh: maps.nc, love: maps.nc}"
    )
    study = OpenStudy(make_study(tmp_path, text))
    model, curves = study.starting_model, study.curves
    assert curves.periods.tolist() == [30, 50, 30, 50, 80]
    assert curves.residuals(model)[0] == pytest.approx([0.01, 0.01, 0, 0, 0], abs=2e-3)
    change = np.full(model.basis.shape, 1e-3)
    fall = np.nansum(
        curves.residuals(model.with_coefficients(-change)) ** 2 - curves.residuals(model.with_coefficients(change)) ** 2
    )
    assert 4 * np.sum(curves.jacobian(model, 1.0).back_projection()[..., 0] * change) == pytest.approx(fall, rel=0.02)


@given(st.floats(0, 1), st.floats(0, 40))
def test_gabbro_fraction_undoes_a_voigt_average(share, depth):
    gabbro = (6.85 + 0.01 * depth) / 1.8
    mixed = np.sqrt((share * 2.95 * gabbro**2 + (1 - share) * 3.3 * 4.65**2) / (share * 2.95 + (1 - share) * 3.3))
    assert api.gabbro_fraction(depth, [mixed, 4.8, 3.0], 4.65) == pytest.approx([share, 0, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("latitude,longitude,moho\n1,1,30", "has no column crust_km"),
        ("latitude,longitude,crust_km\n1,1,35000", "line 2: has crust_km 35000. Give 1 to 90"),
    ],
)
def test_bad_layers_are_refused(tmp_path, text, message):
    (tmp_path / "layers.csv").write_text(text)
    with pytest.raises(api.InputError, match=message):
        api.surface_depth(
            write_curves(tmp_path / "m.nc", [10, 20, 30], velocity=3.5),
            tmp_path / "o.nc",
            layers=tmp_path / "layers.csv",
        )
