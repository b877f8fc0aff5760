"""Events in the box, heard at stations outside it."""

from dataclasses import replace

import numpy as np
import pytest

from boxtomo import api
from boxtomo.data.band import Sampling
from boxtomo.data.stations import Station
from boxtomo.earth.box import Box
from boxtomo.support.errors import InputError
from boxtomo.workflow.simulation import simulate_runs
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.terms.observations import wanted_far_stations

from helpers.mineos import CARD, CUTS, Case, error_percent
from helpers.small_study import stamps
from helpers.studies import command, make_study, mineos_errors, read_seismograms
from helpers.synthetic import Synthetic, around, blob, events_at, station_ring

BOX = Box(40, -105, 10, 10, 300)


def test_simulate_matches_the_modes_outside_the_box(tmp_path):
    """No station lies in the box, and each one's traces last until its own surface waves have passed."""
    stations = [Station("FA.NEAR", *around(BOX, 36, 100)), Station("FA.FAR", *around(BOX, 75, 220), 300.0)]
    config = {"box": vars(BOX), "band": {"periods_s": [150, 190, 300, 400]}, "outside": {"gravity": "cowling"}}
    config["mesh"] = {"points_per_wavelength": 8, "absorbing_elements": 2, "core_reflections": False}
    edge = Station("FA.EDGE", *around(BOX, 9, 0))
    study = Synthetic(config, events_at([around(BOX, 3, 50)]), [*stations, edge]).true_study(tmp_path)
    assert "are left out: FA.EDGE" in command("simulate", tmp_path, "--output", tmp_path / "out").stderr
    streams, centroid = read_seismograms(tmp_path / "out/e0.h5", stations)
    for station, stream in zip(stations, streams, strict=True):
        stats = stream[0].stats
        sampling = Sampling(stats.starttime - centroid, stats.delta, stats.npts)
        assert sampling.end == pytest.approx(study.domain.duration(study.events[0], station.point), abs=stats.delta)
        expected = study.domain.outside.seismograms(study.events[0], [station], sampling)
        assert error_percent(np.array([[trace.data for trace in stream]]), expected).max() < 3
    assert api.clean(tmp_path, mirrors=True).freed_bytes == {}
    with pytest.raises(InputError, match="compared at stations in the box"):
        api.verify(tmp_path)


@pytest.mark.slow
def test_station_outside_the_box_against_mineos(tmp_path):
    """The teleseismic case, with the box around its event."""
    case = Case(CUTS, "T")
    place = f"latitude: {case.event.latitude + 1}, longitude: {case.event.longitude - 2}"
    config = f"box: {{{place}, width_deg: 8, height_deg: 8, depth_km: 400}}\nmodel: {{reference: '{CARD}'}}\n"
    make_study(tmp_path, config + "duration_s: 3200\noutside: {gravity: cowling}", [case.event], case.stations)
    (path,) = api.simulate(tmp_path, tmp_path / "out")
    errors = mineos_errors(path, case, "displacement_cowling", 3200)
    print(f"\noutside the box, against Mineos, Z, N, E: {errors.round(2)} %")
    assert errors.max() < 3


@pytest.mark.slow
def test_station_outside_the_box_against_a_larger_box(tmp_path):
    config = {"box": vars(BOX), "band": {"periods_s": [60, 75, 200, 300]}, "duration_s": 850, "mesh": {}}
    config["outside"] = {"gravity": "cowling"}
    truth = {"vs": blob(0, 0, 2.5, -0.08), "xi": blob(1, 1, 2, 0.05), "gc": blob(-1, 0, 2, 0.04)}
    case = Synthetic(config, events_at([around(BOX, 4, 250)]), station_ring(BOX, 4, 14.8), truth)
    small, sampling = case.true_study(tmp_path), Sampling.spanning(0, 850, 5)
    box = small.config.box.model_copy(update={"width_deg": 28, "height_deg": 28, "depth_km": 1000})
    large = OpenStudy(tmp_path, small.config.model_copy(update={"box": box}))
    assert small.far_stations == large.box_stations == case.stations

    def seismograms(study, model):
        model = replace(model, terrain=None)
        return next(simulate_runs(study, model, study.runs(case.events), case.stations, lambda _: sampling, "", True))[
            1
        ]

    found, expected = (seismograms(study, small.starting_model) for study in (small, large))
    errors, effect = (
        error_percent(own, expected)
        for own in (found, small.outside.seismograms(case.events[0], case.stations, sampling, True))
    )
    print(f"\noutside the box, against a larger one, Z, N, E: {errors.round(2)} %; anomaly's effect {effect.round()} %")
    assert errors.max() < 3 and effect.min() > 15


def test_stations_outside_the_box_come_and_go(tmp_path):
    """Without duration_s, an event's records last until its waves have passed the stations that recorded it."""
    config = {"box": vars(Box(40, -105, 26, 26, 300)), "band": {"periods_s": [200, 250, 400, 500]}}
    near, far, silent = station_ring(BOX, 3, 11, "XX"), *(station_ring(BOX, 1, d, f"F{d}") for d in (60, 120))
    case = Synthetic(config, events_at([around(BOX, 11, 200)]), near + far, {"vs": blob(0, 0, 5, -0.03)})
    folder = case.study(tmp_path / "study", case.write_records(tmp_path / "true"))

    def first_iteration(**outside):
        (folder / "boxtomo.yaml").write_text(case.text(outside=outside))
        return api.run(folder, iterations=0)["iterations"][0]

    heard = first_iteration()
    assert first_iteration(stations=False)["wavepackets"] < heard["wavepackets"]
    before = stamps(folder)
    (tmp_path / "STATIONS").write_text(f"S0 F120 {silent[0].latitude} {silent[0].longitude} 0 0\n")
    api.add(folder, [tmp_path / "STATIONS"])
    assert first_iteration()["misfit"] == heard["misfit"] and stamps(folder) == before
    study = OpenStudy(folder)
    assert wanted_far_stations(study, study.runs(study.events)) == set(far) < set(study.far_stations)
