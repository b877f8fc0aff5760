import os
from pathlib import Path

import pytest
from hypothesis import settings
from mineos import CARD, LONG_BAND

from boxtomo.earth.card import read_card
from boxtomo.modes.eigenproblem import compute_modes
from boxtomo.wavefield.outside import MODE_HEADROOM, ModeEarth

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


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
