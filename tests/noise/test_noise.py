"""Ambient noise, from continuous records to phase velocities."""

import contextlib

import numpy as np
import obspy
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

from boxtomo import api
from boxtomo.data.path_tables import read_paths
from boxtomo.noise import correlating as noise_runs
from boxtomo.noise.crossings import dispersion_curve
from boxtomo.noise.narrow_bands import UnmeasurableError
from boxtomo.noise.settings import CrossingSettings
from boxtomo.noise.stack import WINDOW, Stack
from boxtomo.noise.tilt import cleaned, transfer_functions

from helpers.noise_cases import START, true_velocity, write_day
from helpers.studies import command

PLACES = np.array([[40.0, 10.0], [41.3, 10.4], [40.2, 12.6], [42.1, 12.2]])
SETTINGS = (5, 50), CrossingSettings()


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("noise")
    for day in range(3):
        write_day(folder / str(day), PLACES, day, noise=0.3)
    return folder


def stacked(paths, folder, **choices):
    api.noise_correlate(paths, folder, units="velocity", **choices)
    return Stack.load(folder)


@pytest.fixture(scope="module")
def whole(records, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    return folder, stacked(records, folder)


def test_stack_is_the_sum_of_equation_one(records, whole):
    days = [[obspy.read(records / f"{day}/S0{n}.{day}.sac")[0].data for day in range(3)] for n in (0, 1)]
    _, _, (first, second) = signal.spectrogram(
        np.array(days, float), window=("tukey", 0.1), nperseg=WINDOW, noverlap=WINDOW // 2, mode="complex"
    )
    expected = np.sum(first * second.conj() / np.abs(first * second), axis=(0, 2))[100:2400]
    assert whole[1].counts.tolist() == [45] * 6
    assert np.linalg.norm(whole[1].sums[0, 100:2400] - expected) < 0.06 * np.linalg.norm(expected)


def test_velocities_are_those_of_the_waves(whole, tmp_path):
    command("noise", "dispersion", whole[0], "--output", tmp_path / "paths.csv", "--slowest-km-s", 1.5)
    found = read_paths([tmp_path / "paths.csv"])
    errors = found.velocities / 1e3 - true_velocity(found.periods)
    print(
        f"\n{len(found)} velocities, rms {100 * np.sqrt(np.mean((1e3 * errors / found.velocities) ** 2)):.2f}%, "
        f"{np.sqrt(np.mean((1e3 * errors / found.errors) ** 2)):.2f} stated errors"
    )
    assert (
        len(found) > 70
        and np.abs(errors).max() < 0.08
        and 0.4 < np.sqrt(np.mean((1e3 * errors / found.errors) ** 2)) < 2
    )
    assert np.all(found.lengths >= found.periods * found.velocities)


@given(st.floats(110, 600), st.floats(-0.04, 0.04), st.integers(0, 99))
def test_branch_and_curve_of_a_noisy_bessel_function(distance, change, seed):
    frequencies = np.arange(1, 2702) / WINDOW
    velocities = (1 + change) * true_velocity(1 / frequencies) + 0.1
    coherence = np.r_[0, 0.4 * special.j0(2 * np.pi * frequencies * distance / velocities)]
    curve = dispersion_curve(
        coherence + np.random.default_rng(seed).normal(0, 0.01, coherence.size), 1e3 * distance, *SETTINGS
    )
    assert curve.frequencies[0] < 1 / 22 and curve.frequencies[-1] > 1 / 8
    assert np.all(
        np.abs(curve.velocities - 1e3 * np.interp(curve.frequencies, frequencies, velocities)) < 5 * curve.errors + 8
    )


def test_pure_noise_and_rising_curves_give_nothing():
    frequencies, random, found = np.arange(2702) / WINDOW, np.random.default_rng(0), 0
    with pytest.raises(UnmeasurableError):
        dispersion_curve(special.j0(2 * np.pi * frequencies * 200 / (2.9 + 28 * frequencies)), 200e3, *SETTINGS)
    for _ in range(200):
        with contextlib.suppress(UnmeasurableError):
            found += bool(dispersion_curve(random.normal(0, 0.05, frequencies.size), 300e3, *SETTINGS))
    assert found <= 2


def test_days_stations_and_hours_may_come_in_any_order_and_twice(records, whole, tmp_path):
    early = obspy.read(records / "2/S00.2.sac")[0].slice(endtime=START + 2.4 * 86400)
    early.write(str(tmp_path / "early.sac"), "SAC")
    stacked(
        [records / "1", *records.glob("0/S0[01]*"), tmp_path / "early.sac", records / "2/S01.2.sac"], tmp_path / "stack"
    )
    found = stacked(records, tmp_path / "stack")
    assert found.counts.tolist() == whole[1].counts.tolist()
    assert np.linalg.norm(found.sums - whole[1].sums, axis=1)[1:].max() < 1e-2
    assert api.noise_correlate(records, tmp_path / "stack", units="velocity").summary["days_added"] == 0
    with pytest.raises(api.InputError, match="was stacked with tilt False"):
        stacked(records, tmp_path / "stack", tilt=True)


def test_an_interrupted_stack_goes_on(records, whole, tmp_path, monkeypatch):
    add = Stack.add

    def failing(stack, *day):
        add(stack, *day)
        if len(stack.days) == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(noise_runs, "_SECONDS_BETWEEN_SAVES", 0)
        patch.setattr(Stack, "add", failing)
        stacked(records, tmp_path)
    assert api.noise_correlate(records, tmp_path, units="velocity").summary["days_added"] == 2
    assert np.array_equal(Stack.load(tmp_path).sums, whole[1].sums)


def test_one_file_of_all_days_with_a_reversed_sensor_gives_the_same(records, whole, tmp_path):
    stream = obspy.read(str(records / "*/S0[123]*")).merge()
    stream.write(str(tmp_path / "all.mseed"), "MSEED")
    (tmp_path / "stations.csv").write_text(
        "station,latitude,longitude\n" + "".join(f"S0{n},{a},{b}\n" for n, (a, b) in enumerate(PLACES))
    )
    trace = obspy.read(str(records / "*/S00*")).merge()[0]
    trace.data *= -1
    trace.stats.sac.update({"cmpinc": 180.0, "cmpaz": 0.0})
    trace.write(str(tmp_path / "down.sac"), "SAC")
    (tmp_path / "notes.txt").write_text("field notes")
    outcome = api.noise_correlate(tmp_path, tmp_path / "stack", units="velocity")
    assert Stack.load(tmp_path / "stack").sums == pytest.approx(whole[1].sums, abs=1e-3)
    assert "notes.txt" in outcome.left_out_file.read_text()


def test_counts_without_a_response_are_not_guessed_at(records, tmp_path):
    result = command("noise", "correlate", records / "0", "--output", tmp_path, status=2)
    assert "has no response" in result.output and "--units" in result.output


def test_swiss_pair_follows_the_reference_curve(shared, tmp_path):
    folder, frequencies = shared / "data/noise_pair_swiss", np.linspace(0.03, 0.1, 15)
    stacked(list(folder.glob("*.SAC")), tmp_path / "stack")
    found = read_paths(
        [
            api.noise_dispersion(
                tmp_path / "stack", tmp_path / "paths.csv", periods_s=(1 / frequencies).tolist(), slowest_km_s=1.5
            ).output
        ]
    )
    errors = 100 * (
        found.velocities / 1e3 / np.interp(1 / found.periods, *np.loadtxt(folder / "Average_phase_velocity_rayleigh").T)
        - 1
    )
    print(f"\n{len(found)} periods; errors in per cent: {errors[np.argsort(-found.periods)].round(1)}")
    # The reference is a regional mean. Below 40 mHz this pair is slower, by a fit of J0 to the whole spectrum too.
    assert len(found) == frequencies.size and np.abs(errors[found.periods < 25.1]).max() < 3
    assert np.sqrt(np.mean(errors**2)) < 3


def test_tilt_and_compliance_are_taken_off_and_the_ground_stays():
    random = np.random.default_rng(0)
    ground, first, second, pressure = random.normal(size=(4, 86400))
    vertical = ground + 8 * first - 5 * second + 6 * np.roll(pressure, 3)
    vertical[40000:40600] += 300 * random.normal(size=600)  # an earthquake
    channels = np.array([vertical, first, second + 0.5 * first, 1e6 * pressure])
    found = cleaned(channels, transfer_functions(channels, np.array([0.1, 0.1, 0.03]), 1.0), 1.0)
    frequencies, left = signal.welch((found - ground)[1000:39000], nperseg=1000)
    assert left[(frequencies > 0.003) & (frequencies < 0.028)].mean() / 2 < 0.06
    assert left[(frequencies > 0.04) & (frequencies < 0.09)].mean() / 2 == pytest.approx(36, rel=0.15)


@pytest.mark.parametrize("day", ["062", "064"])
def test_m08a_falls_by_what_the_coherence_predicts(shared, tmp_path, day):
    files = [shared / f"data/obs_m08a/2012.{day}..{code}.SAC" for code in ("BHZ", "BH1", "BH2", "BDH")]
    raw = signal.resample_poly([obspy.read(path)[0].data.astype(float) for path in files], 1, 10, axis=1)[:, 500:-500]
    frequencies, cross = signal.csd(raw[:, None], raw, fs=0.5, window="blackmanharris", nperseg=1000)
    for name, inputs, below in (("as it is", files[:1], 0), ("tilt", files[:3], 0), ("both", files, 100)):
        command(
            "noise",
            "clean",
            *inputs,
            "--output",
            tmp_path / name,
            "--units",
            "displacement",
            "--compliance-below-mhz",
            below,
        )
        trace = obspy.read(tmp_path / name / "*.sac")[0]
        power = signal.welch(trace.data[1000:-1000].astype(float), trace.stats.sampling_rate, "blackmanharris", 2000)[1]
        if name == "as it is":
            before = power
            continue
        own = np.moveaxis(cross[: len(inputs), : len(inputs)], -1, 0)
        predicted = 1 / (np.linalg.inv(own)[:, 0, 0] * own[:, 0, 0]).real
        for low, high in ((0.01, 0.035), (0.05, 0.09)):
            band = np.flatnonzero((frequencies > low) & (frequencies < high))
            falls = -10 * np.log10([power[band] / before[band], predicted[band]]).mean(axis=1)
            print(f"\n{name}, {1e3 * low:g} to {1e3 * high:g} mHz: {falls[0]:.1f} dB, and {falls[1]:.1f} predicted")
            # The pressure's glitches lower its coherence here, and are mended or cut before the cleaning.
            assert falls[0] > falls[1] - 1 and (name == "both" or falls[0] < falls[1] + 1)


def test_small_gaps_are_bridged_and_a_station_stays_in_its_place(records, tmp_path):
    trace = obspy.read(records / "0/S00.0.sac")[0]
    obspy.Stream([trace.slice(START + t, START + t + 898) for t in range(0, 86400, 900)]).write(tmp_path / "S00.mseed")
    channels = [
        obspy.core.inventory.Channel("LHZ", "", *place, 0, 0, dip=-90, azimuth=0, start_date=start, end_date=end)
        for place, start, end in ((PLACES[0], START - 1e6, START + 1e6), (PLACES[0] + 0.5, START + 1e6, None))
    ]
    sites = [
        obspy.core.inventory.Station("S00", c.latitude, c.longitude, 0, [c], start_date=c.start_date) for c in channels
    ]
    obspy.Inventory([obspy.core.inventory.Network("XX", sites)]).write(str(tmp_path / "S00.xml"), "STATIONXML")
    found = stacked([tmp_path, records / "0/S01.0.sac"], tmp_path / "stack")
    assert found.counts.tolist() == [15] and found.stations[0].latitude == PLACES[0, 0]
    (tmp_path / "moved.csv").write_text("station,latitude,longitude\nS01,41.4,10.4")
    with pytest.raises(api.InputError, match=r"has XX\.S01 11 km from"):
        stacked([tmp_path / "moved.csv", records / "1/S01.1.sac"], tmp_path / "stack")


def test_a_stream_with_a_table_of_stations_gives_the_stack_of_its_files(records, whole, tmp_path):
    stream = obspy.read(str(records / "[01]/*")).merge()
    for trace in stream:
        del trace.stats["sac"]
    before = stream.copy()
    stations = pd.DataFrame(
        {"station": [f"S0{n}" for n in range(4)], "latitude": PLACES[:, 0], "longitude": PLACES[:, 1]}
    )
    stack = api.noise_correlate([stream, stations, records / "2"], tmp_path, units="velocity")
    assert stream == before and stack.result["counts"].values.tolist() == whole[1].counts.tolist()
    assert stack.result["sums"].values == pytest.approx(whole[1].sums, abs=1e-3)
    assert api.noise_correlate([stream, stations, records / "2"], tmp_path, units="velocity").summary["days_added"] == 0


def test_dispersion_returns_the_table_that_it_would_write(whole, tmp_path):
    written = api.noise_dispersion(whole[0], tmp_path / "paths.csv", periods_s=np.array([10, 20]))
    pd.testing.assert_frame_equal(written.result, pd.read_csv(written.output))
    pd.testing.assert_frame_equal(written.result, api.noise_dispersion(whole[0], periods_s=[10, 20]).result)


def test_a_stream_with_a_gap_is_cleaned_as_its_files_are(records, tmp_path):
    stream = obspy.read(records / "0/S00.0.sac").cutout(START + 30000, START + 40000)
    for number, trace in enumerate(stream):
        trace.write(str(tmp_path / f"{number}.sac"), "SAC")
    written = api.noise_clean(tmp_path, tmp_path / "clean", units="velocity")
    in_memory = api.noise_clean(stream.merge(), units="velocity")
    assert np.ma.is_masked(stream[0].data) and in_memory.output is None and len(in_memory.result) == 2
    assert in_memory.result == written.result
    for trace, expected in zip(in_memory.result, obspy.read(written.output / "*.sac"), strict=True):
        assert trace.stats.starttime == expected.stats.starttime and np.array_equal(trace.data, expected.data)
