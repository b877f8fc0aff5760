"""Maps of phase velocity as netCDF files."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray

from boxtomo.data.dispersion_maps import WAVES
from boxtomo.data.local_curves import HARMONICS, read_curves
from boxtomo.earth.grid import Grid, grid_file
from boxtomo.earth.map_grids import cell_of, grid_over
from boxtomo.earth.netcdf import CONVENTIONS, grid_dataset
from boxtomo.support.errors import InputError
from boxtomo.surface.maps import PhaseMap

_AXES = "period", "latitude", "longitude"

Maps = dict[tuple[bool, float], PhaseMap]
"""By whether it is of Love waves, and by period."""


def fast_axis(cosine: np.ndarray, sine: np.ndarray, order: int = 2) -> np.ndarray:
    """In degrees clockwise from north."""
    return np.asarray(np.degrees(np.arctan2(sine, cosine)) % 360 / order)


def _variables(own: PhaseMap) -> dict[str, tuple[np.ndarray, str, str]]:
    (velocity, *terms), errors = own.values, own.errors
    found = {
        "velocity": (velocity / 1e3, "km/s", "Isotropic phase velocity"),
        "velocity_error": (errors[0] / 1e3, "km/s", "Its posterior standard deviation"),
        "resolution": (own.resolution[0], "1", "Share of its prior variance that the data remove"),
        "resolution_km": (own.resolving_length / 1e3, "km", "Side of the area that holds one resolved unknown"),
        "fast_deg": (
            fast_axis(*terms[:2]) + 0 * errors[1],
            "degrees",
            "Fast azimuth of the 2-psi term, clockwise from north",
        ),
        "anisotropy_percent": (100 * np.hypot(*terms[:2]), "%", "Amplitude of the 2-psi term, from zero to peak"),
    }
    if np.isfinite(errors[1]).any():
        found["anisotropy_resolution"] = (
            own.resolution[1:3].min(axis=0),
            "1",
            "As resolution, for the worse of cos2, sin2",
        )
    if np.isfinite(errors[3]).any():
        found["anisotropy4_resolution"] = own.resolution[3:].min(axis=0), "1", "Likewise, of cos4 and sin4"
        found["fast4_deg"] = fast_axis(terms[2], terms[3], 4), "degrees", "A fast azimuth of the 4-psi term"
        found["anisotropy4_percent"] = 100 * np.hypot(*terms[2:]), "%", "Amplitude of the 4-psi term, from zero to peak"
    for name, term, error in zip(HARMONICS[1:], terms, errors[1:], strict=True):
        if np.isfinite(error).any():
            found[name] = 100 * term, "%", f"Factor of {name[:3]}({name[3]} psi)"
            found[f"{name}_error"] = 100 * error, "%", "Its posterior standard deviation"
    return found


def maps_dataset(grid: Grid, maps: Maps, about: Mapping[str, str | float]) -> xarray.Dataset:
    """Gather the maps of all waves and periods. Beside Rayleigh waves, the names of Love waves begin with love_."""
    periods = sorted({period for _, period in maps})
    both_waves = len({love for love, _ in maps}) > 1
    variables: dict[str, tuple[Sequence[str], np.ndarray, dict[str, str]]] = {}
    for (love, period), phase_map in maps.items():
        of_fit = {name: (np.array(value), "", "Of the paths") for name, value in phase_map.fit.items()}
        for short_name, (field, units, meaning) in (_variables(phase_map) | of_fit).items():
            name = f"love_{short_name}" if love and both_waves else short_name
            if name not in variables:
                description = {"units": units, "long_name": meaning, "wave": WAVES[love]}
                variables[name] = _AXES[: 1 + 2 * field.ndim], np.full((len(periods), field.size), np.nan), description
            variables[name][1][periods.index(period)] = field
    axes = {"period": np.array(periods), "latitude": grid.latitudes, "longitude": grid.longitudes}
    return grid_dataset(axes, variables, {**about, **CONVENTIONS})


def grid_of(paths: Sequence[Path]) -> Grid:
    """That of one file, or the finest one over all of them."""
    grids = []
    for path in paths:
        with grid_file(path, "Give maps from boxtomo surface map.") as file:
            grids.append(file.grid)
    if len(grids) == 1:
        return grids[0]
    turns = [360 * round((own.longitudes.mean() - grids[0].longitudes.mean()) / 360) for own in grids]
    ends = np.hstack(
        [[g.latitudes[[0, -1]], g.longitudes[[0, -1]] - turn] for g, turn in zip(grids, turns, strict=True)]
    )
    cell = round(float(np.degrees(min(map(cell_of, grids)))), 6)
    return grid_over(np.column_stack([ends.min(axis=1), ends.max(axis=1)]), cell, 0)


def read_start(path: Path, grid: Grid, wanted: list[tuple[bool, float]]) -> dict[tuple[bool, float], np.ndarray]:
    """Velocities [node] for each wave and period, linear between the file's periods."""
    curves, found = read_curves(path, grid.points.reshape(-1, 3), undamped=False), {}
    for love, period in wanted:
        periods = curves.periods[own := curves.love == love]
        if not periods.size or not 0.999 * periods[0] <= period <= 1.001 * periods[-1]:
            raise InputError(
                f"{path}: has no {WAVES[love].capitalize()} waves at {period:g} s. Give maps that span the table."
            )
        shares = np.array([np.interp(period, periods, row) for row in np.eye(periods.size)])
        found[love, period] = curves.values[:, 0, own][:, shares > 0] @ shares[shares > 0]
    return found
