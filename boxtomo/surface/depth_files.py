"""The grid and the file of a depth inversion."""

from dataclasses import fields
from pathlib import Path

import numpy as np

from boxtomo.earth.emc import further_fields, write_emc
from boxtomo.earth.grid import Grid
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.map_grids import cell_of
from boxtomo.earth.material import Material
from boxtomo.surface.depth import Profile


def thinned(grid: Grid, cell_deg: float | None, most_nodes: int) -> Grid:
    """Every so many of a map's nodes."""
    sizes = np.array([grid.latitudes.size, grid.longitudes.size])
    every = round(cell_deg / np.degrees(cell_of(grid))) if cell_deg else np.ceil(np.sqrt(sizes.prod() / most_nodes))
    every = int(np.clip(every, 1, sizes.min() - 1))
    return Grid(grid.latitudes[::every], grid.longitudes[::every])


def depth_levels(bottom: float, shortest_period: float, earth: LayeredEarth) -> np.ndarray:
    """Closer near the surface, and on either side of the reference model's jumps."""
    finest = 1e3 if shortest_period < 20 else 5e3
    levels = np.r_[0:20e3:finest, 20e3 : 80e3 : max(finest, 2.5e3), 80e3:150e3:5e3, 150e3:1600e3:10e3]
    jumps = np.round(earth.radius - earth.boundaries, -2)
    jumps = jumps[jumps >= earth.moho_depth - 100]
    levels = np.unique(np.r_[levels[~np.isin(levels, jumps)], jumps - 500, jumps + 500])
    return levels[(levels >= 0) & (levels <= bottom)]


def write_model(
    path: Path, grid: Grid, nodes: np.ndarray, depths: np.ndarray, found: Profile, about: dict[str, str]
) -> None:
    """`nodes` are the numbers in the grid of the profile's columns. The others are gaps, and so is water."""

    def gridded(values: np.ndarray) -> np.ndarray:
        whole = np.full((grid.latitudes.size * grid.longitudes.size, *values.shape[1:]), np.nan)
        whole[nodes] = values
        return np.ma.masked_invalid(whole.reshape(grid.latitudes.size, grid.longitudes.size, *values.shape[1:]))

    rock, of_error = found.material, "Standard deviation of "
    of_vsv, of_xi = np.where(found.errors > 1e-9, found.errors, np.nan)  # what was held has no error to give
    further = {
        "vsv_error": (rock.vsv * of_vsv / 1e3, "km/s", of_error + "vsv"),
        "xi_error": (rock.xi * of_xi, "1", of_error + "xi"),
        "moho_km": (found.moho / 1e3, "km", "Depth of the Moho below sea level"),
        "chi_squared": (np.where(np.isinf(found.chi_squared), np.nan, found.chi_squared), "1", "Of the fit, per datum"),
    }
    meanings = {name: own[2] for name, own in further_fields(np.zeros(3), ("gc", "gs")).items()}
    meanings |= {f"e{kind}": f"Azimuthal anisotropy E{kind}/N, of the 4-psi terms" for kind in "cs"}
    for (name, meaning), values, errors in zip(meanings.items(), found.azimuthal, found.azimuthal_errors, strict=True):
        if np.isfinite(values).any():
            further |= {name: (100 * values, "%", meaning), f"{name}_error": (100 * errors, "%", of_error + name)}
    material = Material(*(gridded(getattr(rock, own.name) + 0 * rock.density) for own in fields(rock)))
    write_emc(
        path,
        depths,
        grid.latitudes,
        grid.longitudes,
        material,
        about,
        {name: (gridded(values), units, text) for name, (values, units, text) in further.items()},
    )
