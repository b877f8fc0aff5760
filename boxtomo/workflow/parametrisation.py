"""The splines and the prior that a study's configuration stands for."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree

from boxtomo.data.stations import station_frames
from boxtomo.earth import geometry
from boxtomo.earth.model import PARAMETERS, SplineBasis
from boxtomo.earth.splines import PAPER_KNOT_DEPTHS, RadialSplines, SphericalSplines, level_spacing
from boxtomo.earth.terrain import Terrain
from boxtomo.inversion.prior import Variability
from boxtomo.support.errors import InputError
from boxtomo.workflow.config import InversionSettings, ParameterSettings
from boxtomo.workflow.store.folder import StudyFolder

# Defaults for Vs and for the other fields, in shortest wavelengths.
_KNOT_SPACINGS = (0.7, 1.4)
_CORRELATION_LENGTHS = (1.25, 2.5)
_NEAR_STATION = 500e3


def _length(setting_km: float | None, default: float) -> float:
    return default if setting_km is None else 1e3 * setting_km


def _settings(settings: InversionSettings, field: str) -> tuple[str, ParameterSettings]:
    name = "azimuthal" if field in ("gc", "gs") else field
    return name, getattr(settings, name)


def _fine_region(study: StudyFolder) -> Callable[[np.ndarray], np.ndarray]:
    if corners := study.config.inversion.fine_region:
        return lambda points: geometry.in_polygon(points, geometry.from_geographic(*np.transpose(corners)))
    if not study.data_index.stations:
        return lambda points: np.ones(len(points), bool)
    stations = KDTree(station_frames(list(study.data_index.stations.values()))[:, 0])
    return lambda points: stations.query(points)[0] < _NEAR_STATION / geometry.EARTH_RADIUS


def _knot_depths(study: StudyFolder, terrain: Terrain) -> np.ndarray:
    settings, box = study.config.inversion, terrain.box
    shallowest = 1e3 * settings.crust.shallowest_moho_km * settings.crust.homogenise
    if settings.knot_depths_km is None:
        top, bottom = max(terrain.reference.moho_depth, shallowest), min(box.depth, PAPER_KNOT_DEPTHS[-1])
        between = PAPER_KNOT_DEPTHS[(top + 10e3 < PAPER_KNOT_DEPTHS) & (bottom - 10e3 > PAPER_KNOT_DEPTHS)]
        return np.r_[top, between, bottom]
    depths = 1e3 * np.array(settings.knot_depths_km)
    if depths[-1] > box.depth:
        raise InputError(f"{study.config_path}: inversion.knot_depths_km goes below box.depth_km. Change one.")
    if depths[0] < shallowest:
        raise InputError(
            f"{study.config_path}: inversion.knot_depths_km begins within the homogenised crust. "
            f"Begin at {shallowest / 1e3:g} km or deeper."
        )
    return depths


def spline_basis(
    study: StudyFolder, terrain: Terrain, wavelength: float, fields: tuple[str, ...] = PARAMETERS
) -> SplineBasis:
    radius, lateral = terrain.reference.radius, []
    for field in fields:
        name, settings = _settings(study.config.inversion, field)
        spacing = _length(settings.knot_spacing_km, _KNOT_SPACINGS[field != "vs"] * wavelength) / radius
        spacing = level_spacing(settings.knot_level) if settings.knot_level else spacing
        splines = SphericalSplines.covering(terrain.box, spacing, terrain.blend / radius)
        if settings.outer_knot_level:
            outer = SphericalSplines.covering(
                terrain.box, level_spacing(settings.outer_knot_level), terrain.blend / radius
            )
            if outer.finest < splines.finest:
                raise InputError(
                    f"{study.config_path}: inversion.{name}.outer_knot_level gives finer knots than the inner "
                    "ones. Lower it."
                )
            splines = outer.refined(splines, _fine_region(study))
        lateral.append(splines)
    return SplineBasis(tuple(lateral), RadialSplines(_knot_depths(study, terrain)), fields)


def variabilities(
    settings: InversionSettings, wavelength: float, fields: Sequence[str] = PARAMETERS
) -> list[Variability]:
    def of(field: str) -> Variability:
        own, default = _settings(settings, field)[1], _CORRELATION_LENGTHS[field != "vs"] * wavelength
        return Variability(
            own.deviation_percent / 100, _length(own.horizontal_length_km, default), 1e3 * own.vertical_length_km
        )

    return list(map(of, fields))
