"""The splines and the prior that a study's configuration stands for."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from boxtomo.data.stations import Station, station_frames
from boxtomo.earth import geometry
from boxtomo.earth.model import PARAMETERS, SplineBasis
from boxtomo.earth.splines import PAPER_KNOT_DEPTHS, RadialSplines, SphericalSplines, level_spacing
from boxtomo.earth.terrain import Terrain
from boxtomo.inversion.prior import FieldPrior
from boxtomo.support.errors import InputError
from boxtomo.wavefield.meshing import blend_width, shortest_wavelength
from boxtomo.workflow.config import InversionSettings, ParameterSettings

# Defaults for Vs and for the other fields, in shortest wavelengths.
_KNOT_SPACINGS = (0.7, 1.4)
_CORRELATION_LENGTHS = (1.25, 2.5)
_NEAR_STATION = 500e3  # m


def _section_name(field: str) -> str:
    return "azimuthal" if field in ("gc", "gs") else field


@dataclass(frozen=True, eq=False)
class ParameterChoices:
    """Turns the settings into splines and priors. Default lengths scale with the wavelength at `period` (s)."""

    settings: InversionSettings
    terrain: Terrain
    period: float
    stations: Sequence[Station]
    config_path: Path

    def _section(self, field: str) -> ParameterSettings:
        return getattr(self.settings, _section_name(field))

    def _length(self, setting_km: float | None, wavelengths: float) -> float:
        """Returns a setting in m, or else its default."""
        return (
            1e3 * setting_km if setting_km else wavelengths * shortest_wavelength(self.terrain.reference, self.period)
        )

    def _in_fine_region(self, points: np.ndarray) -> np.ndarray:
        if corners := self.settings.fine_region:
            return geometry.in_polygon(points, geometry.from_geographic(*np.transpose(corners)))
        if not self.stations:
            return np.ones(len(points), bool)
        return KDTree(station_frames(self.stations)[:, 0]).query(points)[0] < _NEAR_STATION / geometry.EARTH_RADIUS

    def _knot_depths(self) -> np.ndarray:
        crust = self.settings.crust
        shallowest = 1e3 * crust.shallowest_moho_km if crust.homogenise else 0.0
        if self.settings.knot_depths_km is None:
            top = max(self.terrain.reference.moho_depth, shallowest)
            bottom = min(self.terrain.box.depth, PAPER_KNOT_DEPTHS[-1])
            between = PAPER_KNOT_DEPTHS[(top + 10e3 < PAPER_KNOT_DEPTHS) & (bottom - 10e3 > PAPER_KNOT_DEPTHS)]
            return np.r_[top, between, bottom]
        depths = 1e3 * np.array(self.settings.knot_depths_km)
        if depths[-1] > self.terrain.box.depth:
            raise InputError(f"{self.config_path}: inversion.knot_depths_km goes below box.depth_km. Change one.")
        if depths[0] < shallowest:
            raise InputError(
                f"{self.config_path}: inversion.knot_depths_km begins within the homogenised crust. "
                f"Begin at {shallowest / 1e3:g} km or deeper."
            )
        return depths

    def _lateral_splines(self, field: str) -> SphericalSplines:
        settings = self._section(field)
        earth = self.terrain.reference
        margin = blend_width(earth, self.period) / earth.radius
        spacing = self._length(settings.knot_spacing_km, _KNOT_SPACINGS[field != "vs"]) / earth.radius
        spacing = level_spacing(settings.knot_level) if settings.knot_level else spacing
        splines = SphericalSplines.covering(self.terrain.box, spacing, margin)
        if not settings.outer_knot_level:
            return splines
        outer = SphericalSplines.covering(self.terrain.box, level_spacing(settings.outer_knot_level), margin)
        if outer.finest < splines.finest:
            raise InputError(
                f"{self.config_path}: inversion.{_section_name(field)}.outer_knot_level gives finer knots than the "
                "inner ones. Lower it."
            )
        return outer.refined(splines, self._in_fine_region)

    def basis(self, fields: tuple[str, ...] = PARAMETERS) -> SplineBasis:
        return SplineBasis(tuple(map(self._lateral_splines, fields)), RadialSplines(self._knot_depths()), fields)

    def priors(self, fields: Sequence[str] = PARAMETERS) -> list[FieldPrior]:
        return [
            FieldPrior(
                settings.deviation_percent / 100,
                self._length(settings.horizontal_length_km, _CORRELATION_LENGTHS[field != "vs"]),
                1e3 * settings.vertical_length_km,
            )
            for field, settings in zip(fields, map(self._section, fields), strict=True)
        ]
