"""An inversion grows: it goes on after a change, from any iteration, and keeps what it has."""

import json
import shutil

import numpy as np
import pytest

from boxtomo import api
from boxtomo.workflow import batch
from boxtomo.workflow.history import History

from helpers.small_study import CARD, CONFIG, EVENTS, coefficients, configured, stamps
from helpers.studies import command, make_study


@pytest.fixture(scope="module")
def twice_updated(finished, small_records, tmp_path_factory):
    """Without the event north."""
    study = make_study(tmp_path_factory.mktemp("twice"), CONFIG)
    shutil.copytree(finished / "cache", study / "cache")
    command("add", study, *(path for path in small_records.iterdir() if path.stem != "north"))
    command("run", study, "--iterations", 2)
    return study


@pytest.fixture
def study(twice_updated, tmp_path):
    return shutil.copytree(twice_updated, tmp_path / "study")


@pytest.fixture
def simulated(monkeypatch):
    """The names of the events that go through the box, in turn."""
    names, solve = [], batch.box_seismograms

    def noting(medium, band, runs, *rest):
        names.extend(run.event.name for run in runs)
        return solve(medium, band, runs, *rest)

    monkeypatch.setattr(batch, "box_seismograms", noting)
    return names


def went_on(study, branch="main"):
    """Makes update 3, checks that the earlier ones are untouched and that the misfit falls, and returns its row."""
    rows, files = api.status(study, branch=branch)["iterations"], stamps(study, "iterations/*/00[012]/*")
    done = command("run", study, "--continue", "--iterations", 3)
    *earlier, new = api.status(study)["iterations"]
    assert earlier == rows and stamps(study, "iterations/*/00[012]/*") == files
    assert new["step_length"] == 1 and new["misfit"] < new["continued"]["misfit"]
    assert "goes on from update 2" in done.stderr and "Before update 3, this changed" in done.stdout
    assert "changed" not in command("status", study).stderr
    return new


def test_new_event_joins_without_any_earlier_iteration_being_simulated(study, small_records, simulated):
    command("add", study, small_records / "north.h5")
    new = went_on(study)
    assert new["continued"]["changes"] == ["1 event(s) added (north)"] and "north" in new["events"]
    assert simulated[0] == "north" and sorted(simulated[1:]) == sorted(event.name for event in EVENTS)
    assert api.report(study).exists()


def test_shorter_band_goes_on_with_the_same_model_and_splines(study, simulated):
    """The records end at 150 s, so the first two updates are made at longer periods."""
    (study / "boxtomo.yaml").write_text(CONFIG.replace("[150, 190,", "[190, 240,"))
    command("run", study, "--iterations", 2)
    before, count = coefficients(study), len(simulated)
    (study / "boxtomo.yaml").write_text(CONFIG)
    assert went_on(study, "main-2")["continued"]["changes"] == ["band.periods_s"] and len(simulated) == count + 2 * 3
    assert np.array_equal(coefficients(study, 2), before) and coefficients(study).shape == before.shape


def inner_size(study):
    return History.latest(study).model().without_buffer().coefficients.size


def test_finer_knots_take_over_the_model(study):
    misfit, size = api.status(study)["iterations"][2]["misfit"], inner_size(study)
    new = went_on(configured(study, "vs: {knot_spacing_km: 250}"))
    assert new["continued"]["misfit"] == pytest.approx(misfit, rel=0.05) and inner_size(study) > 1.5 * size


def test_prior_keeps_its_centre_at_the_start(study):
    """So a stronger damping draws the model back, which it could not if the centre had moved."""
    api.branch(study, "damped", settings={"inversion": {"data_error": 3}})
    assert api.run(study, branch="damped", iterations=3)["iterations"][3]["step_length"] == 1
    assert np.linalg.norm(coefficients(study, branch="damped")) < 0.5 * np.linalg.norm(coefficients(study))


def test_run_says_in_one_line_that_it_starts_anew_and_its_advice_works(study):
    second = coefficients(study)
    (line,) = [
        line
        for line in command("run", configured(study, "iterations: 0, data_error: 0.2")).stderr.splitlines()
        if "anew" in line
    ]
    assert "inversion.data_error" in line and line.endswith("use boxtomo run --continue --branch main.")
    assert api.status(study)["branch"] == "main-2" and not coefficients(study).any()
    command("run", study, "--continue", "--branch", "main", "--iterations", 2)
    assert api.status(study)["branch"] == "main" and np.array_equal(coefficients(study), second)


def test_changed_step_is_kept_by_continue(study, simulated):
    command("run", configured(study, "iterations: 2, parameters: vs"), "--continue")
    assert len(api.run(study)["iterations"]) == 3 and not simulated and not list(study.glob("iterations/*/super*/*"))


