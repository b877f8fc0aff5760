"""Phase velocities between earthquakes and stations, and the whole way from them to a study."""

import csv
import shutil

import numpy as np
import pytest
from scipy import interpolate, io

from boxtomo import api
from boxtomo.data import asdf
from boxtomo.data.band import Band, Sampling
from boxtomo.data.path_tables import PathVelocities, read_paths
from boxtomo.data.stations import Station, burials, station_frames, to_path_components
from boxtomo.earth.crust import Crust
from boxtomo.earth.grid import Grid
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.prem import prem
from boxtomo.modes.eigenproblem import compute_modes
from boxtomo.modes.summation import ExcitedModes
from boxtomo.surface.crustal import crustal_slowness
from boxtomo.workflow.demo import correlation_with_truth
from boxtomo.workflow.study import OpenStudy

from helpers.studies import command
from helpers.surface_cases import path_velocities
from helpers.synthetic import events_at


def perturbed_earth(lid, deep, moho_km):
    """PREM without its ocean, with shear speeds changed about 130 and 400 km, and with its crust stretched."""
    earth = prem().without_ocean()
    depths, table = 6371 - earth.radii / 1e3, earth.table.copy()
    table[:, [2, 6]] *= (
        1 + (lid * np.exp(-(((depths - 130) / 110) ** 2)) + deep * np.exp(-(((depths - 400) / 200) ** 2)))[:, None]
    )
    return LayeredEarth(1e3 * (6371 - np.interp(depths, [0, 24.4, 80, 6371], [0, moho_km, 80, 6371])), table, 1.0)


def branch_velocities(modes, love, periods):
    own = modes.select((modes.overtone == 0) & (modes.toroidal == love) & (modes.degree > 5))
    return (
        2
        * np.pi
        * 6371e3
        / periods
        / interpolate.CubicSpline(own.angular_frequency, own.degree + 0.5)(2 * np.pi / periods)
    )


def write_mode_records(folder, modes, band, events, stations, noise=0.0):
    """With every overtone."""
    sampling, random = Sampling.spanning(-600, 7000, band.shortest / 5), np.random.default_rng(0)
    for event in events:
        excited = ExcitedModes(modes, event)
        ringing = np.where(
            sampling.times > 0, excited.source_spectrum.real[:, None] - excited.ringing(sampling.times), 0
        )
        motion = to_path_components(event.point, stations).mT @ (
            excited.amplitudes(station_frames(stations)[:, 0], burials(stations)) @ ringing
        )
        motion = band.filter(
            (motion - motion[..., -200:].mean(axis=-1, keepdims=True) * (sampling.times > 0)), sampling, sampling
        )
        drawn = band.filter(random.normal(size=motion.shape), sampling, sampling)
        asdf.write_seismograms(
            folder / f"{event.name}.h5",
            event,
            stations,
            motion + noise * motion.std() / drawn.std() * drawn,
            sampling,
            band,
        )
    return folder


@pytest.mark.parametrize(
    ("shortest", "earth"),
    [
        (115, (0.04, -0.01, 24.4)),
        *(
            pytest.param(55, own, marks=pytest.mark.slow)
            for own in [(0.04, -0.01, 24.4), (-0.05, 0.01, 24.4), (0.02, 0.01, 40), (-0.02, 0, 12)]
        ),
    ],
)
def test_velocities_are_those_of_the_earth_that_made_the_records(tmp_path, shortest, earth):
    band, random = Band((0.7 * shortest, 0.8 * shortest, 350, 450)), np.random.default_rng(3)
    modes, periods = (
        compute_modes(perturbed_earth(*earth), 1 / band.shortest),
        np.array([55, 70, 90, 115, 140, 170, 200, 250]),
    )
    stations = [
        Station(f"XX.S{n}", *place)
        for n, place in enumerate(random.uniform([-50, 35], [60, 110], (10, 2)).round(2).tolist())
    ]
    records = write_mode_records(tmp_path / "records", modes, band, events_at([(5, 0), (-20, -5), (35, -10)]), stations)
    outcome = api.surface_measure(records, tmp_path / "paths.csv", periods_s=periods[periods >= shortest].tolist())
    found = read_paths([outcome.output])
    for love in (False, True):
        own = found[found.love == love]
        errors = 100 * np.abs(own.velocities / branch_velocities(modes, love, own.periods) - 1)
        share = len(own) / (30 * np.sum(periods >= shortest))
        print(
            f"\nLove {love}: {100 * share:.0f}% measured, rms {np.sqrt(np.mean(errors**2)):.3f}%, "
            f"worst {errors.max():.3f}%; stated {100 * np.median(own.errors / own.velocities):.2f}%"
        )
        stated = 100 * own.errors / own.velocities
        print(
            f"{100 * np.mean(errors < 0.2):.0f}% are within 0.2%; "
            f"the worst is off by {np.max(errors / stated):.1f} stated errors"
        )
        assert share > 0.6 and np.sqrt(np.mean(errors**2)) < 0.2 and np.all(errors < 2.5 * stated)
    print(outcome.left_out)
    assert sum(outcome.left_out.values()) + len(found) == 60 * np.sum(periods >= shortest)


