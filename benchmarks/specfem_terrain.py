"""A 3-D crust, topography, ellipticity and the ocean load, against a user's build of SPECFEM3D_GLOBE 8.

Both codes run SEMUCB-WM1's reference model and crust and the smoothed ETOPO5, from the build's own DATA/SEMUCB_A3d.
SPECFEM takes half an hour; a finished run in the work folder is used again.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from specfem import Specfem, chunk

from boxtomo.data.band import Band, Sampling
from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.terrain import Terrain
from boxtomo.workflow.simulation import simulate_runs
from boxtomo.workflow.study import OpenStudy

from helpers.media import TENSOR
from helpers.mineos import error_percent
from helpers.studies import make_study

BAND = Band((60, 80, 200, 300))
COMPARED = Sampling.spanning(0, 400, 2)  # before surface waves return from the sides of SPECFEM's chunk
EVENT = Event("nevada", 1e9, 39.5, -117, 18e3, TENSOR)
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


def with_lifted_moho(terrain: Terrain) -> Terrain:
    """SPECFEM stretches the top 220 km to fit the topography, so its Moho is not at the file's depth."""
    if terrain.crust is None or terrain.topography is None:
        return terrain
    crust, heights = terrain.crust, terrain.topography
    nodes = geometry.from_geographic(crust.grid.latitudes[:, None], crust.grid.longitudes)
    lift = heights.grid.known(heights.heights, nodes)[0] * (1 - crust.thickness / 220e3)
    return replace(terrain, crust=replace(crust, top=lift))


def box_acceleration(folder: Path, data: Path, without: str = "") -> np.ndarray:
    """In the Earth that SPECFEM has, or without one part of it."""
    physics = ", ".join(f"{name}: {name != without}" for name in ("ocean", "topography", "ellipticity"))
    config = "box: {latitude: 40, longitude: -116, width_deg: 22, height_deg: 20, depth_km: 400}\n"
    config += f"band: {{periods_s: {list(BAND.periods)}}}\nduration_s: 500\nphysics: {{{physics}}}\n"
    config += f"model:\n  reference: '{data}/model1D.dat'\n  topography: '{data}/ETOPO5_1x1_filtre.dat'\n"
    study = OpenStudy(make_study(folder, config + f"  crust: '{data}'" * (without != "crust"), [EVENT], STATIONS))
    if without != "lifting the Moho":
        study.domain.terrain = with_lifted_moho(study.domain.terrain)
    ((_, motion),) = simulate_runs(
        study, None, study.runs([EVENT]), STATIONS, lambda _: COMPARED, "", acceleration=True
    )
    return motion


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="the folder that holds SPECFEM's bin/ and DATA/")
    parser.add_argument("work", type=Path, help="a folder for its runs")
    options = parser.parse_args()
    specfem = Specfem(options.build, options.work / "terrain")
    if not specfem.finished:
        specfem.prepare(SETTINGS, EVENT, STATIONS)
        specfem.run("xmeshfem3D")
        specfem.run("xspecfem3D")
    expected = specfem.acceleration(STATIONS, BAND, COMPARED)
    for without in ("", "crust", "topography", "ellipticity", "ocean", "lifting the Moho"):
        with tempfile.TemporaryDirectory() as folder:
            found = box_acceleration(Path(folder), options.build.resolve() / "DATA/SEMUCB_A3d", without)
        errors = error_percent(found, expected).round(1)
        print(
            f"{f'without {without}' if without else 'all':25} Z, N, E differ by {errors} %",
            flush=True,
        )


if __name__ == "__main__":
    main()