def test_branch_with_the_same_settings_repeats_its_parent_without_simulating(study, simulated):
    command("branch", study, "again", "--iteration", 1)
    command("run", study, "--branch", "again", "--iterations", 2)
    assert np.array_equal(coefficients(study, branch="again"), coefficients(study)) and not simulated
    shutil.rmtree(study / "iterations/main")
    assert (
        "branch again, iteration 1"
        in command("export", study, "--branch", "again", "--iteration", 1, "--output", study / "m.csv").stdout
    )


def test_branches_are_made_listed_compared_and_named_in_outputs(study):
    main = stamps(study, "iterations/main/*/*")
    command(
        "branch", study, "few", "--iteration", 0, "--set", "exclude.events=[far]", "--set", "inversion.data_error=1"
    )
    assert "far" not in api.run(study, branch="few", iterations=1)["iterations"][1]["events"]
    assert stamps(study, "iterations/main/*/*") == main and api.status(study)["branch"] == "main"
    text = command("branch", study, "--compare", "main", "few").stdout
    assert "main at 0" in text and "inversion.data_error: 1.0" in text and "correlate at 0." in text
    first, second = json.loads(command("branch", study, "--compare", "main", "few", "--json").stdout)
    assert 0 < second["vs_update_percent"] < first["vs_update_percent"] and first["vs_difference_percent"] == 0
    assert (
        "branch few, iteration 1"
        in command("figure", study, "misfit", "--branch", "few", "--output", study / "f.png").stdout
    )
    assert "branch main, iteration 2" in command("export", study, "--output", study / "m.nc").stdout
    entry = json.loads((study / "iterations/branches.json").read_text())["branches"][1]
    assert (entry["name"], entry["parent"], entry["parent_iteration"]) == ("few", "main", 0)
    assert entry["inputs"]["settings"]["mesh.points_per_wavelength"] == 4

    synthetics = History.latest(study, "few").cached_traces(1)["synthetics"].values()
    api.clean(study)
    assert all(path.exists() for path in synthetics)
    configured(study, "", "measurement: {max_residual: 1.5}")
    assert "--continue --branch few" in command("run", study, "--branch", "few", status=2).stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["main"], "has a branch main already"),
        (["MAIN"], "has a branch MAIN already"),
        (["../up"], "is no name for a branch"),
        (["b", "--iteration", 3], "Choose one from 0 to 2"),
        (["b", "--from", "other"], "Its branches are main"),
        (["b", "--set", "inversion.data_eror=1"], "Did you mean data_error?"),
        (["b", "--set", "inversion.data_error=-1"], "greater than 0"),
        (["b", "--set", "data_error"], "is no setting"),
        (["b", "--set", "box.width_deg=18"], "cannot go on after a change of its box"),
        (["--set", "inversion.data_error=1"], "needs a name"),
    ],
)
def test_wrong_branch_is_refused_and_leaves_nothing(twice_updated, words, message):
    assert message in command("branch", twice_updated, *words, status=2).stderr
    assert sorted(path.name for path in (twice_updated / "iterations").iterdir()) == ["branches.json", "main"]


def test_another_box_cannot_go_on_but_the_old_model_is_still_there_by_name(study):
    before = api.export(study, study / "before.csv").read_text()
    (study / "boxtomo.yaml").write_text(CONFIG.replace("width_deg: 20", "width_deg: 21"))
    assert "cannot go on" in command("run", study, "--continue", status=2).stderr
    assert "the starting model" in command("export", study, "--output", study / "after.csv").stdout
    assert api.export(study, study / "after.csv", branch="main").read_text() == before


def test_lost_index_is_rebuilt_from_the_iterations(study):
    api.branch(study, "damped", settings={"inversion.data_error": 1})
    before = api.branch(study)
    (study / "iterations/branches.json").unlink()
    assert api.branch(study) == before


def test_line_keeps_a_default_that_a_later_release_changes(study, simulated):
    path = study / "iterations/branches.json"
    index = json.loads(path.read_text())
    index["branches"][0]["inputs"]["settings"]["measurement.max_residual"] = 1.9
    path.write_text(json.dumps(index))
    assert "measurement.max_residual stays 1.9, as when the branch began" in command("run", study).stdout
    assert History.latest(study).study.config.measurement.max_residual == 1.9 and not simulated
    api.run(configured(study, "iterations: 0, data_error: 1"))
    assert History.latest(study).study.config.measurement.max_residual == 2


@pytest.mark.parametrize(("column", "value"), [(None, "200.0"), (4, "99.0"), (8, "0.999")])
def test_any_change_of_a_card_is_noticed(study, column, value):
    """Its reference period, a Q, and the third decimal of eta. Saving it with other line ends is no change."""
    card, lines = study / "earth.card", CARD.read_text().splitlines()
    (study / "boxtomo.yaml").write_text(CONFIG.replace(str(CARD), "earth.card"))
    card.write_bytes("\r\n".join(lines).encode())
    assert command("status", study).stderr == ""
    row = 1 if column is None else -1
    words = lines[row].split()
    words[column or 1] = value
    lines[row] = " ".join(words)
    card.write_text("\n".join(lines))
    assert "changed" in command("status", study).stderr
