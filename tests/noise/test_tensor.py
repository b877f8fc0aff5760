"""The correlation tensor, Z/H ratios and FTAN, against a half-space and a layer that are solved apart from boxtomo."""

import contextlib
import shutil

import numpy as np
import obspy
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from boxtomo import api
from boxtomo.api.tensor import noise_ellipticity, noise_ftan, noise_tensor
from boxtomo.data.path_tables import read_paths
from boxtomo.noise import correlating as noise_runs
from boxtomo.noise.branches import choose_branches
from boxtomo.noise.ellipticity import reciprocal, zh_ratios
from boxtomo.noise.ftan import analyse, filter_frequencies
from boxtomo.noise.narrow_bands import Lags, UnmeasurableError
from boxtomo.noise.normalising import shared_spectra
from boxtomo.noise.phase_weighting import phase_weighted
from boxtomo.noise.settings import RatioCriteria
from boxtomo.noise.tensor import TensorStack

from helpers.noise_cases import START
from helpers.studies import command
from helpers.tensor_cases import MODELS, HalfSpace, OneLayer, Wavefield, exact_tensor, write_correlation

PLACES = np.array([[40.0, 10.0], [41.6, 10.4], [40.2, 13.1], [42.6, 12.9]])
GAINS = np.array([1.0, 1.6, 0.8, 1.2])
PERIODS = np.array([8, 10, 12, 14, 16, 18, 20, 22, 25.0])
FREQUENCIES = np.arange(721) / 3600
CRUST = MODELS["crust"]


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8", ndmin=1)


def velocity_errors(path, model):
    """Of the phase and of the group, in per cent."""
    rows = table(path)
    true = model.phase(1 / rows["period_s"]), model.group(1 / rows["period_s"])
    return 100 * (np.array([rows["velocity_km_s"], rows["group_velocity_km_s"]]) / true - 1)


def ratio_errors(path, model, gains=GAINS):
    rows = table(path)
    return 100 * (rows["zh"] * model.hz(1 / rows["period_s"]) * gains[[int(own[-2:]) for own in rows["station"]]] - 1)


def measured(records, folder):
    command("noise", "tensor", records, "--output", folder / "tensor", "--units", "velocity")
    command("noise", "ellipticity", folder / "tensor", "--output", folder / "zh.csv")
    command("noise", "ftan", folder / "tensor", "--output", folder / "paths.csv")
    return folder


def month_by_month(field, months, folder, **choices):
    for month in range(months):
        shutil.rmtree(folder / "records", ignore_errors=True)
        field.write(folder / "records", range(30 * month, 30 * month + 30), **choices)
        noise_tensor(folder / "records", folder / "tensor", units="velocity")
    return measured(folder / "records", folder)


def stacked(paths, folder):
    outcome = noise_tensor(paths, folder, units="velocity")
    stack = TensorStack.load(folder)
    read = stack.substack_reader()
    return stack, np.array([read(pair) for pair in range(len(stack.pairs))]), outcome


def along_equator(distance_km):
    return [0, 0, 0, distance_km / 111.19493]


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    return Wavefield(CRUST, PLACES, gains=GAINS).write(tmp_path_factory.mktemp("three components"), range(3, 13))


@pytest.fixture(scope="module")
def whole(records, tmp_path_factory):
    return measured(records, tmp_path_factory.mktemp("measured"))


