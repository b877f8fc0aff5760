"""Receiver functions and their H-kappa stacks."""

import gzip
import json

import numpy as np
import obspy
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.io.sac import SACTrace

from boxtomo import api
from boxtomo.crust.h_kappa import stacked
from boxtomo.crust.receiver_files import ReceiverFunction
from boxtomo.crust.receiver_functions import RECORD, deconvolved
from boxtomo.crust.settings import Deconvolution, HKappaSearch
from boxtomo.data.band import Sampling

from helpers.crust_cases import read_rows, write_p_records
from helpers.studies import command

ONE_LAYER = np.array([[34e3, 6300, 6300 / 1.8, 2750], [0, 8100, 4500, 3330]])
LAGS = Sampling.spanning(-10, 60, 0.1)


def pulses(times, delays, sizes, gaussian=2.5):
    return np.exp(-((gaussian * (times[:, None] - delays)) ** 2)) @ sizes


def moho_pulses(thickness, ratio, slowness):
    p, s = (np.sqrt((scale / 6300) ** 2 - slowness**2) for scale in (1, ratio))
    return pulses(LAGS.times, thickness * np.array([0, s - p, s + p, 2 * s]), [0.4, 0.15, 0.07, -0.06])


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("p") / "records"
    write_p_records(folder, "ONE", (45.0, 179.0), ONE_LAYER, 9, 0.02)
    return folder


@given(st.lists(st.floats(-0.3, 0.3), min_size=3, max_size=3), st.floats(3, 20))
def test_deconvolution_gives_back_the_crusts_pulses(echoes, delay):
    sampling, crust = Sampling.spanning(*RECORD, 0.1), (np.array([0, delay]), np.array([0.4, 0.15]))
    source = np.array([0, 1.3, 4, 7.1]), np.array([1, *echoes])
    up = pulses(sampling.times, *source, 8)
    radial = pulses(sampling.times, np.add.outer(source[0], crust[0]).ravel(), np.outer(source[1], crust[1]).ravel(), 8)
    found = deconvolved(np.array([up, radial, 0 * up]), sampling, -25, Deconvolution(rotation="zrt", water_level=1e-6))
    assert found.samples[0] == pytest.approx(pulses(found.sampling.times, *crust), abs=2e-3)
    assert found.rejection(2.5) is None


@settings(max_examples=15)
@given(st.floats(22e3, 58e3), st.floats(1.6, 2.0), st.booleans())
def test_stack_finds_any_crust(thickness, ratio, coherence):
    functions = [ReceiverFunction("A.B", "radial", moho_pulses(thickness, ratio, p), LAGS, p) for p in (4.5e-5, 7.5e-5)]
    found = stacked(functions, HKappaSearch(coherence=coherence)).peaks[0]
    # Near the thin end of the search, the weights of coherence raise Vp/Vs.
    bound = 0.025 if coherence and thickness < 26e3 else 0.012
    assert found[0] == pytest.approx(thickness, abs=350) and found[1] == pytest.approx(ratio, abs=bound)


def test_bootstrap_errors_are_the_scatter_of_the_peak():
    random, slownesses, found = np.random.default_rng(0), np.linspace(4.5e-5, 7.5e-5, 16), []
    for _ in range(20):
        noise = [pulses(LAGS.times, random.uniform(0, 30, 40), random.normal(0, 0.04, 40)) for _ in slownesses]
        functions = [
            ReceiverFunction("A.B", "radial", moho_pulses(35e3, 1.75, p) + own, LAGS, p)
            for p, own in zip(slownesses, noise, strict=True)
        ]
        found.append(stacked(functions, HKappaSearch(thickness_km=(31, 39), vp_vs=(1.65, 1.85))))
    ratios = np.mean([own.errors for own in found], axis=0) / np.std([own.peaks[0] for own in found], axis=0)
    assert np.all((ratios > 0.6) & (ratios < 1.7))


@pytest.mark.parametrize("rotation", ["psv", "zrt"])
def test_records_give_the_crust(records, tmp_path, rotation):
    done = api.receiver_compute(records, tmp_path / "rf", rotation=rotation)
    assert done.summary["receiver_functions"] == 9 and done.summary["stacked_p_waves"] >= 7
    direct = np.mean([trace.data[100] for trace in obspy.read(str(tmp_path / "rf/XX.ONE/*.RF[QR].sac"))])
    assert direct == pytest.approx(0 if rotation == "psv" else np.tan(2 * np.arcsin(3500 * 6e-5)), abs=0.07)
    found = json.loads(command("receiver", "hk", tmp_path / "rf", "--json", "--output", tmp_path / "hk.csv").stdout)
    assert found["thickness_km"] == pytest.approx(34, abs=0.5) and found["vp_vs"] == pytest.approx(1.8, abs=0.02)
    assert read_rows(tmp_path / "hk.csv") == [found] and found["longitude"] == 179


