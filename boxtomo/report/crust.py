"""The homogenised crust with its uncertainty, and the dispersion maps of a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from boxtomo.earth import geometry
from boxtomo.earth.crust import SMOOTH_LAYERS
from boxtomo.earth.model import EarthModel
from boxtomo.earth.smooth_crust import cell_grid, rock_factors
from boxtomo.modes.local import Profiles, by_columns
from boxtomo.plotting.maps import map_panels, pixels
from boxtomo.plotting.style import SPEEDS, save_figure
from boxtomo.support.errors import InputError
from boxtomo.support.files import write_csv
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.terms.dispersion import crust_curves, crust_fit, with_crust

_INTERVAL = [50, 5, 95]  # percentiles
_CRUST_COLUMNS = (
    "latitude", "longitude", "moho_km", "rms_percent", "depth_km",
    "vsv_km_s", "vsv_low_km_s", "vsv_high_km_s", "xi", "xi_low", "xi_high",
)  # fmt: skip


@dataclass(frozen=True)
class Homogenised:
    cells: int
    values: int
    """Of group velocity: one for each cell, wave and period."""
    rms_before_percent: float
    rms_percent: float
    """With the posterior mean of each cell."""
    acceptance_percent: float
    folder: Path


def write_crust(study: OpenStudy, model: EarthModel, folder: Path) -> Homogenised:
    fit, curves, crust = crust_fit(study, model), crust_curves(study), study.domain.terrain.crust
    assert crust is not None and crust.rocks is not None
    before, after = (curves.residuals(with_crust(study, model, change)) for change in (0 * fit.mean, fit.mean))
    moho = crust.thickness.ravel()[curves.cells] / 1e3
    rms, rows = 100 * np.sqrt(np.nanmean(after**2, axis=1)), []
    medians = np.empty((len(moho), SMOOTH_LAYERS))
    for n, (rocks, *place) in enumerate(
        zip(
            crust.rocks.reshape(-1, SMOOTH_LAYERS, 4)[curves.cells], *geometry.to_geographic(curves.points), strict=True
        )
    ):
        vsv, vsh = (rocks * rock_factors(fit.samples[n]) / 1e3).T[2:]
        bounds = np.concatenate([np.percentile(values, _INTERVAL, axis=1) for values in (vsv, (vsh / vsv) ** 2)]).T
        depths, medians[n] = moho[n] * (np.arange(SMOOTH_LAYERS) + 0.5) / SMOOTH_LAYERS, bounds[:, 0]
        rows += [
            np.round([*place, moho[n], rms[n], depth, *row], 3).tolist()
            for depth, row in zip(depths, bounds, strict=True)
        ]
    write_csv(folder / "crust.csv", _CRUST_COLUMNS, rows)

    cell = KDTree(crust.grid.points.reshape(-1, 3)).query(pixels(study.domain.box))[1]
    thirds = np.full((crust.thickness.size, 3), np.nan)
    thirds[curves.cells] = np.column_stack([part.mean(axis=1) for part in np.array_split(medians, 3, axis=1)])
    limits, titles = tuple(np.nanpercentile(thirds, [1, 99])), ["upper crust", "middle crust", "lower crust"]
    save_figure(
        map_panels(thirds[cell].T, titles, study.domain.box, [], "Vsv (km/s)", SPEEDS, limits, 3), folder / "crust.png"
    )
    rms_before, rms_after = (float(100 * np.sqrt(np.nanmean(residuals**2))) for residuals in (before, after))
    return Homogenised(
        len(curves.cells),
        int(np.isfinite(after).sum()),
        rms_before,
        rms_after,
        float(100 * fit.acceptance.mean()),
        folder,
    )


def export_dispersion(study: OpenStudy, model: EarthModel, periods_s: Sequence[float], path: Path) -> None:
    crust = study.domain.terrain.crust if study.config.inversion.crust.homogenise else None
    points = cell_grid(study.config.dispersion.cell_deg, crust).points.reshape(-1, 3)
    points, periods = points[study.domain.box.contains(points)], np.unique(periods_s)
    if not points.size:
        raise InputError(f"{study.config_path}: no cell has its centre in the box. Lower dispersion.cell_deg.")

    def speeds(some: slice) -> np.ndarray:
        profiles = Profiles.under(model.ground, model, points[some], periods.max())
        found = [
            [profiles.phase_velocity(love, periods), profiles.group_velocity(love, periods)] for love in (False, True)
        ]
        return np.transpose(found, (2, 0, 3, 1))

    found, places = by_columns(speeds, len(points)) / 1e3, np.round(geometry.to_geographic(points), 4).T.tolist()
    rows = (
        [wave, f"{period:g}", *place, *found[n, w, p].round(5).tolist()]
        for w, wave in enumerate(("rayleigh", "love"))
        for p, period in enumerate(periods)
        for n, place in enumerate(places)
    )
    write_csv(path, ("wave", "period_s", "latitude", "longitude", "phase_velocity_km_s", "group_velocity_km_s"), rows)