def test_the_layer_solver_gives_the_half_space_of_rayleigh():
    assert OneLayer.mode(MODELS["half-space"], 0.1) == pytest.approx((3.5 * 0.919402, 0.68125), rel=1e-5)
    assert CRUST.mode(0.3) == pytest.approx(OneLayer(CRUST.layer, CRUST.layer, 1).mode(0.3), rel=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_ratios_of_exact_tensors_with_love_waves(name):
    model, errors = MODELS[name], []
    for distance in (170, 200, 300, 600):
        tensor = exact_tensor(model, distance, FREQUENCIES.clip(0.002)) * (1 - np.exp(-((FREQUENCIES / 0.008) ** 4)))
        tensor[:, 1:] *= 2  # the second station's horizontals
        for own, gain in ((tensor, 2), (reciprocal(tensor), 1)):
            found = zh_ratios(own, Lags(3600, 721, 1800, 1e3 * distance, 500), PERIODS, RatioCriteria())
            taken = np.array(found.reasons) == ""
            assert np.array_equal(taken, distance >= 2 * PERIODS * model.phase(1 / PERIODS))
            errors += list(100 * (gain * found.values * model.hz(1 / PERIODS) - 1)[taken])
    print(f"\n{name}: Z/H is at worst {np.abs(errors).max():.2f}% off")
    assert np.abs(errors).max() < 1


@pytest.mark.parametrize("name", MODELS)
def test_ftan_of_exact_greens_functions(name, tmp_path):
    for distance in (120, 170, 250, 330, 600, 1200):
        write_correlation(tmp_path / f"{distance}.sac", MODELS[name], along_equator(distance))
    assert noise_ftan(tmp_path, tmp_path / "paths.csv").summary["pairs"] == 6
    worst, found = (
        np.abs(velocity_errors(tmp_path / "paths.csv", MODELS[name])).max(axis=1),
        read_paths([tmp_path / "paths.csv"]),
    )
    print(f"\n{name}: of {len(found)} values, phase at worst {worst[0]:.2f}% off and group {worst[1]:.2f}%")
    assert worst.max() < 1 and len(found) > 60 and np.all(found.lengths >= 2 * found.periods * found.velocities)


OTHER_MODELS = {
    "slow half-space": HalfSpace(2.0),
    "fast half-space": HalfSpace(4.6),
    "65 km of crust": OneLayer((6.0, 3.4, 2.7), (8.1, 4.6, 3.35), 65),
    "20 km of crust": OneLayer((6.3, 3.6, 2.8), (8.1, 4.6, 3.3), 20),
    "slow crust": OneLayer((5.2, 3.0, 2.6), (8.0, 4.5, 3.3), 30),
    "7 km of crust": OneLayer((6.5, 3.7, 2.9), (8.1, 4.6, 3.3), 7),
    "1 km of sediment": OneLayer((2.0, 0.8, 2.0), (6.1, 3.5, 2.7), 1),
    "2 km of sediment": OneLayer((2.8, 1.4, 2.1), (6.1, 3.5, 2.7), 2),
    "4 km of sediment": OneLayer((3.0, 1.5, 2.2), (6.1, 3.5, 2.7), 4),
    "12 km of sediment": OneLayer((4.2, 2.3, 2.4), (7.0, 4.0, 3.0), 12),
}
_RESONANT = pytest.mark.xfail(
    reason="Z/H and the group delay change too fast at 8 s", raises=AssertionError, strict=True
)


@pytest.mark.slow
@pytest.mark.parametrize("name", [pytest.param(n, marks=[_RESONANT] * n.startswith("4 km")) for n in OTHER_MODELS])
def test_other_media_from_60_km(name, tmp_path):
    model, ratios = OTHER_MODELS[name], []
    for distance in (60, 100, 150, 220, 300, 450, 700, 1000):
        write_correlation(tmp_path / f"{distance}.sac", model, along_equator(distance))
        tensor = exact_tensor(model, distance, FREQUENCIES.clip(0.002)) * (1 - np.exp(-((FREQUENCIES / 0.008) ** 4)))
        tensor /= 1 + 2 * model.hz(FREQUENCIES.clip(0.002)) ** 2  # whitened
        found = zh_ratios(tensor, Lags(3600, 721, 1800, 1e3 * distance, 500), PERIODS, RatioCriteria())
        ratios += list(100 * (found.values * model.hz(1 / PERIODS) - 1)[np.array(found.reasons) == ""])
    speeds = velocity_errors(noise_ftan(tmp_path, tmp_path / "paths.csv").output, model)
    worst = np.abs(ratios).max(), *np.abs(speeds).max(axis=1)
    print(f"\n{name}: {len(ratios)} Z/H, {speeds.shape[1]} phase and group are at worst {np.round(worst, 2)}% off")
    assert max(worst) < 1 and len(ratios) > 40 and speeds.shape[1] > 60


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.05, 0.15])
def test_lone_noisy_pairs_get_the_right_branch_and_honest_errors(noise):
    random, frequencies, periods = np.random.default_rng(1), FREQUENCIES.clip(0.002), np.r_[PERIODS, 28, 32, 36, 40]
    cycles, misfits, pairs = [], [], 0
    for model in OTHER_MODELS.values():
        for distance in np.exp(random.uniform(np.log(100e3), np.log(1200e3), 15)):
            wave = special.j0(2e-3 * np.pi * frequencies * distance / model.phase(frequencies))
            spectrum = wave * np.exp(-((0.008 / frequencies) ** 4)) + noise * random.normal(size=(721, 2)) @ [1, 1j]
            with contextlib.suppress(UnmeasurableError):
                ridge = analyse(spectrum[None], Lags(3600, 721, 1800, distance, 500), filter_frequencies(periods), 10)
                (branch,) = choose_branches([ridge], np.zeros((1, 2, 3)), np.array([distance]), np.zeros((2, 0)))
                if branch is not None:
                    taken = periods[np.array(ridge.rejections(periods, branch, distance, 10, 2)) == ""]
                    (found, errors, *_), true = ridge.at(taken, branch, distance), 1e3 * model.phase(1 / taken)
                    cycles += list(distance / taken * (1 / found - 1 / true))
                    misfits += list((found - true) / errors)
                    pairs += taken.size > 0
    print(f"\n{pairs} of 150 pairs, at worst {np.abs(cycles).max():.2f} cycles off; {np.std(misfits):.2f} errors rms")
    assert pairs > 30 and np.abs(cycles).max() < 0.25 and 0.7 < np.std(misfits) < 1.4


