"""Reads the crust and the topography that a study's configuration names."""

from pathlib import Path

import numpy as np

from boxtomo.campaign.config import Config
from boxtomo.campaign.config_file import CONFIG_NAME
from boxtomo.earth.box import Box
from boxtomo.earth.crust import Crust, Elevation
from boxtomo.earth.crust_files import read_crust
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.terrain import Terrain
from boxtomo.earth.topography_files import read_elevation
from boxtomo.support.errors import InputError
from boxtomo.support.progress import log
from boxtomo.wavefield.meshing import blend_width, shortest_wavelength


def named_path(folder: Path, key: str, name: str, remedy: str) -> Path:
    path = folder / Path(name).expanduser()
    if not path.exists():
        raise InputError(f"{folder / CONFIG_NAME}: model.{key} names {path}, which does not exist. {remedy}")
    return path


def check_coverage(path: Path, key: str, coverage: float) -> None:
    if coverage == 0:
        raise InputError(f"{path}: has no values within the box. Check the box, or give another model.{key}.")
    if coverage < 0.99:
        log.warning("%s covers %.0f%% of the box; the reference model fills the rest.", path, 100 * coverage)


def _crust(folder: Path, name: str, box: Box) -> Crust:
    path = named_path(folder, "crust", name, "Give a crustal model's folder or a netCDF file.")
    crust = read_crust(path)
    check_coverage(path, "crust", float(crust.grid.known(crust.thickness, box.lattice(21))[1].mean()))
    return crust


def _elevation(folder: Path, name: str, box: Box, spacing_deg: float) -> Elevation:
    path = named_path(folder, "topography", name, "Give a file of elevations.")
    elevation = read_elevation(path, spacing_deg)
    check_coverage(path, "topography", float(elevation.grid.known(elevation.heights, box.lattice(21))[1].mean()))
    return elevation


def read_terrain(folder: Path, config: Config, earth: LayeredEarth, box: Box) -> Terrain:
    """Without model.topography, heights are those of the crust's own top, if it has one."""
    model, physics, period = config.model, config.physics, config.band.periods_s[0]
    crust, elevation = _crust(folder, model.crust, box) if model.crust else None, None
    if model.topography and not (physics.topography or physics.ocean):
        log.warning("model.topography is not used, since physics.topography and physics.ocean are both false.")
    elif model.topography:
        spacing = shortest_wavelength(earth, period) / config.mesh.points_per_wavelength / earth.radius
        elevation = _elevation(folder, model.topography, box, float(np.degrees(spacing)))
    elif crust and crust.top is not None and np.nan_to_num(crust.top).any():
        elevation = Elevation(crust.grid, crust.top)

    remedy = "Set model.topography to a file of elevations"
    if physics.topography and elevation is None:
        raise InputError(f"{folder / CONFIG_NAME}: physics.topography is true, but no heights are given. {remedy}.")
    if physics.ocean and elevation is None and earth.solid_radius == earth.radius:
        raise InputError(
            f"{folder / CONFIG_NAME}: physics.ocean is true, but {model.reference} has no water. "
            f"{remedy}, or use a reference model with an ocean."
        )
    topography, bathymetry = (elevation if wanted else None for wanted in (physics.topography, physics.ocean))
    return Terrain(earth, box, blend_width(earth, period), crust, topography, bathymetry, physics.ellipticity)