def test_bad_records_are_left_out_with_their_reasons(records, tmp_path):
    random, events = np.random.default_rng(0), sorted({path.name.split(".")[0] for path in records.iterdir()})
    for path in records.iterdir():
        sac, event = SACTrace.read(str(path)), events.index(path.name.split(".")[0])
        if event == 0:
            sac.data += random.normal(0, 2, sac.npts).astype("f4")
        if event == 1 and sac.kcmpnm == "BHZ":
            sac.data *= -1
        if event == 2 and sac.kcmpnm != "BHZ":
            sac.data += 0.8 * np.roll(sac.data, 90) - 0.8 * np.roll(sac.data, 150)
        if event != 3 or sac.kcmpnm != "BH2":
            sac.write(str(tmp_path / path.name))
    done = api.receiver_compute(tmp_path, tmp_path / "rf")
    reasons = [row["reason"] for row in sorted(read_rows(done.left_out_file), key=lambda row: row["subject"])]
    assert done.summary["receiver_functions"] == 5
    assert all(part in reason for part, reason in zip(("noise", "reversed", "unlike", "three"), reasons, strict=True))
    assert api.receiver_compute(tmp_path, tmp_path / "rf", keep_all=True).summary["receiver_functions"] == 8
    api.receiver_compute(tmp_path, tmp_path / "rf")
    assert len(list(tmp_path.glob("rf/*/*.RFQ.sac"))) == 5
    with pytest.raises(api.InputError, match=r"XX\.ONE and 8 more: .*want of three"):
        api.receiver_compute(list(tmp_path.glob("*.BH[Z1].sac")), tmp_path / "rf")
    with pytest.raises(api.InputError, match="keeps its earlier files"):
        api.receiver_compute(list(tmp_path.glob(f"{events[0]}.*")), tmp_path / "rf")
    assert len(list(tmp_path.glob("rf/*/*.RFQ.sac"))) == 5


@pytest.mark.parametrize(("thickness", "vs"), [(300, 500), (600, 600), (1000, 1000)])
def test_soft_ground_is_not_taken_for_a_reversed_channel(tmp_path, thickness, vs):
    column = np.vstack([[thickness, 1400 + vs, vs, 2000], ONE_LAYER])
    write_p_records(tmp_path / "records", "SOFT", (45.0, 9.0), column, 6, 0.02)
    done = api.receiver_compute(tmp_path / "records", tmp_path / "rf")
    assert not any("reversed" in reason for reason in done.left_out)
    assert done.summary["stacked_p_waves"] >= 4 and done.summary["receiver_functions"] >= 4
    for path in tmp_path.glob("records/*BHZ*"):
        (sac := SACTrace.read(str(path))).data *= -1
        sac.write(str(path))
    with pytest.raises(api.InputError, match=r"and 5 more: .*reversed"):
        api.receiver_compute(tmp_path / "records", tmp_path / "rf")


def test_a_moho_beneath_the_search_stays_in_doubt_on_its_way_to_the_grid(tmp_path):
    for slowness in (0.045, 0.06, 0.075):
        samples = moho_pulses(75e3, 1.75, slowness / 1e3).astype("f4")
        sac = SACTrace(data=samples, delta=0.1, b=-10, kstnm="A", stla=30, stlo=90, user0=slowness)
        sac.write(str(tmp_path / f"{slowness}.sac"))
    assert "too faint" in api.receiver_hk(tmp_path, tmp_path / "hk.csv").rows[0]["doubt"]
    assert "too faint" in command("crust", "assemble", tmp_path / "hk.csv", "--output", tmp_path / "c.nc").output
    (row,) = api.receiver_hk(tmp_path, thickness_km=(40, 90)).rows
    assert (row["thickness_km"], row["doubt"]) == (75, None)


def write_function(path, slowness, onset=0.0, byteorder="little", **headers):
    samples = moho_pulses(30e3, 1.75, slowness / 1e3).astype("f4")
    SACTrace(data=samples, delta=0.1, b=onset - 10, kstnm="A", **headers).write(str(path), byteorder=byteorder)


@pytest.mark.parametrize(
    "headers",
    [
        lambda p: {"user0": p},
        lambda p: {"user0": 2.5, "user2": p, "a": 40.0, "onset": 40.0, "byteorder": "big"},
        lambda p: {"kuser0": "rf", "user0": 20.0, "user1": 111.195 * p, "a": 10.0, "onset": 10.0},
        lambda p: {"user4": p, "kcmpnm": "BHR", "user0": 0.05, "kuser0": "water"},
    ],
)
def test_other_programs_headers_are_understood(tmp_path, headers):
    for slowness in (0.045, 0.075):
        write_function(tmp_path / f"{slowness}", slowness, **headers(slowness))
    (tmp_path / "copy.gz").write_bytes(gzip.compress((tmp_path / "0.045").read_bytes()))
    (row,) = api.receiver_hk(tmp_path).rows
    assert (row["thickness_km"], row["vp_vs"], row["receiver_functions"]) == (30, 1.75, 2)


