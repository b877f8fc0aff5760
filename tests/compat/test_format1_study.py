"""A study that the release of format 1 wrote opens, exports the same model, and resumes without redoing work."""

import json
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import boxtomo
from boxtomo import api

ARCHIVE = Path(__file__).with_name("format1_study.tar.xz")
RESULTS = ("cache/**/*.h5", "cache/modes/*", "cache/**/kernels/*", "data/**/*.h5", "iterations/*/00[012]/*")


@pytest.fixture
def released(tmp_path):
    """The folder that holds the study, and what its release made of it."""
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def speeds(path):
    with netCDF4.Dataset(path) as dataset:
        return np.array([dataset[name][:] for name in ("vs", "vsv", "vsh", "xi")], float)


def stamps(study):
    return {path: path.stat().st_mtime_ns for pattern in RESULTS for path in study.glob(pattern)}


def test_it_opens_and_exports_the_same_model(released):
    status = api.status(released / "study")
    assert status["iterations"] == json.loads((released / "status.json").read_text())["iterations"]
    assert [row["step"] and row["step"]["method"] for row in status["iterations"]] == [None, "kernels", "adjoint"]
    exported = api.export(released / "study", released / "now.nc")
    assert speeds(exported) == pytest.approx(speeds(released / "update2.nc"), rel=1e-6)


def test_it_resumes_without_redoing_work(released):
    study = released / "study"
    before = stamps(study)
    api.run(study)
    assert stamps(study) == before
    status = api.run(study, iterations=3)
    after = stamps(study)
    assert {path: after[path] for path in before} == before
    made = [path.relative_to(study) for path in after.keys() - before.keys()]
    assert all(path.parts[:2] == ("cache", "models") or path.parts[0] == "iterations" for path in made)
    simulated_before = {path.parent for path in before if path.parent.name == "synthetics"}
    assert simulated_before and not simulated_before & {(study / path).parent for path in made}
    assert len(status["iterations"]) == 4 and "far" in status["iterations"][3]["events"]
    now, second, third = map(speeds, (api.export(study, released / "now.nc"), *sorted(released.glob("update?.nc"))))
    assert np.linalg.norm(now - third) < 0.01 * np.linalg.norm(third - second)


def test_migration_writes_the_index_and_moves_or_changes_nothing(released):
    study = released / "study"
    before = {path: path.read_bytes() for path in study.rglob("*") if path.is_file()}
    api.run(study)
    assert {path: path.read_bytes() for path in before} == before
    assert {path.name for path in study.rglob("*.*") if path not in before} - {".locks"} == {
        "branches.json",
        "branch.json",
    }
    assert api.status(study)["iterations"] == json.loads((released / "status.json").read_text())["iterations"]
    assert api.figure(study, "lcurve") and len(boxtomo.Study(study).synthetics("far")) == 18


def test_it_still_opens_and_resumes_when_station_event_and_box_each_gain_a_field(released, tmp_path):
    """The package is copied and edited, and the first two tests run on the copy."""
    package = shutil.copytree(
        Path(boxtomo.__file__).parent, tmp_path / "edited/boxtomo", ignore=lambda *_: ["__pycache__"]
    )
    for place in boxtomo.__path__:  # an editable install keeps the compiled modules apart
        for built in Path(place).rglob("*.so"):
            shutil.copy(built, package / built.relative_to(place))
    last_fields = {"data/stations.py": "burial", "data/events.py": "half_duration", "earth/box.py": "depth_km"}
    for name, field in last_fields.items():
        text, count = re.subn(
            rf"(?m)^(    {field}: float.*)$", r"\1\n    gained: float = 0.0", (package / name).read_text(), count=1
        )
        assert count
        (package / name).write_text(text)
    (released / "study/data/index.json").write_bytes((released / "study/data/index.json").read_bytes() + b"\n")
    script = (
        f"import sys; sys.meta_path = [f for f in sys.meta_path if 'ScikitBuild' not in type(f).__name__]\n"
        f"sys.path.insert(0, {str(package.parent)!r})\n"
        "import pathlib, runpy\n"
        "from boxtomo.data.events import Event\nfrom boxtomo.data.stations import Station\n"
        "from boxtomo.earth.box import Box\n"
        "assert Event.gained == Station.gained == Box.gained == 0\n"
        f"tests, released = runpy.run_path({__file__!r}), pathlib.Path({str(released)!r})\n"
        "tests['test_it_opens_and_exports_the_same_model'](released)\n"
        "tests['test_it_resumes_without_redoing_work'](released)\n"
    )
    done = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_files_saved_again_are_no_change_but_another_reference_period_is(released, caplog):
    study = released / "study"
    card = study / "earth.card"
    card.write_bytes(card.read_bytes().replace(b"\n", b"\r\n"))
    assert len(api.status(study)["iterations"]) == 3 and not caplog.text
    card.write_bytes(card.read_bytes().replace(b"1 1.0 1", b"1 200.0 1"))
    assert len(api.status(study)["iterations"]) == 3 and "changed (a model's file)" in caplog.text


def test_it_goes_on_after_a_change_and_can_be_branched(released):
    study = boxtomo.Study(released / "study")
    history = study.branch("fewer", iteration=1, exclude={"events": "east"}).run(iterations=2)
    assert history.misfit[:2].tolist() == study.history().misfit[:2].tolist()
    assert history.misfit[2] < history.misfit_before[2]


def test_its_tables_may_have_been_sorted_by_a_spreadsheet_but_not_cut(released):
    study = boxtomo.Study(released / "study")
    before = study.wavepackets()
    (table,) = study.folder.glob("iterations/*/002/wavepackets.csv")
    before.sort_values("rmsr").to_csv(table, sep=";", decimal=",", index=False)
    assert study.wavepackets().equals(before)
    before[1:].to_csv(table, index=False)
    with pytest.raises(api.InputError, match="has been edited"):
        study.wavepackets()


@pytest.mark.parametrize(
    "pattern",
    ["iterations/branches.json", "data/index.json", "iterations/*/002/summary.json", "iterations/*/002/model.npz"],
)
def test_file_of_a_newer_format_is_refused_and_left_alone(released, pattern):
    study = released / "study"
    api.run(study)
    (path,) = study.glob(pattern)
    if path.suffix == ".json":
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 3}))
    else:
        np.savez(path, **dict(np.load(path)) | {"format_version": 3})
    before = stamps(study)
    for attempt in (lambda: api.export(study, released / "now.nc"), lambda: api.run(study, iterations=3)):
        with pytest.raises(api.InputError, match=f"{path.name}: was written by a newer boxtomo .format 3.. Upgrade"):
            attempt()
    assert stamps(study) == before


def test_it_is_checked_without_a_table_of_stations(released):
    study = boxtomo.Study(released / "study")
    (finding,) = (finding for finding in study.check().findings if finding.name == "stations")
    assert not finding.flag and "earlier release" in finding.text
    with pytest.raises(api.InputError, match="earlier release"):
        study.stations()
