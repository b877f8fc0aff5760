"""Source regions, their folds, and the damping that they choose."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boxtomo.earth.geometry import distance, from_geocentric, normalised
from boxtomo.inversion.cross_validation import MIN_FOLDS, chosen_damping, source_folds, source_regions

POLE = np.array([0.0, 0.0, 1.0])
DAMPINGS = 2.0 ** np.arange(6)


def around_the_pole(distances_deg, azimuths_deg):
    return from_geocentric(*np.broadcast_arrays(90.0 - np.array(distances_deg), np.array(azimuths_deg, float)))


@given(st.integers(1, 12), st.integers(1, 60), st.integers(2, 6), st.integers(0, 999))
def test_folds_share_out_all_sources_evenly_in_any_order_and_never_split_twins(zones, sources, count, seed):
    random = np.random.default_rng(seed)
    middles = normalised(random.normal(size=(zones, 3)))
    points = normalised(random.choice(middles, sources) + 0.05 * random.normal(size=(sources, 3)))
    points = np.concatenate([points, points[:2]])
    folds = source_folds(points, POLE, count)
    assert sorted(np.concatenate(folds)) == list(range(len(points)))

    region_sizes = np.bincount(source_regions(points, POLE))
    assert len(folds) == min(count, region_sizes.size)
    assert np.ptp([fold.size for fold in folds]) <= region_sizes.max()

    far = distance(points, POLE) > 1
    twins = (distance(points[:, None], points) < np.radians(4.9)) & far & far[:, None]
    for fold in folds:
        assert not np.delete(twins[fold], fold, axis=1).any()

    order = random.permutation(len(points))
    shuffled = source_folds(points[order], POLE, count)
    assert [sorted(order[fold]) for fold in shuffled] == [list(fold) for fold in folds]


def test_sources_in_much_the_same_direction_and_distance_are_one_region():
    points = around_the_pole([70, 78, 70, 70, 35], [0, 8, 90, 102, 0])
    assert sorted(map(list, source_folds(points, POLE))) == [[0, 1], [2, 3], [4]]


def test_regions_are_smaller_near_the_array():
    assert len(source_folds(around_the_pole(4, [0, 90, 180, 270]), POLE)) == 4
    assert len(source_folds(around_the_pole(4, [0, 90, 180, 270]), np.array([1.0, 0, 0]))) == 1


def test_too_few_regions_give_too_few_folds():
    assert source_folds(np.empty((0, 3)), POLE) == []
    assert len(source_folds(around_the_pole(70, [0, 1, 2, 120, 121]), POLE)) == 2 < MIN_FOLDS


def test_the_strongest_damping_within_a_standard_error_is_chosen_whatever_each_folds_level(caplog):
    misfits = np.tile([3.0, 2.0, 1.0, 1.1, 2.0, 3.0], (4, 1)) + np.array([[0], [10], [20], [30]])
    assert chosen_damping(DAMPINGS, misfits, "damping") == 4
    misfits[:, 3] += [0.3, -0.3, 0.3, -0.3]
    assert chosen_damping(DAMPINGS, misfits, "damping") == 8
    assert chosen_damping(DAMPINGS[::-1], misfits[:, ::-1], "damping") == 8
    misfits[0, 0] = np.nan
    assert chosen_damping(DAMPINGS, misfits, "damping") == 8
    assert not caplog.text


@pytest.mark.parametrize(
    ("slope", "expected", "word"), [(1, 1, "weakest"), (-1, 32, "strongest"), (0, 32, "strongest")]
)
def test_a_choice_at_an_end_of_the_range_is_warned_of(caplog, slope, expected, word):
    assert chosen_damping(DAMPINGS, np.tile(50 + slope * DAMPINGS, (3, 1)), "inversion.damping") == expected
    assert f"the {word} damping" in caplog.text
    assert "set inversion.damping" in caplog.text


@pytest.mark.parametrize("misfits", [np.ones((1, 6)), np.ones((6, 4)), np.full((4, 6), np.nan)])
def test_misfits_that_allow_no_choice_are_refused(misfits):
    with pytest.raises(ValueError, match="fold"):
        chosen_damping(DAMPINGS, misfits, "damping")
