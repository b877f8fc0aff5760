"""Maps of group or phase velocity as data: each cell's curves are those of the Earth under its centre."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from boxtomo.data.dispersion_maps import MapValues
from boxtomo.earth.box import Box
from boxtomo.earth.grid import Grid
from boxtomo.earth.model import EarthModel
from boxtomo.inversion.compressed_jacobian import CompressedJacobian, PathRows
from boxtomo.inversion.paths import Nodes
from boxtomo.modes.local import Profiles, by_columns


@dataclass(frozen=True, eq=False)
class CellCurves:
    """A datum is a wave at a period. Only cells with a value are kept."""

    cells: np.ndarray  # their numbers in the grid
    points: np.ndarray
    love: np.ndarray  # [datum]; Rayleigh waves come first
    periods: np.ndarray  # [datum]
    velocities: np.ndarray  # [cell, datum]; NaN where there is none
    of_phase: tuple[bool, ...] = ()  # the values of `love` whose velocities are those of the phase

    @classmethod
    def averaged(cls, maps: Sequence[tuple[bool, MapValues]], grid: Grid, box: Box, periods: Sequence[float]) -> Self:
        """The mean slowness in each of the grid's cells within the box, between two periods."""
        centres, love, found, columns = grid.points.reshape(-1, 3), [], [], []
        for is_love, values in maps:
            weights = grid.weights(values.points)
            # A value counts for the cell that it lies in, or for those on whose border it lies.
            shares = weights.data.reshape(-1, 4)
            weights.data = (shares >= shares.max(axis=1, keepdims=True) - 1e-6).ravel().astype(float)
            weights = sparse.diags_array(1 / weights.sum(axis=1)) @ weights
            for period in np.unique(values.periods[(values.periods >= periods[0]) & (values.periods <= periods[1])]):
                own = values.periods == period
                with np.errstate(invalid="ignore"):
                    columns.append((own @ weights) / (own / values.velocities @ weights))
                love.append(is_love)
                found.append(period)
        velocities = np.reshape(columns, (len(found), len(centres))).T
        cells = np.flatnonzero(box.contains(centres) & np.isfinite(velocities).any(axis=1))
        of_phase = tuple(is_love for is_love, values in maps if values.of_phase)
        return cls(cells, centres[cells], np.array(love, bool), np.array(found), velocities[cells], of_phase)

    def up_to(self, period: float) -> Self:
        kept = self.periods <= period
        fewer = replace(self, love=self.love[kept], periods=self.periods[kept], velocities=self.velocities[:, kept])
        return fewer.part(np.isfinite(fewer.velocities).any(axis=1))

    def part(self, which: slice | np.ndarray) -> Self:
        return replace(self, cells=self.cells[which], points=self.points[which], velocities=self.velocities[which])

    def profiles(self, model: EarthModel) -> Profiles:
        return Profiles.under(model.ground, model, self.points, self.periods.max())

    def _waves(self) -> list[tuple[bool, np.ndarray]]:
        return [(bool(love), self.periods[self.love == love]) for love in np.unique(self.love)]

    def predicted(self, profiles: Profiles) -> np.ndarray:
        kinds = profiles.group_velocity, profiles.phase_velocity
        return np.hstack([kinds[love in self.of_phase](love, periods) for love, periods in self._waves()])

    def residuals(self, model: EarthModel) -> np.ndarray:
        """ln(observed / predicted), [cell, datum]"""

        def of_some(some: slice) -> np.ndarray:
            return self.predicted(self.part(some).profiles(model))

        return np.log(self.velocities / by_columns(of_some, len(self.cells)))

    def jacobian(self, model: EarthModel, weight: float) -> CompressedJacobian:
        """Returns the derivatives of ln(velocity), with the residuals. `weight` multiplies each squared residual."""

        def of_some(some: slice) -> np.ndarray:
            profiles = self.part(some).profiles(model)
            depths = np.maximum(
                model.reference.radius - profiles.radii, model.reference.moho_depth * profiles.has_crust
            )
            splines = model.basis.radial.at(depths) * profiles.perturbable[..., None]
            kinds = profiles.group_sensitivity, profiles.phase_sensitivity
            return np.hstack([kinds[wave[0] in self.of_phase](*wave) @ splines[:, None] for wave in self._waves()])

        rows, residuals = (
            by_columns(of_some, len(self.cells)) * np.sqrt(weight),
            self.residuals(model) * np.sqrt(weight),
        )
        blocks = [
            PathRows(
                (Nodes.at(point[None]),) * 2,
                own[known].reshape(known.sum(), -1),
                residual[known],
                np.empty((known.sum(), 0)),
            )
            for point, own, residual, known in zip(self.points, rows, residuals, np.isfinite(residuals), strict=True)
        ]
        return CompressedJacobian.of(model.basis, blocks, [np.nansum(residuals**2), 0.0])
