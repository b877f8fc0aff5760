"""The anisotropy of a study or of an EMC file, as waves are split by it."""

from pathlib import Path

import numpy as np

from boxtomo.earth.emc import read_emc
from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.earth.grid import Grid, grid_file
from boxtomo.earth.material import Material
from boxtomo.splitting.christoffel import AnisotropicModel
from boxtomo.splitting.rays import reference
from boxtomo.support.errors import InputError
from boxtomo.workflow.history import History
from boxtomo.workflow.study import Study

AXIS_ATTRIBUTE = "hexagonal_axis_deg"

_LID = 220e3  # PREM is radially anisotropic down to here


def _of_study(folder: Path) -> AnisotropicModel:
    model = History.latest(Study(folder)).model()
    if "gc" not in model.field_names:
        raise InputError(
            f"{folder}: its model has no azimuthal anisotropy. Run it with azimuthal among inversion.parameters, or "
            "start it from a model with gc and gs."
        )

    def at(points: np.ndarray, depths: np.ndarray) -> tuple[Material, np.ndarray]:
        gc, gs, _ = model.further_geographic(points, depths)
        return model.material(points, depths), gc + 1j * gs

    return AnisotropicModel(at, model.box.contains, model.box.depth + model.blend)


def _of_file(path: Path) -> AnisotropicModel:
    model = read_emc(path, reference())
    if "gc" not in model.further_names:
        raise InputError(f"{path}: has no azimuthal anisotropy. Give a model with gc and gs, in the units %.")
    with grid_file(path, "Give an EMC .nc file.") as file:
        axis = np.radians(float(file.attributes[AXIS_ATTRIBUTE])) if AXIS_ATTRIBUTE in file.attributes else None
    anisotropic = np.nan_to_num(model.values[:, :, 2:4]).any(axis=(0, 1, 2))
    # A node reaches to the next one, and the last as far again.
    bottom = np.r_[model.depths[1:], 2 * model.depths[-1] - model.depths[-2]][anisotropic].max()
    given = np.isfinite(model.values[:, :, 2:4]).any(axis=(2, 3)).astype(float)

    def at(points: np.ndarray, depths: np.ndarray) -> tuple[Material, np.ndarray]:
        gc, gs, _ = model.further(points, depths)
        return reference().at(EARTH_RADIUS - depths).perturbed(*model.at(points, depths)), gc + 1j * gs

    def covers(points: np.ndarray) -> np.ndarray:
        return Grid(model.latitudes, model.longitudes).interpolate(given, points) >= 0.5

    return AnisotropicModel(at, covers, float(np.clip(bottom, _LID, EARTH_RADIUS - reference().mantle[0])), axis)


def anisotropic_model(path: Path) -> AnisotropicModel:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Give a study, or an EMC file with gc and gs.")
    return _of_study(path) if path.is_dir() else _of_file(path)
