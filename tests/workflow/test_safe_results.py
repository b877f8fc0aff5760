"""No command writes over what a study reads, and results that were deleted or saved again mislead nobody."""

import os
import shutil

import numpy as np
import pytest

from boxtomo import api
from boxtomo.workflow.history import History

from helpers.small_study import CARD, CONFIG, coefficients
from helpers.studies import command, make_study


@pytest.fixture
def with_files(finished, tmp_path):
    """A study that names a card, a start and maps, and has links to them."""
    study = make_study(tmp_path / "study", CONFIG.replace(f"'{CARD}'", "earth.card, start: start.nc"))
    shutil.copytree(finished / "data", study / "data")
    shutil.copy(CARD, study / "earth.card")
    api.export(finished, study / "start.nc")
    (study / "points_events.csv").write_text("period_s,latitude,longitude,velocity_km_s\n50,10,0,3.8\n")
    with (study / "boxtomo.yaml").open("a") as config:
        config.write("dispersion: {rayleigh: points_events.csv}")
    (tmp_path / "soft.nc").symlink_to(study / "start.nc")
    os.link(study / "earth.card", tmp_path / "hard.png")
    return study


@pytest.mark.parametrize(
    "line",
    [
        "export study --output study/start.nc",
        "export study --output study/data/../start.nc",
        "export study --output soft.nc",
        "export study --output study/boxtomo.yaml",
        "export study --output study/data/index.json",
        "export study --output study/iterations/main/000/model.npz",
        "export study --format csv --output study/earth.card",
        "figure study events --output hard.png",
        "dispersion study --output study/points_events.csv",
        "mirror points study --output study/points.csv",
        "simulate study --output study/data/records",
        "snapshot study --event west --output study/cache",
        "modes study/earth.card --max-frequency-mhz 1 --output study/earth.card",
    ],
)
def test_no_command_writes_over_what_the_study_reads(with_files, monkeypatch, line):
    monkeypatch.chdir(with_files.parent)
    before = {path: path.read_bytes() for path in with_files.rglob("*") if path.is_file()}
    assert "Give another name for the output" in command(*line.split(), status=2).stderr
    assert {path: path.read_bytes() for path in before} == before


def test_folder_of_a_start_and_the_files_of_other_branches_are_safe_too(copy):
    api.export(copy, copy / "a3d", format="a3d")
    api.branch(copy, "again", iteration=0, settings={"model.start": "a3d"})
    assert (
        "is read by the study" in command("export", copy, "--format", "a3d", "--output", copy / "a3d", status=2).stderr
    )
    assert "lies in" in command("export", copy, "--output", copy / "a3d/model.nc", status=2).stderr


def test_deleted_start_does_not_hide_the_later_models_and_is_made_again(copy):
    before, rows = coefficients(copy), api.status(copy)["iterations"]
    shutil.rmtree(copy / "iterations/main/000")
    assert "branch main, iteration 1" in command("export", copy, "--output", copy / "m.csv").stdout
    assert (
        np.array_equal(coefficients(copy), before)
        and "iteration(s) 0 have been deleted" in command("status", copy).stdout
    )
    assert "is missing" in command("export", copy, "--iteration", 0, "--output", copy / "m.csv", status=2).stderr
    assert api.run(copy)["iterations"] == rows


@pytest.mark.parametrize("name", ["model.npz", "waveforms.npz", "provenance.json", "summary.json"])
@pytest.mark.parametrize(("iteration", "damage"), [("000", os.unlink), ("001", lambda path: os.truncate(path, 100))])
def test_run_makes_a_damaged_iteration_again(copy, name, iteration, damage):
    before = coefficients(copy)
    damage(copy / "iterations/main" / iteration / name)
    assert len(api.run(copy)["iterations"]) == 2
    assert np.array_equal(coefficients(copy), before) and History.latest(copy).iterations.is_intact(int(iteration))


def test_tables_are_outputs_only(copy):
    def drawn():
        command("figure", copy, "waveforms", "--event", "west", "--output", copy / "figure.png")
        return (copy / "figure.png").read_bytes()

    before = drawn()
    for table in copy.glob("iterations/*/*/*.csv"):
        table.write_text("saved;by;a;spreadsheet\n")
    assert drawn() == before
