"""A study that the release of format 1 wrote opens, exports the same model, and resumes without redoing work."""

import json
import tarfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest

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