@pytest.mark.slow
def test_hawaii_agrees_with_gdm52(tmp_path, shared):
    periods, gdm = [55, 60, 70, 80, 90, 100], io.loadmat(shared / "data/dispersion_maps/GDM52.mat", squeeze_me=True)
    outcome = api.surface_measure(
        shared / "data/hawaii_plume_obs", tmp_path / "paths.csv", periods_s=periods, units="displacement"
    )
    found, axes = read_paths([outcome.output]), [gdm[name].astype(float) for name in ("lat", "lon", "f")]
    grid = interpolate.RegularGridInterpolator(axes, gdm["c_all"], bounds_error=False, fill_value=None)
    print(f"\n{outcome.summary} {outcome.left_out}")
    for period in periods:
        own = found[found.periods == period]
        theirs = path_velocities(
            own.places.reshape(-1, 4), lambda lat, lon, _, f=1e3 / period: grid((lat, lon % 360, f))
        )
        errors = 100 * (own.velocities / 1e3 / theirs - 1)
        print(
            f"{period} s, {len(own)} paths: mean {errors.mean():.2f}%, rms {np.sqrt(np.mean(errors**2)):.2f}%, "
            f"worst {np.abs(errors).max():.2f}%"
        )
        print(f"    {100 * np.mean(np.abs(errors) < 1):.0f}% are within 1%")
        assert len(own) > 50 and np.sqrt(np.mean(errors**2)) < 1


def test_crustal_correction_is_what_that_crust_does_to_the_modes():
    """Half of the path lies under 40 km of crust, and half under the reference model's."""
    reference, periods = prem().without_ocean(), np.array([130.0, 200])
    thick = perturbed_earth(0, 0, 40)
    grid = Grid(np.arange(-10.0, 11), np.arange(-9.5, 50))
    crust = Crust(grid, np.where(grid.longitudes < 20, 40e3, 24.4e3) * np.ones((21, 1)))
    paths = PathVelocities.of([[0, 0, 0, 40, period, 4, 1, love] for love in (0, 1) for period in periods])
    thick_modes, usual_modes = (compute_modes(own, 1 / 120, "cowling") for own in (thick, reference))
    expected = [
        1 / branch_velocities(thick_modes, love, periods) - 1 / branch_velocities(usual_modes, love, periods)
        for love in (0, 1)
    ]
    assert crustal_slowness(paths, crust, reference) == pytest.approx(np.ravel(expected) / 2, rel=0.06)


def test_records_that_give_nothing_say_why(tmp_path, small_records):
    result = command("surface", "measure", small_records, "--output", tmp_path / "paths.csv", "--period", 390, status=2)
    assert "under two wavelengths" in result.output and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_demo_started_from_surface_waves_needs_fewer_updates(tmp_path):
    plain, started = tmp_path / "prem", tmp_path / "surface"
    api.demo(plain)
    table = api.surface_measure(plain, tmp_path / "paths.csv", periods_s=[65, 70, 75, 80, 90, 100, 110, 120])
    maps = api.surface_map(
        table.output, tmp_path / "maps.nc", terms="isotropic", correlation_km=230, deviation_percent=2
    ).output
    api.surface_depth(maps, tmp_path / "model.nc", scaled=True, xi_percent=1)
    shutil.copytree(plain / "data", started / "data")
    (started / "boxtomo.yaml").write_text((plain / "boxtomo.yaml").read_text() + "model: {start: ../model.nc}\n")
    before, after = ([own["misfit"] for own in api.run(study)["iterations"]] for study in (plain, started))
    with table.output.open() as stream:
        print(
            f"\n{len(list(csv.reader(stream))) - 1} velocities; misfits from PREM {np.round(before, 4)}, "
            f"and from the model {np.round(after, 4)}"
        )
    opened = OpenStudy(started)
    print(f"the start correlates at {correlation_with_truth(opened, opened.starting_model):.2f} with the truth")
    assert after[0] < before[0] / 2 and after[1] < 0.2 * before[0] < before[1]