def check_chain(folder, name):
    ratios, speeds = ratio_errors(folder / "zh.csv", MODELS[name]), velocity_errors(folder / "paths.csv", MODELS[name])
    worst = np.abs(ratios).max(), *np.abs(speeds).max(axis=1)
    print(f"\n{name}: Z/H, phase and group are at worst {np.round(worst, 2)}% off")
    assert max(worst) < 1 and ratios.size == 4 * PERIODS.size and speeds.shape[1] > 55


def test_sweeps_in_a_layer_through_all_commands(whole):
    check_chain(whole, "crust")
    assert (whole / "zh.csv").read_text().startswith("station,latitude,longitude,period_s,zh,error,pairs\n")


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_two_years_of_noise_through_all_commands(name, tmp_path):
    field = Wavefield(MODELS[name], PLACES, gains=GAINS, kind="in turn")
    check_chain(month_by_month(field, 24, tmp_path), name)


def troubled(stream, day):
    """An earthquake 300 times the noise on every third day, gaps, sensor noise, and a horizontal that fails."""
    number, times = int(stream[0].stats.station[1:]), stream[0].times()
    random, start = np.random.default_rng([day, number]), 7000 * (day % 11) + 40 * number
    for trace, share in zip(stream, (1, 0.2, 3), strict=True):
        quake = np.exp(-(((times - start - 3000) / 400) ** 2)) * np.sin(2 * np.pi * (times - start) / (14 + day % 9))
        size = trace.data.std()
        trace.data += size * (300 * share * quake * (day % 3 == 0) + 0.05 * random.normal(size=times.size)).astype("f4")
    if number == 1 and day % 2:
        stream[1].data = (1e-3 * size * random.normal(size=times.size)).astype("f4")
    gap = stream[0].stats.starttime + random.uniform(0, 80000)
    return stream.cutout(gap, gap + random.uniform(20, 4000))


