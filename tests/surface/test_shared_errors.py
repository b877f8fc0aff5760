"""Maps from earthquakes with near twins, whose paths may share their errors."""

import numpy as np
import pytest

from boxtomo import api
from boxtomo.earth import geometry
from boxtomo.surface.shared_errors import earthquake_folds

from helpers.surface_cases import all_pairs, path_velocities, write_table


def mapped(folder, seed, shared_error, twins=5, clusters=14, **options):
    """Map 2% anomalies under 25 stations. Each path has 0.2% of noise, and shares an error with its twins' paths.

    Return the map's rms error under the array over that of the anomalies, and the maps.
    """
    random = np.random.default_rng(seed)
    stations = random.uniform([25, -120], [50, -75], (25, 2))
    azimuths = random.uniform(0, 2 * np.pi, clusters)
    events = np.column_stack([37 + 27 * np.cos(azimuths), -97 + 42 * np.sin(azimuths)]).repeat(twins, axis=0)
    events += random.normal(0, 0.4, events.shape)
    wavenumbers = random.normal(0, 7, (3, 30))
    phases = random.uniform(0, 2 * np.pi, 30)

    def velocity(latitude, longitude, _=None):
        waves = np.cos(geometry.from_geographic(latitude, longitude) @ wavenumbers + phases)
        return 4 * (1 + 0.02 * waves.sum(axis=-1) / np.sqrt(15))

    places = np.hstack([events.repeat(25, axis=0), np.tile(stations, (len(events), 1))])
    errors = random.normal(0, shared_error, (clusters, 25)).repeat(twins, axis=0).ravel()
    errors += random.normal(0, 0.002, errors.size)
    table = write_table(folder / "paths.csv", places, 80, path_velocities(places, velocity) * (1 + errors))
    maps = api.surface_map(table, terms="isotropic", **options).result
    under = maps.velocity[0].sel(latitude=slice(26, 49), longitude=slice(-119, -75))
    true = velocity(under.latitude.values[:, None], under.longitude.values)
    return float(np.std(under.values - true) / np.std(true)), maps


def with_and_without(folder, monkeypatch, *case):
    """Return the map's error with cross-validation, its error by the evidence alone, and the factor on the errors."""
    error, maps = mapped(folder, *case)
    with monkeypatch.context() as patch:
        patch.setattr("boxtomo.surface.maps.earthquake_folds", lambda ends: [])
        plain_error = mapped(folder, *case)[0]
    factor = maps.error_factor.item()
    print(f"{case}: {error:.2f}, and {plain_error:.2f} by the evidence alone; errors times {factor:.1f}")
    return error, plain_error, factor


@pytest.mark.parametrize("seeds", [[10], pytest.param([10, 11, 12, 13], marks=pytest.mark.slow)])
def test_errors_that_twins_share_mostly_stay_out_of_the_map(tmp_path, monkeypatch, seeds):
    errors, plain_errors, _ = np.transpose([with_and_without(tmp_path, monkeypatch, seed, 0.005) for seed in seeds])
    assert np.all(errors <= plain_errors)
    assert errors.mean() < 0.8 * plain_errors.mean()


@pytest.mark.parametrize("seed", [10, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (11, 12, 13))])
def test_independent_errors_leave_the_map_as_good(tmp_path, monkeypatch, seed):
    error, plain_error, _ = with_and_without(tmp_path, monkeypatch, seed, 0.0, 1)
    assert error < 1.15 * plain_error


@pytest.mark.parametrize("given", ["error_percent", "deviation_percent"])
def test_a_given_error_or_prior_is_not_cross_validated(tmp_path, given):
    assert mapped(tmp_path, 10, 0.005, 3, correlation_km=600, **{given: 0.2})[1].error_factor.item() == 1


def test_too_few_source_regions_are_warned_of(tmp_path, caplog):
    mapped(tmp_path, 10, 0.005, 2, 2)
    assert "fewer than 3 source regions" in caplog.text


def test_pairs_of_stations_have_no_folds():
    places = all_pairs(np.random.default_rng(0).uniform(0, 30, (10, 2)))
    assert earthquake_folds(geometry.from_geographic(places[:, ::2], places[:, 1::2])) == []
