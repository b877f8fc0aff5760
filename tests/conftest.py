import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from boxtomo.earth.card import read_card
from boxtomo.modes.eigenproblem import compute_modes
from boxtomo.wavefield.outside import MODE_HEADROOM, ModeEarth

from helpers import small_study
from helpers.mineos import CARD, LONG_BAND
from helpers.studies import command, make_study

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Test processes that run side by side each keep to their own cores, since the solver's threads wait for each other.
if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
    number, count = int(os.environ["PYTEST_XDIST_WORKER"][2:]), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[number::count] or cores)


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("BOXTOMO_TEST_DATA") or Path(__file__).parents[2] / "shared")
    if not (folder / "data").is_dir():
        pytest.skip(f"no test data in {folder}; set BOXTOMO_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def earth():
    return read_card(CARD)


@pytest.fixture(scope="session")
def outside(earth):
    """With the box's own gravity, in the long-period band that keeps the tests quick."""
    return ModeEarth(compute_modes(earth, MODE_HEADROOM / LONG_BAND.shortest, "cowling"), LONG_BAND)


@pytest.fixture(scope="session")
def small_records(tmp_path_factory):
    return small_study.write_records(tmp_path_factory.mktemp("small truth"))


@pytest.fixture(scope="session")
def finished(tmp_path_factory, small_records):
    """The small study after one uninterrupted update."""
    study = make_study(tmp_path_factory.mktemp("finished"), small_study.CONFIG)
    command("add", study, small_records)
    command("run", study)
    return study


@pytest.fixture
def copy(finished, tmp_path):
    """That study, to be changed."""
    return shutil.copytree(finished, tmp_path / "copy")