@pytest.mark.slow
def test_a_year_of_gaussian_noise_from_uneven_sources_with_faults(tmp_path):
    places = np.vstack([PLACES, [[43.1, 9.2], [38.7, 12.0], [41.5, 15.3], [39.0, 8.1]]])
    gains, uneven = np.tile(GAINS, 2), lambda turn: 1 + 0.7 * np.cos(turn - 1) + 0.25 * np.cos(2 * turn)
    month_by_month(Wavefield(CRUST, places, 180, gains, uneven, kind="diffuse"), 12, tmp_path, change=troubled)
    ratios, speeds = ratio_errors(tmp_path / "zh.csv", CRUST, gains), velocity_errors(tmp_path / "paths.csv", CRUST)
    rows, paths = table(tmp_path / "zh.csv"), table(tmp_path / "paths.csv")
    stated = 100 * rows["error"] / rows["zh"], 100 * paths["error_km_s"] / paths["velocity_km_s"], np.nan
    for name, errors, own, sizes in zip(
        ("Z/H", "phase", "group"), (ratios, *speeds), (rows, paths, paths), stated, strict=True
    ):
        bias = max(abs(errors[own["period_s"] == period].mean()) for period in set(own["period_s"]))
        print(
            f"\n{name}: {errors.size} values, rms {np.sqrt(np.mean(errors**2)):.2f}%, "
            f"worst {np.abs(errors).max():.2f}%, worst mean of a period {bias:.2f}%, "
            f"{np.sqrt(np.mean((errors / sizes) ** 2)):.2f} stated errors"
        )
        assert bias < 1
    assert ratios.size == 8 * PERIODS.size and np.abs(speeds[0]).max() < 1 and speeds.shape[1] > 300


def test_swiss_pair_agrees_with_its_zero_crossings(shared, tmp_path):
    files, periods = list((shared / "data/noise_pair_swiss").glob("*.SAC")), range(8, 24)
    api.noise_correlate(files, tmp_path / "stack", units="velocity")
    zeros = table(
        api.noise_dispersion(tmp_path / "stack", tmp_path / "zeros.csv", periods_s=periods, slowest_km_s=1.5).output
    )
    outcome = noise_tensor(files, tmp_path / "tensor", units="velocity")
    assert any("as its name says" in reason for reason in outcome.left_out)
    for name in ("tensor", "stack"):
        found = table(noise_ftan(tmp_path / name, tmp_path / "paths.csv", periods_s=periods).output)
        both, first, second = np.intersect1d(found["period_s"], zeros["period_s"], return_indices=True)
        errors = 100 * (found["velocity_km_s"][first] / zeros["velocity_km_s"][second] - 1)
        print(f"\n{name}, at {both} s: {errors.round(1)}%")
        assert both.size >= 5 and np.abs(errors).max() < 3


def test_swiss_waves_are_retrograde(shared, tmp_path):
    """Synthetic records could share a wrong sign with the code. With it, Z and R would correlate negatively."""
    noise_tensor(list((shared / "data/noise_pair_swiss").glob("*.SAC")), tmp_path, units="velocity")
    rows = table(noise_ellipticity(tmp_path, tmp_path / "zh.csv").output)
    print(f"\n{rows.size} ratios, from {rows['zh'].min():.2f} to {rows['zh'].max():.2f}")
    assert rows.size > PERIODS.size and np.all((rows["error"] > 0) & (rows["error"] < 0.2 * rows["zh"]))


def test_normalising_keeps_the_microseism_out_of_long_periods():
    random, frequencies = np.random.default_rng(0), np.fft.rfftfreq(43200, 2)
    rest, microseism = random.normal(size=(2, 3, frequencies.size, 2)) @ [1, 1j]
    microseism *= 1000 * np.exp(-(((frequencies - 0.14) / 0.02) ** 2))
    quiet, loud = (shared_spectra(np.fft.irfft(own), 721)[0, :, 72:180] for own in (rest, rest + microseism))
    assert abs(np.vdot(quiet, loud)) > 0.95 * np.linalg.norm(quiet) * np.linalg.norm(loud)  # from 20 to 50 s


def test_one_station_alone_is_refused(records, tmp_path):
    with pytest.raises(api.InputError, match="Two stations within 2000 km must share an hour"):
        noise_tensor(list((records / "3").glob("*S00*")), tmp_path, units="velocity")


def test_days_stations_and_channels_may_come_in_any_order_and_twice(records, tmp_path):
    days = [records / str(day) for day in (3, 4, 8)]
    expected, expected_zz, _ = stacked(days, tmp_path / "at once")
    stacked([*days[2].glob("*S0[01]*"), *days[0].glob("*S0[01]*Z*")], tmp_path / "bits")
    found, zz, _ = stacked(days, tmp_path / "bits")
    assert found.counts.tolist() == [[72, 72]] * 6 and len(list((tmp_path / "bits/substacks").iterdir())) == len(zz[0])
    assert np.abs(found.sums - expected.sums).max() < 1e-4 * np.abs(expected.sums).max()
    # The first pair's first day was normalised without its horizontals.
    assert np.abs(zz - expected_zz)[1:].max() < 2e-3 * np.abs(zz).max()
    assert noise_tensor(days, tmp_path / "bits", units="velocity").summary["days_added"] == 0


