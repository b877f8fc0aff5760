"""A 3-D crust, topography, ellipticity and the ocean load, against a user's build of SPECFEM3D_GLOBE 8.

Both codes run SEMUCB-WM1's reference model and crust and the smoothed ETOPO5, from the build's own DATA/SEMUCB_A3d.
SPECFEM takes half an hour; a finished run in the work folder is used again.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from specfem import Specfem, chunk

from boxtomo.data.band import Band, Sampling
from boxtomo.data.events import Event
from boxtomo.data.stations import Station

BAND = Band((60, 80, 200, 300))
COMPARED = Sampling.spanning(0, 400, 2)  # before the echoes from the sides of SPECFEM's chunk
EVENT = Event("nevada", 1e9, 39.5, -117, 18e3, (-7e17, -4.5e17, 1.15e18, 3.8e17, -5.2e17, 6.6e17))
PLACES = [(40.5, -126), (36, -123.5), (44.5, -122), (46, -116), (44, -110), (39.5, -107.5), (35, -110), (33, -117.5)]
STATIONS = [Station(f"XX.S{number}", *place) for number, place in enumerate(PLACES)]
SETTINGS = chunk(40, -116, 32, 48) | {
    "MODEL": "1D_berkeley_crustBrk",
    "OCEANS": True,
    "ELLIPTICITY": True,
    "TOPOGRAPHY": True,
    "USE_FULL_TISO_MANTLE": True,
    "RECORD_LENGTH_IN_MINUTES": 9.0,
}
