"""One event and one station, with ground motion that is known in closed form, and a reader of single files."""

from pathlib import Path

import numpy as np

from boxtomo.data.band import Sampling
from boxtomo.data.events import Event
from boxtomo.data.formats import Contents, read_source
from boxtomo.data.stations import Station
from boxtomo.support.unpacking import Source

CMT = """ PDEW2022  3  4  5  6  7.50 -31.5700  -71.6700  22.4 0.0 7.0 SOMEWHERE: A COAST
event name:     202203040506A
time shift:     49.5000
half duration:   8.0000
latitude:      -31.1300
longitude:     -72.0900
depth:          17.3500
Mrr:       1.950000e+26
Mtt:      -4.360000e+24
Mpp:      -1.910000e+26
Mrt:       7.420000e+25
Mrp:      -2.480000e+26
Mtp:       9.420000e+24
"""

EVENT = Event("e", 1e9, 0.0, 0.0, 1e4, (1e18, -1e18, 0, 0, 0, 0))

STATION = Station("XX.A", 0.0, 40.0)  # L is east, and T is south

TARGET = Sampling.spanning(0, 2500, 5.0)


def ground(times, derivative):
    """Z, N, E wavelets well inside the band, and their exact derivatives."""
    rate, age = -2 / 300.0**2, times - np.array([[1100], [1200], [1300]])
    slope = rate * age + 2j * np.pi / 100
    return 1e-5 * np.real([1, slope, slope**2 + rate][derivative] * np.exp(rate * age**2 / 2 + 2j * np.pi * age / 100))


EXPECTED = ground(TARGET.times, 2)[[0, 2, 1]] * [[1], [1], [-1]]


def assert_matches(found, expected):
    assert np.abs(found - expected).max() < 5e-3 * np.abs(expected).max()


def read_file(path: Path) -> Contents:
    """Return what a plain or compressed file holds. It must be no archive."""
    return read_source(Source(str(path), path))
