"""The box's seismograms against the modes of a 1-D Earth."""

from dataclasses import replace

import numpy as np

from boxtomo.data.band import Sampling
from boxtomo.data.events import Event
from boxtomo.earth.box import Box
from boxtomo.earth.prem import prem
from boxtomo.modes.eigenproblem import compute_modes
from boxtomo.wavefield.outside import MODE_HEADROOM, ModeEarth

from helpers.media import DEFAULT, TENSOR, medium_of, place, simulate, stations_at
from helpers.mineos import error_percent, folded

BOX = Box(40, -105, 12, 8, 300)

STATIONS = stations_at(BOX, [(5, 3), (4, -3.5), (0, -3)])


def errors_against_modes(medium, stations, duration, *earths):
    """Of the box's Z, N and E against the modes of each of the Earths, with the source at one depth in the solid."""
    band, box = medium.band, medium.mesh.box
    event = Event("e", 0, *place(box, -5, 2), 30e3, TENSOR)
    sampling = Sampling.spanning(-400, duration + 100, 4)
    (found,) = simulate(medium, None, [event], stations, sampling)
    for earth in earths:
        outside = ModeEarth(compute_modes(earth, MODE_HEADROOM / band.shortest, "cowling"), band)
        more_water = earth.radius - earth.solid_radius - medium.reference.radius + medium.reference.solid_radius
        moved = replace(event, depth=event.depth + more_water)
        expected = outside.seismograms(moved, stations, sampling, acceleration=True)
        yield error_percent(*(folded(a, sampling)[1][..., : duration // 4] for a in (found, expected)))


def ocean_errors(band, depth, stations, duration):
    """Against the modes of PREM under a fluid ocean of this depth, and against those with the water taken away."""
    usual = prem().without_attenuation()
    solid = usual.table[:, 2] > 0
    solid[: np.flatnonzero(solid)[-1]] = True
    wet = replace(
        usual, radii=np.where(solid, usual.radii, np.interp(usual.radii, [6368e3, 6371e3], [6368e3, 6368e3 + depth]))
    )
    dry = replace(usual, radii=usual.radii[solid], table=usual.table[solid])
    return errors_against_modes(medium_of(wet, BOX, None, DEFAULT, band), stations, duration, wet, dry)
