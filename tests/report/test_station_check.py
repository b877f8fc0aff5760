"""A station's errors, from its records to stations.csv, `check`, the report and the notebook."""

import csv
from pathlib import Path

import numpy as np
import pytest

import boxtomo
from boxtomo import api
from boxtomo.report import site
from boxtomo.workflow.terms import observations

from helpers.small_study import configured, restarted

STEP = 150 / 8


def stations_finding(study):
    return next(finding for finding in api.check(study).findings if finding.name == "stations")


def test_sound_stations_are_estimated_and_not_flagged(finished):
    result = stations_finding(finished)
    assert not result.flag and min(result.figures["estimated"].values()) >= 5
    assert boxtomo.Study(finished).stations().rotation_deg.abs().max() < 3


def test_a_wrong_station_is_found_and_its_exclusion_clears_the_flag(finished, tmp_path, monkeypatch):
    process = observations.process_station

    def faulty(records, channels, station, *arguments):
        """XX.<b> has a gain of 1.5, horizontals that point 20 degrees clockwise, and a clock two samples late."""
        result = process(records, channels, station, *arguments)
        if station.name == "XX.<b>":
            vertical, along, across = 1.5 * np.roll(result.acceleration, 2, axis=-1)
            horizontal = (along + 1j * across) * np.exp(-1j * np.radians(20))
            result.acceleration[:] = vertical, horizontal.real, horizontal.imag
        return result

    monkeypatch.setattr(observations, "process_station", faulty)
    study = restarted(finished, tmp_path, keep=("modes", "mirrors", "models"))
    folder = Path(api.run(study, iterations=0)["folder"])
    frame = boxtomo.Study(study).stations().set_index("station")
    row = frame.loc["XX.<b>"]
    assert (row.vertical_gain, row.horizontal_gain) == pytest.approx((1.5, 1.5), rel=0.1)
    assert row.rotation_deg == pytest.approx(20, abs=3) and row.clock_s == pytest.approx(2 * STEP, abs=5)
    with (folder / "stations.csv").open() as stream:
        written = {line["station"]: line for line in csv.DictReader(stream)}
    assert list(written) == list(frame.index) and float(written["XX.<b>"]["clock_s"]) == row.clock_s

    (folder / "stations.csv").unlink()  # it is not read back
    result = stations_finding(study)
    assert result.flag and result.figures["problems"] == {"XX.<b>": ["gain", "rotation", "clock"]}
    assert "s late" in result.text and "exclude.stations" in result.remedy
    monkeypatch.setattr(site, "_write_figures", lambda *_: [])
    page = api.report(study).read_text()
    assert "1 of 9 with a problem" in page and "gain, rotation, clock" in page and "<b>" not in page

    api.run(configured(study, "iterations: 0", "exclude: {stations: 'XX.<b>'}"))
    assert not stations_finding(study).flag
