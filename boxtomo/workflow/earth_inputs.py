"""Reads the models, crust, topography and dispersion maps that a study's configuration names."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from boxtomo.data.dispersion_maps import read_maps
from boxtomo.earth.a3d import A3dPerturbation
from boxtomo.earth.a3d_files import a3d_folder, own_card, read_a3d
from boxtomo.earth.box import Box
from boxtomo.earth.card import load_reference, read_card
from boxtomo.earth.crust import Crust, Elevation
from boxtomo.earth.crust_files import holds_smooth_crust, read_crust
from boxtomo.earth.emc import GriddedPerturbation, read_emc
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.smooth_crust import cell_grid, homogenised
from boxtomo.earth.terrain import Terrain
from boxtomo.earth.topography_files import read_elevation
from boxtomo.inversion.dispersion import CellCurves
from boxtomo.support.errors import InputError
from boxtomo.support.progress import log
from boxtomo.wavefield.meshing import blend_width, shortest_wavelength
from boxtomo.workflow.config import Config
from boxtomo.workflow.store.layout import Store


def named_path(store: Store, key: str, name: str, remedy: str) -> Path:
    path = store.resolve(name)
    if not path.exists():
        raise InputError(f"{store.config_path}: {key} names {path}, which does not exist. {remedy}")
    return path


def check_coverage(path: Path, key: str, coverage: float) -> None:
    if coverage == 0:
        raise InputError(f"{path}: has no values within the box. Check the box, or give another model.{key}.")
    if coverage < 0.99:
        log.warning("%s covers %.0f%% of the box; the reference model fills the rest.", path, 100 * coverage)


def _start_path(store: Store, config: Config) -> Path | None:
    name = config.model.start
    return named_path(store, "model.start", name, "Give an EMC netCDF file or an A3d model's folder.") if name else None


def _a3d_start(store: Store, config: Config) -> Path | None:
    path = _start_path(store, config)
    return path and a3d_folder(path)


def read_reference(store: Store, config: Config) -> LayeredEarth:
    if config.model.reference is None and (a3d := _a3d_start(store, config)):
        return read_card(own_card(a3d))
    return load_reference(config.model.reference or "prem", store.folder)


def read_start(
    store: Store, config: Config, earth: LayeredEarth, box: Box
) -> GriddedPerturbation | A3dPerturbation | None:
    smoothing = 1e3 * config.model.start_smoothing_km / earth.radius
    if a3d := _a3d_start(store, config):
        model = read_a3d(a3d)
        return A3dPerturbation(model.smoothed(smoothing) if smoothing else model, earth)
    if smoothing:
        raise InputError(f"{store.config_path}: model.start_smoothing_km needs an A3d model as model.start. Remove it.")
    if (path := _start_path(store, config)) is None:
        return None
    start = read_emc(path, earth)
    check_coverage(path, "start", start.coverage(box.lattice(21)))
    return start


def _crust(store: Store, config: Config, box: Box) -> Crust | None:
    """By default that of an A3d start."""
    name, path = config.model.crust, _a3d_start(store, config)
    if name and name.lower() != "none":
        path = named_path(store, "model.crust", name, "Give a crustal model's folder, a netCDF file or none.")
    elif name or path is None or not holds_smooth_crust(path):
        return None
    crust = read_crust(path)
    check_coverage(path, "crust", float(crust.grid.known(crust.thickness, box.lattice(21))[1].mean()))
    return crust


def _elevation(store: Store, name: str, box: Box, spacing_deg: float) -> Elevation:
    path = named_path(store, "model.topography", name, "Give a file of elevations.")
    elevation = read_elevation(path, spacing_deg)
    check_coverage(path, "topography", float(elevation.grid.known(elevation.heights, box.lattice(21))[1].mean()))
    return elevation


def read_terrain(store: Store, config: Config, earth: LayeredEarth, box: Box) -> Terrain:
    """Without model.topography, heights are those of the crust's own top, if it has one."""
    model, physics, period = config.model, config.physics, config.band.periods_s[0]
    crust, elevation = _crust(store, config, box), None
    if model.topography and not (physics.topography or physics.ocean):
        log.warning("model.topography is not used, since physics.topography and physics.ocean are both false.")
    elif model.topography:
        spacing = shortest_wavelength(earth, period) / config.mesh.points_per_wavelength / earth.radius
        elevation = _elevation(store, model.topography, box, float(np.degrees(spacing)))
    elif crust and crust.top is not None and np.nan_to_num(crust.top).any():
        elevation = Elevation(crust.grid, crust.top)

    remedy = "Set model.topography to a file of elevations"
    if physics.topography and elevation is None:
        raise InputError(f"{store.config_path}: physics.topography is true, but no heights are given. {remedy}.")
    if physics.ocean and elevation is None and earth.solid_radius == earth.radius:
        raise InputError(
            f"{store.config_path}: physics.ocean is true, but the reference model has no water. "
            f"{remedy}, or use a reference model with an ocean."
        )
    topography, bathymetry = (elevation if wanted else None for wanted in (physics.topography, physics.ocean))
    terrain = Terrain(earth, box, blend_width(earth, period), crust, topography, bathymetry, physics.ellipticity)
    if not (settings := config.inversion.crust).homogenise:
        return terrain
    return replace(terrain, crust=homogenised(terrain, config.dispersion.cell_deg, 1e3 * settings.shallowest_moho_km))


def read_curves(store: Store, config: Config, terrain: Terrain) -> CellCurves | None:
    settings, maps = config.dispersion, []
    for wave, name in (("rayleigh", settings.rayleigh), ("love", settings.love)):
        if name:
            path = named_path(store, f"dispersion.{wave}", name, "Give a table, a netCDF grid or a folder of SLU maps.")
            grid = (
                terrain.crust.grid
                if terrain.crust and config.inversion.crust.homogenise
                else cell_grid(settings.cell_deg)
            )
            maps.append((wave == "love", read_maps(path, wave)))
            if not CellCurves.averaged(maps[-1:], grid, terrain.box, settings.periods_s).cells.size:
                raise InputError(
                    f"{path}: has no value within the box from {settings.periods_s[0]:g} to "
                    f"{settings.periods_s[1]:g} s. Check its columns, or change dispersion.periods_s."
                )
    return CellCurves.averaged(maps, grid, terrain.box, settings.periods_s) if maps else None
