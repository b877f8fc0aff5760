"""`boxtomo check`, on stored results that are edited to go wrong in one way each; and the refusal of an update."""

import json
import shutil
from dataclasses import asdict
from unittest.mock import Mock

import numpy as np
import pytest

import boxtomo
from boxtomo import api
from boxtomo.api.opening import executor_for
from boxtomo.measure.delays import ArrivalDelays, lag
from boxtomo.report.checks.sampling import crossed_cells, direction_spread_deg
from boxtomo.support.files import read_arrays, write_arrays
from boxtomo.workflow import loop
from boxtomo.workflow.appraisal import appraise
from boxtomo.workflow.history import History
from boxtomo.workflow.store.models import write_model
from boxtomo.workflow.stored_checks import write_appraisal
from boxtomo.workflow.terms import observations

from helpers.small_study import ODD, configured, restarted, stamps
from helpers.studies import command


def finding(study, name, **options):
    result = api.check(study, **options)
    (chosen,) = (each for each in result.findings if each.name == name)
    assert chosen.flag == (name in result.flags)
    assert not chosen.flag or (chosen.remedy and chosen.consequence in result.verdict)
    return chosen


def edit_summary(study, iteration, change):
    path = History.latest(study).iterations.path(iteration, "summary")
    summary = json.loads(path.read_text())
    change(summary)
    path.write_text(json.dumps(summary))


def delay_stored_records(study, iteration, samples):
    """Makes each packet's record its synthetic, later by `samples(centre of the packet in s)`."""
    history = History.latest(study)
    tables, traces = history.tables(iteration)
    for row, pair in zip(tables["wavepackets"], traces, strict=True):
        if times := np.arange(pair.shape[1]).tolist():
            shift = samples((row["start_s"] + row["end_s"]) / 2)
            pair[0] = np.interp(np.subtract(times, shift), times, pair[1], 0, 0)
    path = history.iterations.path(iteration, "waveforms")
    write_arrays(path, **read_arrays(path) | {"samples": np.concatenate(traces, axis=1)})


def test_a_sound_inversion_is_flagged_only_for_its_few_events_and_nothing_is_written(finished):
    before = stamps(finished, "**/*")
    result = api.check(finished)
    assert stamps(finished, "**/*") == before
    assert (result.branch, result.iteration, result.flags) == ("main", 1, ("amount_of_data",))
    assert finding(finished, "amount_of_data").figures["too_few"] == ["events"]
    assert "inversion.hold_out" in finding(finished, "held_out").remedy
    assert json.loads(command("check", finished, "--json").stdout) == json.loads(json.dumps(asdict(result)))
    assert boxtomo.Study(finished).check() == result
    assert "This is the starting model" in api.check(finished, iteration=0).verdict
    assert "has no iteration 2" in command("check", finished, "--iteration", 2, status=2).stderr


def test_run_ends_with_the_check_and_needs_no_earlier_iteration_for_it(copy, tmp_path):
    text = command("check", copy).stdout
    assert "FLAG  Amount of data" in text and command("run", copy).stdout.endswith(text)
    shutil.rmtree(History.latest(copy).iterations.path(0, "folder"))
    assert api.check(copy).flags == ("amount_of_data",)
    assert "is missing" in command("check", copy, "--iteration", 0, status=2).stderr
    assert "nothing is measured yet" in command("check", restarted(copy, tmp_path / "new"), status=2).stderr


@pytest.mark.parametrize(("change", "words"), [({"misfit": 1.1}, "flat line"), ({"wavepackets": 3}, "minority")])
def test_a_poor_fit_is_flagged(copy, change, words):
    edit_summary(copy, 1, lambda summary: summary.update(change))
    assert words in finding(copy, "fit").consequence and not finding(copy, "fit", iteration=0).flag