@pytest.mark.parametrize(
    ("headers", "options", "message"),
    [
        ({}, (), "has no ray parameter"),
        ({"user0": 0.06, "onset": 10.0}, (), "does not say where its P wave is"),
        ({"user0": 0.06, "kcmpnm": "BHT"}, (), "is a transverse component"),
        ({"user0": 0.06}, ("--vp-km-s", 6300), "Use a value from 1.5 to 8.5"),
        ({"user0": 0.06}, ("--thickness-km", 60, 20), "the lower first"),
    ],
)
def test_wrong_input_gets_its_remedy(tmp_path, headers, options, message):
    write_function(tmp_path / "a.sac", 0.06, **headers)
    assert message in command("receiver", "hk", tmp_path / "a.sac", *options, status=2).output


def test_real_stations_have_their_published_crusts(shared):
    folder = shared / "data/receiver_functions"
    (row,) = api.receiver_hk(folder / "TA.Z16A/ears").rows
    print(row)
    assert row["thickness_km"] == pytest.approx(27, abs=2)
    for coherence in (True, False):
        (row,) = api.receiver_hk(list(folder.glob("KUL/*.ri")), weights=(0.7, 0.2, 0.1), coherence=coherence).rows
        print(row)
        assert row["thickness_km"] == pytest.approx(31, abs=0.5) and row["vp_vs"] == pytest.approx(1.74, abs=0.02)


def test_real_records_give_the_receiver_function_of_ears(shared, tmp_path):
    folder = shared / "data/receiver_functions/TA.Z16A"
    api.receiver_compute(folder / "2008_08_19_16_30_13", tmp_path, rotation="zrt")
    times = np.arange(-5, 25, 0.1)
    ours, theirs = (
        np.mean(
            [np.interp(times, t.times() + t.stats.sac.b - t.stats.sac.a, t.data) for t in obspy.read(str(files))], 0
        )
        for files in (tmp_path / "*/*.RFR.sac", folder / "ears/2008_232_16_30_13.itr.gz")
    )
    assert np.corrcoef(ours, theirs)[0, 1] > 0.85


def test_a_stream_gives_the_receiver_functions_and_the_crust_of_its_files(records, tmp_path):
    stream = obspy.read(records / "*")
    before = stream.copy()
    functions = api.receiver_compute(stream, least_snr=3)
    written = api.receiver_compute(records, tmp_path / "rf", min_snr=3)
    assert stream == before and functions.figure is None and functions.result == written.result
    assert len(functions.result) == len(list(tmp_path.glob("rf/*/*.sac"))) == 20
    table = api.receiver_hk(written, tmp_path / "hk.csv").written.output
    pd.testing.assert_frame_equal(api.receiver_hk(functions).result, pd.read_csv(table))


def test_a_catalogue_and_an_inventory_stand_in_for_sac_headers(records):
    stream = obspy.read(min(records.glob("*BHZ.sac")).with_suffix("").with_suffix(".BH?.sac"))
    expected = api.receiver_compute(stream).result
    headers = [trace.stats.pop("sac") for trace in stream]
    epicentre = {"latitude": headers[0].evla, "longitude": headers[0].evlo, "depth": 30e3}
    origin = obspy.core.event.Origin(time=stream[0].stats.starttime - float(headers[0].b), **epicentre)
    channels = [
        obspy.core.inventory.Channel(sac.kcmpnm, "", 45, 179, 0, 0, azimuth=sac.cmpaz, dip=sac.cmpinc - 90)
        for sac in headers
    ]
    network = obspy.core.inventory.Network("XX", [obspy.core.inventory.Station("ONE", 45, 179, 0, channels)])
    catalogue = obspy.Catalog([obspy.core.event.Event(origins=[origin])])
    functions = api.receiver_compute([stream, obspy.Inventory([network]), catalogue]).result
    assert functions[0].data == pytest.approx(expected[0].data, abs=1e-4)


@pytest.mark.parametrize("pattern", ["KUL/*.ri", "TA.Z16A/ears/*.itr.gz"])
def test_other_programs_files_give_the_same_crust_when_obspy_reads_them(shared, pattern):
    folder = shared / "data/receiver_functions"
    assert api.receiver_hk(obspy.read(folder / pattern)).rows == api.receiver_hk(folder.glob(pattern)).rows
