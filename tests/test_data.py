import gzip
from dataclasses import replace

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mineos import BAND
from obspy.core.inventory import Response

from boxtomo.data import asdf
from boxtomo.data.band import Sampling
from boxtomo.data.event_files import parse_cmtsolution
from boxtomo.data.events import Event
from boxtomo.data.formats import read_file
from boxtomo.data.processing import process_station
from boxtomo.data.records import Record
from boxtomo.data.station_files import to_inventory
from boxtomo.data.stations import Station
from boxtomo.support.errors import InputError
from boxtomo.support.files import write_csv

CMT = """ PDEW2022  3  4  5  6  7.50 -31.5700  -71.6700  22.4 0.0 7.0 SOMEWHERE: A COAST
event name:     202203040506A
time shift:     49.5000
half duration:   8.0000
latitude:      -31.1300
longitude:     -72.0900
depth:          17.3500
Mrr:       1.950000e+26
Mtt:      -4.360000e+24
Mpp:      -1.910000e+26
Mrt:       7.420000e+25
Mrp:      -2.480000e+26
Mtp:       9.420000e+24
"""


@given(
    st.sampled_from([" PDEW", "PDE ", " MLI ", "PDEQ ", "SWEQ", ""]),
    st.sampled_from(["\n", "\n\n", "  \n"]),
    st.integers(1, 3),
)
def test_cmtsolution_dialects(code, line_end, copies):
    events = parse_cmtsolution("f", (code + CMT[5:]).replace("\n", line_end) * copies)
    assert len(events) == copies
    assert obspy.UTCDateTime(events[-1].time) == obspy.UTCDateTime("2022-03-04T05:06:57")
    assert (events[0].depth, events[0].half_duration, events[0].moment_tensor[4]) == pytest.approx((17350, 8, -2.48e19))


@given(st.integers(0, len(CMT)), st.text(max_size=5))
def test_damaged_cmtsolution_is_read_or_refused(place, text):
    try:
        assert len(parse_cmtsolution("file", CMT[:place] + text + CMT[place + 3 :])) == 1
    except InputError as error:
        assert str(error).startswith("file, line")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CMT.replace("e+2", "e+1"), "Give moments in dyne cm"),
        (CMT.replace("17.3500", "17350"), "17350 km deep"),
        (CMT.replace("17.3500", "17,35"), "line 7: '17,35' is not a number"),
        (CMT.replace("Mtp:       9.420000e+24\n", ""), "no mtp line"),
        ("A XX 1.0 2.0 0 0\nB XX 1.0 2.0\n", "line 2: expected station"),
        ("A XX 100.0 20.0 0 0\n", "swapped"),
        ("", "is empty"),
        ("Some notes.\n", "no format that boxtomo reads"),
    ],
)
def test_bad_files_say_what_is_wrong(tmp_path, text, message):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=message):
        read_file(tmp_path / "file")


def test_compressed_windows_text_reads_alike(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(CMT.replace("\n", "\r\n").encode("utf-16")))
    assert read_file(tmp_path / "a.gz").events == parse_cmtsolution("f", CMT)


def test_csv_keeps_text_as_text(tmp_path):
    write_csv(tmp_path / "a.csv", ["name", "x"], [["=1+1", -2.5]])
    assert (tmp_path / "a.csv").read_text() == "name,x\n'=1+1,-2.5\n"


@given(st.floats(30, 500), st.floats(-50, 50), st.sampled_from([0.7, 2.0, 5.0]))
def test_band_passes_a_sine_with_its_gain_and_no_delay(period, start, step):
    source, target = Sampling.spanning(start - 2e4, 2e4, step), Sampling(-100.3, 4.0, 50)
    found = BAND.filter(np.cos(2 * np.pi * source.times / period), source, target)
    gain = np.sin(np.pi / 2 * np.interp(1 / period, [1 / 400, 1 / 250, 1 / 53, 1 / 40], [0, 1, 1, 0])) ** 2
    assert found == pytest.approx(gain * np.cos(2 * np.pi * target.times / period), abs=2e-3)


EVENT = Event("e", 1e9, 0.0, 0.0, 1e4, (1e18, -1e18, 0, 0, 0, 0))
STATION = Station("XX.A", 0.0, 40.0)  # L is east, and T is south
TARGET = Sampling.spanning(0, 2500, 5.0)


def ground(times, derivative):
    """Z, N, E wavelets well inside the band, and their exact derivatives."""
    rate, age = -2 / 300.0**2, times - np.array([[1100], [1200], [1300]])
    slope = rate * age + 2j * np.pi / 100
    return 1e-5 * np.real([1, slope, slope**2 + rate][derivative] * np.exp(rate * age**2 / 2 + 2j * np.pi * age / 100))