def test_an_interrupted_tensor_goes_on(records, whole, tmp_path, monkeypatch):
    write = TensorStack._write_open

    def failing(stack):
        write(stack)
        if len(stack.days) == 7:  # a sub-stack is written, and the tensor is not
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(noise_runs, "_SECONDS_BETWEEN_SAVES", 0)
        patch.setattr(TensorStack, "_write_open", failing)
        stacked(records, tmp_path)
    (found, zz, outcome), expected = stacked(records, tmp_path), TensorStack.load(whole / "tensor")
    assert outcome.summary["days_added"] == 4 and np.array_equal(found.sums, expected.sums)
    assert np.abs(zz[5] - expected.substack_reader()(5)).max() < 2e-3 * np.abs(zz).max()
    next((tmp_path / "substacks").iterdir()).unlink()
    assert (
        "is missing or damaged" in command("noise", "ftan", tmp_path, "--output", tmp_path / "a.csv", status=2).output
    )


def test_a_dead_horizontal_leaves_zz_and_other_rates_and_formats_change_nothing(records, tmp_path):
    expected = stacked(records / "3", tmp_path / "expected")[0]
    streams = list(Wavefield(CRUST, PLACES, gains=GAINS, step=0.25).streams(3))
    streams[2][1].data *= 1e-3
    streams[3][2].data[:] = 0
    (tmp_path / "in").mkdir()
    streams[0].write(tmp_path / "in/first.mseed")
    (tmp_path / "in/stations.csv").write_text("station,latitude,longitude\nS00,40,10\n")
    for trace in sum(streams[1:], obspy.Stream()):
        trace.write(str(tmp_path / "in" / trace.id), "SAC")
    found, _, outcome = stacked(tmp_path / "in", tmp_path / "found")
    assert found.counts.tolist() == [[24, 24], *[[0, 24]] * 5]
    assert np.linalg.norm(found.sums[:, 0] - expected.sums[:, 0]) < 0.02 * np.linalg.norm(expected.sums[:, 0])
    listed = outcome.left_out_file.read_text()
    assert (
        f'XX.S02..LH1,{(START + 3 * 86400).date},"dead, or its gain' in listed
        and listed.count("counts only for ZZ") == 2
    )


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(2, 6))
def test_equal_substacks_come_back_unchanged(seed, count):
    spectrum = np.random.default_rng(seed).normal(size=(721, 2)) @ [1, 1j]
    assert phase_weighted(np.tile(spectrum, (count, 1)), 30)[30:] == pytest.approx(spectrum[30:], abs=1e-5)


def test_phase_weighting_is_that_of_the_whole_s_transform():
    random, bins = np.random.default_rng(0), np.arange(721)
    wave = exact_tensor(CRUST, 300, FREQUENCIES.clip(0.002))[0, 0] * (bins > 30)
    spectra = wave + 0.15 * random.normal(size=(12, 721, 2)) @ [1, 1j]
    expected, total = 0, 0
    for centre in bins[20::2]:
        window = np.exp(-2 * (np.pi * (bins / centre - 1)) ** 2)
        voices = np.fft.ifft(spectra * window, 1500)
        weighted = voices.mean(axis=0) * np.abs(np.exp(1j * np.angle(voices)).mean(axis=0)) ** 2
        expected, total = expected + window * np.fft.fft(weighted)[:721] / centre, total + window**2 / centre
    found, band = phase_weighted(spectra, 30), slice(60, 560)
    assert np.linalg.norm((found - expected / total)[band]) < 0.05 * np.linalg.norm(found[band])
    late = [np.abs(np.fft.irfft(own)) for own in (found, spectra.mean(axis=0))]
    assert late[0].max() / late[0][200:1200].std() > 2 * late[1].max() / late[1][200:1200].std()


