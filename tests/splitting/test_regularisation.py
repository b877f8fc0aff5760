"""The damping, smoothing and weights that `splitting invert` chooses, on synthetic twins and on real delays."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from boxtomo.api import tomography as api
from boxtomo.splitting import regularisation
from boxtomo.splitting.assembly import assembled
from boxtomo.splitting.equations import MeasuredTimes
from boxtomo.splitting.nodes import NodeGrid, array_box
from boxtomo.splitting.settings import InvertOptions

from helpers.delay_cases import checkers, offsets, survey, wave_times

CENTRE = 35, -80
COARSE = {"tables": "table", "cell_km": 100, "bottom_km": 500}


def prepared(table, **options):
    return assembled(table, InvertOptions(**COARSE | options), [], None, None)


def model_error(tomography):
    """Return the rms error of the velocity among the stations and above 300 km, over the rms of the truth."""
    problem = tomography.problem
    depths = problem.nodes.depths[:, None, None] / 1e3
    true = checkers(CENTRE, 0.04, 0, 300)(problem.nodes.points, depths)[0]
    judged = (depths < 300) & problem.nodes.among(tomography.stations)
    error = problem.solved(problem.measured.times, tomography.damping).velocity - true
    return np.linalg.norm(error[judged]) / np.linalg.norm(true[judged])


@pytest.fixture(scope="module")
def clean():
    """Return 16 events at 36 stations, with the delays of a checkerboard and errors of 0.1 s."""
    rows = survey(36, 600, 16, 16 * 36, CENTRE)
    delays = wave_times(rows, checkers(CENTRE, 0.04, 0, 300), 500, 30)[0]
    return replace(rows, delays=delays, errors=np.full(len(rows), 0.1))


@pytest.fixture(scope="module")
def twins(clean):
    """Return each event four times over. Twins share a wavy error of 0.5 s rms, and differ by noise of 0.1 s."""
    random = np.random.default_rng(0)
    east, north = offsets(CENTRE, clean.ends[:, 1])
    direction, phase = random.uniform(0, 2 * np.pi, (2, 16))[:, clean.gathers]
    shared_error = 0.7 * np.sin((east * np.cos(direction) + north * np.sin(direction)) / 60 + phase)
    table = replace(clean, delays=clean.delays + shared_error)[np.tile(np.arange(len(clean)), 4)]
    names = np.char.add(table.events.astype(str), np.repeat(list("abcd"), len(clean)))
    return replace(table, events=names, delays=table.delays + random.normal(0, 0.1, len(table)))


def test_twins_that_share_an_error_do_not_weaken_the_damping(twins, monkeypatch, caplog):
    by_regions = prepared(twins)
    assert not caplog.text

    def by_turns(points, centre):
        return [np.arange(first, len(points), 4) for first in range(4)]

    monkeypatch.setattr(regularisation, "source_folds", by_turns)
    by_events = prepared(twins, smoothing_km=by_regions.problem.smoothing / 1e3)
    print(f"dampings {by_regions.damping} by regions and {by_events.damping} by events")
    print(f"model errors {model_error(by_regions):.2f} and {model_error(by_events):.2f}")
    assert by_regions.damping > 3 * by_events.damping
    assert model_error(by_regions) < min(0.9, 0.7 * model_error(by_events))


def test_a_choice_at_the_end_of_the_range_is_warned_of(clean, caplog):
    noise = np.random.default_rng(0).normal(0, 0.1, len(clean))
    prepared(replace(clean, delays=noise), smoothing_km=100)
    assert "the strongest damping that it tried" in caplog.text


def test_too_few_source_regions_are_damped_strongly_unless_a_damping_is_given(twins, caplog):
    two_regions = twins[twins.gathers < 8]
    assert prepared(two_regions, damping=0.5).damping == 0.5
    assert not caplog.text
    tomography = prepared(two_regions)
    assert "fewer than 3 source regions" in caplog.text
    assert tomography.damping == pytest.approx(2 * tomography.problem.natural_damping(), rel=0.1)


def test_the_printed_choices_give_the_same_model_again(clean):
    first = prepared(clean)
    again = prepared(clean, damping=first.damping, smoothing_km=first.summary()["smoothing_km"])
    assert model_error(again) == pytest.approx(model_error(first), rel=1e-6)


@pytest.mark.parametrize(("period", "cell_km", "expected_km"), [(10, 40, 95), (40, 40, 190), (1, 40, 40)])
def test_the_shortest_smoothing_is_the_fresnel_radius_or_a_cell(clean, period, cell_km, expected_km):
    nodes = NodeGrid.under(array_box(clean.ends[:, 1]), 1e3 * cell_km)
    assert regularisation.shortest_smoothing(nodes, np.array([period])) == 1e3 * expected_km


def test_event_terms_with_tilts_equal_those_of_explicit_least_squares(clean):
    random = np.random.default_rng(0)
    measured = MeasuredTimes.of(clean[:30], np.zeros(30))
    measured = replace(measured, weights=random.uniform(1, 5, 30), tilt=2e-7)
    times = random.normal(size=30)
    shapes = np.column_stack([np.ones(30), 2e-7 * measured.positions.real, 2e-7 * measured.positions.imag])
    design = np.vstack([measured.weights[:, None] * shapes, np.eye(3)[1:]])
    terms, squares = np.linalg.lstsq(design, np.r_[measured.weights * times, 0, 0])[:2]
    assert measured.event_terms(times) == pytest.approx(shapes @ terms)
    assert np.sum(measured.whitened(times) ** 2) == pytest.approx(squares[0])


def test_a_noisy_event_and_a_noisy_station_lose_weight_unless_the_stated_errors_are_asked_for(clean):
    of_event = clean.gathers == 3
    of_station = clean.stations == clean.stations[14]
    noisy = of_event | of_station
    noise = np.random.default_rng(0).normal(0, np.where(noisy, 0.45, 0.1))
    table = replace(clean, delays=clean.delays + noise)
    stated = prepared(table, damping=1, smoothing_km=100, weights="stated", tilt_ms_km=0).problem.measured
    assert stated.tilt == 0
    assert stated.weights[stated.weights > 0] == pytest.approx(1 / np.hypot(0.1, 0.1))
    ratios = prepared(table, damping=1, smoothing_km=100).problem.measured.weights * np.hypot(0.1, 0.1)
    assert max(np.median(ratios[of_event]), np.median(ratios[of_station])) < 0.7
    assert np.median(ratios[~noisy]) > 0.9


def against_published(model, path):
    """Return the correlation with Schmandt and Humphreys (2010) at 90 to 230 km, and the ratio of the two rms.

    Both are over 39 to 49 N and 124.5 to 116 W, without each depth's mean.
    """
    with xr.open_dataset(path) as dataset:
        published = dataset.dvs.assign_coords(longitude=(dataset.longitude + 180) % 360 - 180).load()
    published = published.sel(depth=slice(90, 230), latitude=slice(39, 49), longitude=slice(-124.5, -116))
    ours = model.dvs.assign_coords(longitude=(model.longitude + 180) % 360 - 180).interp_like(published)
    ours, published = (field - field.mean(["latitude", "longitude"], skipna=False) for field in (ours, published))
    print("by depth:", xr.corr(ours, published, ["latitude", "longitude"]).values.round(2))
    return float(xr.corr(ours, published)), float(ours.std() / published.std())


@pytest.mark.slow
@pytest.mark.parametrize("quarter", ["all", 0, 1, 2, 3])
def test_cascadia_agrees_with_an_independent_model(shared, tmp_path, caplog, quarter):
    """The four quarters are drawn at random, and share no event."""
    delays = shared / "data/cascadia_s_delays/delays.csv"
    published = shared / "data/western_us_models/wUS-SH-2010_percent.nc"
    if not (delays.exists() and published.exists()):
        pytest.skip(f"needs {delays} and {published}")
    table = pd.read_csv(delays, dtype={"event": str})
    if quarter != "all":
        events = np.random.default_rng(2010).permutation(sorted(set(table.event)))
        table = table[table.event.isin(events[quarter::4])]
    outcome = api.splitting_invert(table, tmp_path / "model.nc")
    correlation, ratio = against_published(outcome.result, published)
    print(f"{quarter}: correlation {correlation:.3f}, rms ratio {ratio:.2f}, {outcome.summary}")
    assert correlation > 0.6
    assert 1 / 1.5 < ratio < 1.5
    assert "that it tried" not in caplog.text