@pytest.mark.parametrize(("first", "last", "flag"), [(0.6, 0.5, False), (0.6, 0.7, True), (1.3, 1.2, True)])
def test_the_fit_before_calibration_must_not_worsen_or_be_that_of_a_flat_line(copy, first, last, flag):
    edit_summary(copy, 0, lambda summary: summary["before_calibration"].update(misfit=first))
    edit_summary(copy, 1, lambda summary: summary["before_calibration"].update(misfit=last))
    result = finding(copy, "calibration")
    assert result.flag == flag and (result.figures["first_before"], result.figures["before"]) == (first, last)
    assert result.figures["after"] == pytest.approx(api.status(copy)["iterations"][1]["events"]["far"]["misfit"])


@pytest.mark.parametrize(
    ("misfits", "flag", "best"), [((0.4, 0.3, 0.2), False, 2), ((0.4, 0.5, 0.45), True, 0), ((0.4, 0.2, 0.3), True, 1)]
)
def test_held_out_events_must_be_predicted_better(copy, misfits, flag, best):
    iterations = History.latest(copy).iterations
    shutil.copytree(iterations.path(1, "folder"), iterations.path(2, "folder"))
    for iteration, misfit in enumerate(misfits):
        changes = {"iteration": iteration, "held_out": {"misfit": misfit}}
        edit_summary(copy, iteration, lambda summary, changes=changes: summary.update(changes))
        edit_summary(copy, iteration, lambda summary: summary["events"][ODD].update(held_out=True))
    result = finding(copy, "held_out")
    assert (result.flag, result.figures["best_iteration"], result.figures["events"]) == (flag, best, [ODD])
    assert not finding(copy, "held_out", iteration=0).flag

    # After a change of inputs, the model before it is measured anew, and only that is comparable.
    edit_summary(copy, 2, lambda summary: summary.update(continued={"misfit": 1.0, "held_out": {"misfit": 0.9}}))
    result = finding(copy, "held_out")
    assert not result.flag and "from 0.900 at iteration 1" in result.text


@pytest.mark.parametrize(
    ("field", "change", "depth_km", "words"),
    [("vs", -0.08, 100, ""), ("vs", -0.1, 250, "anomaly of Vs"), ("vs", 0.2, 100, "km/s"), ("xi", 0.4, 100, "xi is")],
)
def test_limits_of_the_mantle_depend_on_depth(copy, field, change, depth_km, words):
    history = History.latest(copy)
    model = history.model()
    near = np.abs(model.basis.radial.centres / 1e3 - depth_km) < 60
    layer = change * np.outer(model.basis.knot_fields == field, near)
    write_model(history.iterations.path(1, "model"), model.with_coefficients(layer))
    result = finding(copy, "speeds")
    assert result.flag == bool(words) and words in result.text
    assert all(abs(depth - depth_km) < 80 for depth in result.figures["impossible_depths_km"])


def test_a_shared_delay_is_flagged_even_after_the_updates_have_absorbed_it(copy):
    step = History.latest(copy).sample_step(0)
    delay_stored_records(copy, 0, lambda travel_time: 2)
    at_start = finding(copy, "shared_delay", iteration=0)
    assert at_start.flag and at_start.figures["median_s"] == pytest.approx(2 * step, rel=0.15)
    assert "arrive late" in at_start.text and "absorbed" in finding(copy, "shared_delay").text


def test_a_delay_that_calibration_hides_is_flagged(copy):
    def delayed(summary):
        summary["events"]["far"]["calibrations"] = [summary["events"]["far"]["calibrations"][0] | {"delay_s": -99}] * 3

    edit_summary(copy, 1, delayed)
    assert "3 of 3 teleseismic arrivals arrive early, by a median of 99 s" in finding(copy, "shared_delay").text