def test_pure_noise_gives_nothing():
    random, lags, found = np.random.default_rng(0), Lags(3600, 721, 1800, 300e3, 500), 0
    for _ in range(40):
        noise = random.normal(size=(9, 721, 2)) @ [1, 1j]
        found += "" in zh_ratios(noise.reshape(3, 3, -1), lags, PERIODS, RatioCriteria()).reasons
        try:
            found += analyse(noise, lags, filter_frequencies(PERIODS), 10).snr.max() > 10
        except UnmeasurableError:
            continue
    assert found <= 1


@pytest.mark.parametrize(
    ("distance", "step", "side"), [(150, 0.2, "causal"), (700, 1.0, "acausal"), (380, 2.0, "folded")]
)
def test_sac_files_of_any_rate_and_side(tmp_path, distance, step, side):
    sides = {"causal": (1, 0.02), "acausal": (0.02, 1), "folded": (1, 1)}[side]
    first = {"b": 0.0 if side == "folded" else -900.3}
    write_correlation(tmp_path / "a.sac", CRUST, along_equator(distance), step, 900, sides, 0.002, kevnm="A$", **first)
    rows = table(noise_ftan(tmp_path / "a.sac", tmp_path / "a.csv").output)
    assert np.abs(velocity_errors(tmp_path / "a.csv", CRUST)[0]).max() < 0.3 and rows.size >= 7
    assert side == "folded" or set(rows["side"]) == {side}


def test_a_branch_in_doubt_is_left_out_until_a_reference_settles_it(tmp_path):
    path = write_correlation(tmp_path / "far.sac", slow := HalfSpace(2.5), along_equator(900))
    assert "branch is in doubt" in command("noise", "ftan", path, "--output", tmp_path / "a.csv", status=2).output
    command("noise", "ftan", path, "--output", tmp_path / "a.csv", "--reference", 40, 2.35)
    assert np.abs(velocity_errors(tmp_path / "a.csv", slow)).max() < 1


def test_files_of_one_pair_are_stacked_and_wrong_ones_are_named(tmp_path):
    there = along_equator(400)
    write_correlation(tmp_path / "a.sac", CRUST, there, sides=(1, 0), noise=0.003)
    write_correlation(tmp_path / "b.sac", CRUST, there[2:] + there[:2], 0.5, 1000, (0, 1), 0.003, seed=1)
    wrong = {"of two verticals": {"kcmpnm": "RZ"}, "has no evla": {"evla": -12345.0}, "lags through zero": {"b": 50.0}}
    for number, (message, header) in enumerate(wrong.items()):
        path = write_correlation(tmp_path / f"{number}.sac", CRUST, there, **header)
        with pytest.raises(api.InputError, match=message):
            noise_ftan(path, tmp_path / "paths.csv")
    outcome = noise_ftan(tmp_path, tmp_path / "paths.csv")
    assert outcome.summary["pairs"] == 1 and sum(outcome.left_out.values()) == 4
    assert (
        set(table(outcome.output)["side"]) == {"causal"}
        and np.abs(velocity_errors(outcome.output, CRUST)[0]).max() < 0.3
    )
    with pytest.raises(api.InputError, match=r"holds no tensor\.npz"):
        noise_ellipticity(tmp_path, tmp_path / "zh.csv")


def test_a_stream_gives_the_tensor_and_the_ratios_of_its_files(records, tmp_path):
    expected = noise_tensor(records / "3", tmp_path / "files", units="velocity")
    tensor = noise_tensor(obspy.read(records / "3/*"), tmp_path / "stream", units="velocity")
    assert tensor.result.equals(expected.result) and tensor.result["sums"].shape == (721, 6, 3, 3)
    written = noise_ellipticity(expected.output, tmp_path / "zh.csv", min_snr=2)
    pd.testing.assert_frame_equal(noise_ellipticity(tensor, min_snr=2).result, pd.read_csv(written.output))


def test_a_stream_of_correlations_gives_the_velocities_of_its_files(tmp_path):
    files = [write_correlation(tmp_path / f"{km}.sac", CRUST, along_equator(km), noise=0.002) for km in (200, 330)]
    stream = obspy.read(files[0])
    before = stream.copy()
    expected = pd.read_csv(noise_ftan(files, tmp_path / "paths.csv").output)
    pd.testing.assert_frame_equal(noise_ftan([stream, files[1]]).result, expected)
    assert stream == before
