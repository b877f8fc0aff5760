"""Splitting of single records, and delays across an array."""

import json

import numpy as np
import obspy
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from boxtomo import api
from boxtomo.data.station_files import parse_stations
from boxtomo.splitting import silver_chan
from boxtomo.splitting.delay_tables import read_delays

from helpers.crust_cases import coloured_noise, read_rows, write_sac
from helpers.splitting_cases import AXIS, STEP, TIMES, split_wave, write_array
from helpers.studies import command

WINDOW = slice(900, 1150)


def degrees_apart(first, second):
    return abs((first - second + 90) % 180 - 90)


@given(st.floats(-90, 90), st.floats(15, 75), st.floats(0.4, 3.5), st.sampled_from([1, -1]), st.booleans())
def test_any_split_is_undone(fast, off, delay, side, known):
    polarisation = np.radians(fast + side * off)
    motion = split_wave(polarisation, np.radians(fast), 0, delay)
    found = silver_chan.measure(motion, STEP, WINDOW, polarisation=polarisation if known else None)
    assert degrees_apart(np.degrees(found.fast), fast) < 1.5 and found.delay == pytest.approx(delay, abs=0.06)
    assert degrees_apart(*np.degrees([found.polarisation, polarisation])) < 1.5 and not found.null


@given(st.floats(-90, 90), st.sampled_from([0, 90]), st.floats(0, 3))
def test_wave_along_an_axis_is_a_null(fast, off, delay):
    assume(abs(fast) > 1e-3)
    assert silver_chan.measure(split_wave(np.radians(fast + off), np.radians(fast), 0, delay), STEP, WINDOW).null


def test_errors_cover_the_truth_and_noisy_nulls_are_flagged():
    random = np.random.default_rng(0)

    def noisy(polarisation_deg):
        motion = split_wave(np.radians(polarisation_deg), AXIS, 0, 1.2)
        return silver_chan.measure(
            motion + 0.06 * coloured_noise(random, motion.shape, STEP, (0.03, 0.2)), STEP, WINDOW
        )

    found = [noisy(70) for _ in range(100)]
    misses = np.array([((own.fast - AXIS) / own.fast_error, (own.delay - 1.2) / own.delay_error) for own in found])
    assert np.all(np.mean(np.abs(misses) < 2, axis=0) > 0.85) and np.all(misses.std(axis=0) > 0.4)
    assert np.mean([own.null for own in found]) < 0.1 and np.mean([noisy(33).null for _ in range(50)]) > 0.85


@pytest.mark.parametrize(
    ("phase", "distance", "azimuth", "turn_deg"),
    [("S", 50, 160, 95), ("SKS", 105, 75, 0), ("SKKS", 140, 340, 0), ("PKS", 138, 250, 0)],
)
def test_array_gives_both_delays_and_the_splitting_time(tmp_path, phase, distance, azimuth, turn_deg):
    truths = write_array(tmp_path / "records", phase, distance, azimuth, turn_deg=turn_deg)
    place = obspy.read(next(tmp_path.glob("records/*.S0.*")))[0].stats.sac
    (tmp_path / "records/STATIONS").write_text(f"S0 XX {place.stla} {place.stlo} 1500.0 0.0\n")
    done = api.splitting_delays(tmp_path / "records", tmp_path / "d.csv", axis_deg=33)
    found = read_delays([tmp_path / "d.csv"])
    assert found.elevations[0] == 1500 and done.left_out_file.read_text().count("has no elevation") == 9
    true = np.array([truths[name] for name in found.stations])
    assert list(found.phases) == [phase] * 10
    print(f"{phase}: splitting times within {np.abs(found.splitting - np.diff(true)[:, 0]).max():.3f} s")
    assert found.splitting == pytest.approx(true[:, 1] - true[:, 0], abs=0.05)
    assert np.column_stack([found.parallel, found.perpendicular]) == pytest.approx(true - true.mean(), abs=0.05)


def test_wave_along_the_axis_gives_one_delay_and_a_reversed_station_is_named(tmp_path):
    truths = write_array(tmp_path / "records", "SKS", 105, 36)
    for path in tmp_path.glob("records/*.S3.*"):
        (stream := obspy.read(path))[0].data *= -1
        stream.write(str(path), "SAC")
    done = api.splitting_delays(tmp_path / "records", tmp_path / "d.csv", axis_deg=33)
    found = read_delays([tmp_path / "d.csv"])
    true = np.array([truths[name][0] for name in found.stations])
    assert np.isnan([found.perpendicular, found.splitting]).all() and len(found) == 9
    assert found.parallel == pytest.approx(true - true.mean(), abs=0.05)
    assert [row["subject"][-2:] for row in read_rows(done.left_out_file) if "upside down" in row["reason"]] == ["S3"]