def test_a_slow_mantle_is_told_from_a_late_clock():
    times = np.linspace(200, 800, 20)
    slow, late, mixed = (
        ArrivalDelays(0.03 * times, times),
        ArrivalDelays(0 * times + 15, times),
        ArrivalDelays(times - 450, times),
    )
    assert slow.is_shared(10) and not slow.is_constant and not slow.exceeds_any_mantle
    assert late.is_shared(10) and late.is_constant and not late.is_shared(20)
    assert not mixed.is_shared(10) and ArrivalDelays(0.2 * times, times).exceeds_any_mantle

    def wavelet(centre):
        return np.exp(-(((np.arange(60) - centre) / 8) ** 2)) * np.cos(0.6 * (np.arange(60) - centre))

    assert [lag(1e-9 * wavelet(30 + shift), wavelet(30)) for shift in (-7.25, 0, 2.5)] == [-7.25, 0, 2.5]


def test_opposite_directions_count_as_one():
    assert direction_spread_deg(np.array([175.0, 5, -175, -5])) == 10
    assert direction_spread_deg(np.arange(0.0, 360)) == pytest.approx(162, abs=1)
    counts = np.zeros((4, 24))
    for cell, sectors in enumerate([(0, 1, 12), (0, 1, 6), (0, 6), (23, 22, 14)]):
        counts[cell, list(sectors)] = 1
    assert crossed_cells(counts).tolist() == [False, True, False, True]


def test_one_event_is_too_few_and_resolves_nothing(copy):
    for name in ("west", "north", ODD):
        edit_summary(copy, 1, lambda summary, name=name: summary["events"][name].update(held_out=True))
    assert {"events", "directions"} <= set(finding(copy, "amount_of_data").figures["too_few"])
    assert "One event is too few" in api.check(copy).verdict
    assert finding(copy, "resolution").flag and finding(copy, "resolution").figures["crossed_area_percent"] == 0
    History.latest(copy).iterations.path(1, "posterior").unlink()
    assert finding(copy, "resolution").flag and finding(copy, "resolution").figures["vs_area_percent"] == 0


def test_the_resolution_tests_tell_the_depths_that_are_resolved(copy):
    with (copy / "boxtomo.yaml").open("a") as file:
        file.write("resolution: {samples: 4}\n")
    history = History.latest(copy)
    history.iterations.path(1, "posterior").unlink()
    with executor_for(history.study, 1, 1) as executor:
        write_appraisal(history, appraise(history, executor))
    figures = finding(copy, "resolution").figures
    assert figures["from"] == "posterior" and figures["vs_depths_km"][0] <= 150 <= figures["vs_depths_km"][1]
    assert finding(copy, "resolution", iteration=0).figures["from"] == "paths"


@pytest.fixture
def late_study(finished, tmp_path, monkeypatch):
    """The regional events, whose records are a quarter of the shortest period late."""
    process = observations.process_station

    def late(*arguments):
        result = process(*arguments)
        result.acceleration[:] = np.roll(result.acceleration, 2, axis=-1)
        return result

    monkeypatch.setattr(observations, "process_station", late)
    return restarted(finished, tmp_path, "exclude: {events: far}\n", keep=("modes", "models"))


def test_no_update_is_made_from_waveforms_that_fit_worse_than_a_flat_line(late_study, monkeypatch):
    study = late_study
    error = command("run", study, status=2).stderr
    assert "worse than a flat line" in error and "arrive late" in error and "misfit: traveltime" in error
    assert len(api.status(study)["iterations"]) == 1 and {"fit", "shared_delay"} <= set(api.check(study).flags)

    configured(study, "iterations: 1, misfit: traveltime", "exclude: {events: far}")
    monkeypatch.setattr(loop, "proposed_model", Mock(side_effect=api.BoxtomoError("The update has begun.")))
    assert "The update has begun" in command("run", study, status=1).stderr


def test_the_start_is_kept_and_the_delay_named_if_every_packet_is_rejected(late_study):
    configured(late_study, "iterations: 1", "exclude: {events: far}\nmeasurement: {min_correlation: 0.9}")
    for _ in range(2):
        error = command("run", late_study, status=2).stderr
        assert "no wavepacket can be used" in error and "arrive late" in error
    assert finding(late_study, "fit").figures["accepted"] == 0 and finding(late_study, "shared_delay").flag