EXPECTED = ground(TARGET.times, 2)[[0, 2, 1]] * [[1], [1], [-1]]


def record(channel, samples, units, start=-300.37, **notes):
    header = {"network": "XX", "station": "A", "channel": channel, "starttime": obspy.UTCDateTime(1e9 + start)}
    return Record(obspy.Trace(np.array(samples), header), units, **notes)


def processed(records, inventory=None):
    return process_station(records, inventory or obspy.Inventory(), STATION, EVENT, BAND, TARGET)


def assert_matches(found, expected):
    assert np.abs(found - expected).max() < 5e-3 * np.abs(expected).max()


TIMES = np.arange(3300) - 300.37


@pytest.mark.parametrize(("derivative", "units"), list(enumerate(["displacement", "velocity", "acceleration"])))
def test_ground_motion_becomes_acceleration_on_z_l_t(derivative, units):
    records = [
        record(f"LH{c}", motion + 1e-3, units) for c, motion in zip("ZNE", ground(TIMES, derivative), strict=True)
    ]
    assert_matches(processed(records).acceleration, EXPECTED)


def test_response_is_removed_and_true_azimuths_are_used():
    poles, inventory, records = [-0.037 + 0.037j, -0.037 - 0.037j], to_inventory(STATION, ["LHZ", "LHN", "LHE"]), []
    s = 2j * np.pi * np.fft.rfftfreq(TIMES.size)
    up, north, east = np.fft.irfft(np.fft.rfft(ground(TIMES, 1)) * 1e9 * s**2 / (s - poles[0]) / (s - poles[1]))
    for channel, azimuth, dip in zip(inventory[0][0], (0, 238, 140), (90, 0, 0), strict=True):
        channel.azimuth, channel.dip = azimuth, dip
        channel.response = Response.from_paz([0, 0], poles, 1e9, input_units="M/S", output_units="COUNTS")
        counts = -up if dip else north * np.cos(np.radians(azimuth)) + east * np.sin(np.radians(azimuth))
        records.append(record(channel.code, counts, "counts"))
    assert_matches(processed(records, inventory).acceleration, EXPECTED)


def test_missing_dead_and_broken_channels_are_reported():
    up, north, _ = ground(TIMES, 0)
    pieces = [record("LHZ", up[:1400], "displacement"), record("LHZ", up[1402:], "displacement", TIMES[1402])]
    found = processed(
        [
            *pieces,
            record("LH1", north, "displacement", direction=(30, 0)),
            record("LH2", 0 * up, "displacement", direction=(120, 0)),
        ]
    )
    assert_matches(found.acceleration[0], EXPECTED[0])
    assert np.isnan(found.acceleration[1:]).all()
    assert "LH2: dead" in found.problems[0] and "two horizontal" in found.problems[1]

    found = processed([record("LHZ", up[:2400], "displacement"), record("LHZ", up[2500:], "displacement", TIMES[2500])])
    assert "has gaps" in found.problems[0] and np.isnan(found.acceleration[0, -1])
    assert "no response" in processed([record("LHZ", up, "counts")]).problems[0]


def test_our_own_seismograms_are_not_filtered_twice(tmp_path):
    sampling, pulse = Sampling.spanning(-400, 2900, 1.0), np.zeros((1, 3, 3301))
    pulse[..., 1600] = 1e-4
    event = replace(EVENT, half_duration=3.0)
    asdf.write_seismograms(tmp_path / "e.h5", event, [STATION], BAND.filter(pulse, sampling, sampling), sampling, BAND)
    contents = read_file(tmp_path / "e.h5")
    assert (contents.events, contents.stations) == ([event], [STATION])
    expected = BAND.filter(pulse[0, 0], sampling, TARGET, lambda f: -((2 * np.pi * f) ** 2))
    assert_matches(processed(contents.records, contents.inventory).acceleration[0], expected)


def test_catalogue_formats_agree(shared):
    folder = shared / "data/okhotsk2013_usarray"
    (ndk,), (quakeml,) = (read_file(folder / name).events for name in ("event.ndk", "quake.xml"))
    assert ndk.magnitude == pytest.approx(8.3, abs=0.05) and ndk.depth == pytest.approx(611e3)
    assert quakeml.magnitude == pytest.approx(ndk.magnitude, abs=0.05) and abs(quakeml.time - ndk.time) < 1
    assert quakeml.name == ndk.name
    with pytest.raises(InputError, match="dyne cm"):
        read_file(shared / "data/na_events_stations/teleseismic_cmt/D08MNIQA.CMT")