@pytest.mark.parametrize("method", ["eigenvalue", "transverse"])
def test_records_are_measured_about_their_phase(tmp_path, method):
    truths = write_array(tmp_path / "records", "SKS", 105, 75)
    rows = api.splitting_measure(tmp_path / "records", tmp_path / "s.csv", method=method).rows
    assert len(rows) == len(read_rows(tmp_path / "s.csv")) == 10
    for row in rows:
        if abs(delay := np.diff(truths[row["station"]]).item()) > 0.5:
            assert degrees_apart(row["fast_deg"], 33 if delay > 0 else 123) < 8 and not row["null"]
            assert row["delay_s"] == pytest.approx(abs(delay), abs=0.1)


def measured_in_window(folder, motion, end_s=99.0, names=("BHN", "BHE")):
    traces = {name: (own[end_s >= TIMES], turn, 90) for name, own, turn in zip(names, motion, (0, 90), strict=True)}
    write_sac(folder, "A", (0, 0), (1.4e9, 0, 100, 10), 1400 + TIMES[0], STEP, traces)
    window = [str(obspy.UTCDateTime(1.4e9 + 1400 + time)) for time in (-10, 6)]
    found = api.splitting_measure(folder, folder / "s.csv", window=window)
    return found.rows[0], " ".join(found.written.left_out)


def test_short_records_and_odd_names_split_alike_or_are_flagged(tmp_path):
    motion = split_wave(np.radians(75), AXIS, 0, 2)
    row, flags = measured_in_window(tmp_path / "whole", motion, 10.5, ("NORTH", "EAST"))
    assert (row["fast_deg"], row["delay_s"], flags) == (pytest.approx(33, abs=1.5), pytest.approx(2, abs=0.06), "")
    assert "stops within the longest delay" in measured_in_window(tmp_path / "short", motion, 6.5)[1]
    assert "is it dead" in measured_in_window(tmp_path / "dead", motion * [[1], [1e-3]])[1]
    assert "tried" in measured_in_window(tmp_path / "far", split_wave(np.radians(75), AXIS, -3, 3))[1]


def test_a_turned_sensor_is_flagged(tmp_path):
    write_array(tmp_path / "records", "SKS", 105, 75)
    for path in tmp_path.glob("records/*.S3.*"):
        (stream := obspy.read(path))[0].stats.sac.cmpaz += 40
        stream.write(str(path), "SAC")
    for done in (
        api.splitting_measure(tmp_path / "records", tmp_path / "s.csv").written,
        api.splitting_delays(tmp_path / "records", tmp_path / "d.csv", axis_deg=33),
    ):
        assert [row["subject"][-2:] for row in read_rows(done.left_out_file) if "turned" in row["reason"]] == ["S3"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("measure", "--window", "noon", "2014-05-13T18:00"), "Give a start and an end in UTC"),
        (("measure", "--window", "2001-01-01T00:00:00", "2001-01-01T00:00:20"), "was not recording in the window"),
        (("measure", "--phase", "PP"), "SKKS"),
        (("delays", "--phase", "S", "--output", "d.csv"), "is not 30 to 85 degrees away"),
        (("delays", "--phase", "P", "--axis-deg", 10, "--output", "d.csv"), "P waves without an axis"),
    ],
)
def test_wrong_input_gets_its_remedy(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    write_array(tmp_path / "records", "SKS", 105, 75)
    assert message in command("splitting", *words, "records", status=2).output


def test_real_records_split_as_sheba_has_them(shared):
    folder = shared / "data/sks_splitting"
    heading, *rows = map(str.split, next(folder.glob("*.sdb")).read_text().strip().splitlines())
    for sheba in (dict(zip(heading, row, strict=True)) for row in rows):
        files = sorted(folder.glob(f"{sheba['STAT']}_*"))
        stats = obspy.read(files[0])[0].stats
        window = [stats.starttime - float(stats.sac.b) + float(sheba[key]) for key in ("WBEG", "WEND")]
        found = json.loads(command("splitting", "measure", *files, "--window", *window, "--json").stdout)
        print(sheba["STAT"], found["fast_deg"], found["delay_s"], "against", sheba["FAST"], sheba["TLAG"])
        assert found["null"] == (float(sheba["Q"]) < 0)
        if not found["null"]:
            assert degrees_apart(found["fast_deg"], float(sheba["FAST"])) < 5
            assert found["delay_s"] == pytest.approx(float(sheba["TLAG"]), abs=0.1)
    assert len(rows) == 8


def test_real_p_times_are_those_of_aimbat(shared, tmp_path):
    folder = shared / "data/izu2012_socal"
    theirs = dict(line.split()[:2] for line in next(folder.glob("*.mcp")).read_text().splitlines() if "BHZ" in line)
    api.splitting_delays(folder, tmp_path / "p.csv", phases="P")
    apart = [row["arrival_s"] - float(theirs[row["station"]]) for row in read_rows(tmp_path / "p.csv")]
    print(f"{np.std(apart):.3f} s rms")
    assert len(apart) == 11 and np.std(apart) < 0.1


@pytest.mark.parametrize(("heading", "metres"), [("Elevation (m)", 12.5), ("Elevation (km)", None), ("note", None)])
def test_elevations_are_taken_only_in_metres(heading, metres):
    assert parse_stations("a.csv", f"station,latitude,longitude,{heading}\nA,1,2,12.5\n")[0].elevation == metres
