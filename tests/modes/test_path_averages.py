"""The mode sum in a 3-D Earth, against the exact modes of Earths that are changed alike everywhere."""

from dataclasses import replace

import numpy as np
import pytest

from boxtomo.data.band import Sampling
from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.earth.crust import Crust
from boxtomo.earth.grid import Grid
from boxtomo.earth.terrain import Terrain
from boxtomo.modes.eigenproblem import compute_modes
from boxtomo.modes.shifts import FeatureMap, Features, Shifts
from boxtomo.wavefield.outside import MODE_HEADROOM, ModeEarth

from helpers.media import GLOBE, TENSOR
from helpers.mineos import LONG_BAND, error_percent

EVENT = Event("e", 0, 5, 10, 60e3, TENSOR)
STATIONS = [Station("X.A", 40, 60), Station("X.B", -30, 70), Station("X.C", 10, -45, 80e3)]
SAMPLING = Sampling.spanning(0, 2600, 10)


class Everywhere:
    def at(self, points, depths):
        return np.array([0.01, 0])[:, None, None] * np.ones((len(points), 1)) * (depths >= 24.4e3)


def shifts_in(outside, terrain, mantle):
    features, grid = Features(terrain.reference, LONG_BAND.shortest / MODE_HEADROOM), FeatureMap.globe(0.3)
    values = features.under(terrain.everywhere(), mantle, grid.points.reshape(-1, 3))
    return Shifts(outside.modes, features.weights(outside.modes), FeatureMap(grid, np.eye(3), values))


def seismograms(outside, shifts=None):
    return replace(outside, shifts=shifts).seismograms(EVENT, STATIONS, SAMPLING, True)


def test_no_structure_gives_the_plain_sum(earth, outside):
    shifts = shifts_in(outside, Terrain(earth, Box(0, 0, 9, 9, 700), 1e5), None)
    assert error_percent(seismograms(outside, shifts), seismograms(outside)).max() < 0.3


@pytest.mark.parametrize(("change", "share_left"), [("mantle", 0.05), ("crust", 0.4)])
def test_uniform_change_gives_the_changed_earths_seismograms(earth, outside, change, share_left):
    """A thicker crust also changes the eigenfunctions at the source and the stations, which shifts leave out."""
    terrain, mantle, radii = Terrain(earth, Box(0, 0, 9, 9, 700), 1e5), None, earth.radii.copy()
    table, moho = earth.table.copy(), np.flatnonzero(radii == earth.moho_radius)[0]
    if change == "mantle":
        mantle, first = Everywhere(), np.flatnonzero(radii == earth.mantle[0])[-1]
        table[first : moho + 1] *= np.exp(0.01 * np.array([0.33, 0.5, 1, 0, 0, 0.5, 1, 0]))
    else:
        terrain = replace(terrain, crust=Crust(GLOBE, np.full((180, 360), 34.4e3)))
        radii[moho + 1 :] = earth.radius - (earth.radius - radii[moho + 1 :]) * 34.4 / 24.4
        radii[: moho + 1] = np.interp(radii[: moho + 1], [0, 6291e3, earth.moho_radius], [0, 6291e3, 6336.6e3])
    modes = compute_modes(replace(earth, radii=radii, table=table), MODE_HEADROOM / LONG_BAND.shortest, "cowling")
    shifts, expected = shifts_in(outside, terrain, mantle), seismograms(ModeEarth(modes, LONG_BAND))
    errors, unshifted = (error_percent(seismograms(outside, own), expected) for own in (shifts, None))
    print(f"\nAnother {change}: {errors.round(1)} %, and {unshifted.round()} % without shifts")
    assert np.all(errors < share_left * unshifted)
    old, new = ((own.overtone == 0) & (own.degree > 15) & (own.degree < 90) for own in (outside.modes, modes))
    exact = modes.angular_frequency[new] - outside.modes.angular_frequency[old]
    assert shifts.at_fixed_degree(shifts.features.values[:1])[0, old] == pytest.approx(exact, rel=0.05)


def test_path_mean_is_that_of_the_great_circle():
    grid = Grid(np.arange(-89.5, 90), np.arange(0.0, 360))
    field = FeatureMap(grid, np.eye(3), grid.points.reshape(-1, 3).astype(np.float32))
    source, receivers = EVENT.point, np.array([station.point for station in STATIONS])
    lengths = geometry.distance(source, receivers)[:, None]
    assert field.path_means(source, receivers) == pytest.approx(
        (source + receivers) * np.tan(lengths / 2) / lengths, abs=2e-4
    )
