"""What a body-wave tomography writes: models on geographic grids, L-curves and residuals."""

from pathlib import Path

import numpy as np

from boxtomo.data.columns import write_columns
from boxtomo.earth import map_grids
from boxtomo.earth.emc import further_fields, write_emc
from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.splitting.assembly import Tomography
from boxtomo.splitting.delay_tables import write_delays
from boxtomo.splitting.equations import KINDS, Structure
from boxtomo.splitting.rays import reference
from boxtomo.splitting.tomography_models import AXIS_ATTRIBUTE

Fields = dict[str, tuple[np.ndarray, str, str]]
"""Values [depth, y, x] on the nodes, units and meaning, by name."""

_MEANINGS = {"dvs": "Change of shear velocity", "anisotropy": "(V parallel - V perpendicular) over their sum"}


def beside(path: Path, name: str) -> Path:
    return path.with_name(f"{path.name}.{name}.csv")


def named_fields(found: Tomography, values: np.ndarray, suffix: str = "", remark: str = "") -> Fields:
    """From [velocity | anisotropy, ...]. Anisotropy is named only if it was solved for."""
    names = list(_MEANINGS)[: 1 + (found.axis is not None)]
    return {name + suffix: (100 * own, "%", _MEANINGS[name] + remark) for name, own in zip(names, values, strict=False)}


def semblance_fields(found: Tomography, values: np.ndarray) -> Fields:
    names = zip(named_fields(found, values), values, strict=False)
    return {f"{name}_semblance": (own, "1", f"Semblance of a test pattern of {name}") for name, own in names}


def write_model(path: Path, found: Tomography, fields: np.ndarray, further: Fields, title: str) -> None:
    """PREM with `fields` [velocity | anisotropy, ...], out to half the model's depth beyond the stations."""
    nodes = found.problem.nodes
    lattice = nodes.outline(nodes.depths[-1] / 2).lattice(21)
    limits = map_grids.extent(np.stack([lattice[:-1], lattice[1:]], axis=1))
    grid = map_grids.grid_over(limits, map_grids.round_cell(np.degrees(nodes.cell / EARTH_RADIUS)), 0)
    further = named_fields(found, fields) | {"hit_quality": (found.hit_quality, "1", "Hit quality")} | further
    velocity, anisotropy = (np.nan_to_num(nodes.interpolate(own, grid.points)) for own in fields)
    written: Fields = {
        name: (np.ma.masked_invalid(nodes.interpolate(own, grid.points)), *rest)  # type: ignore[misc]
        for name, (own, *rest) in further.items()
    }
    about = {"title": title, "damping": f"{found.damping:.8g}", "smoothing_km": f"{found.problem.smoothing / 1e3:.8g}"}
    if found.axis is not None:
        terms = 2 * anisotropy / (1 + anisotropy**2) * np.exp(2j * found.axis)
        written |= further_fields(np.array([terms.real, terms.imag, 0 * velocity]), ("gc", "gs"))
        about[AXIS_ATTRIBUTE] = f"{np.degrees(found.axis):.8g}"
    material = reference().at(EARTH_RADIUS - nodes.depths).perturbed(velocity, 0 * velocity)
    write_emc(path, nodes.depths, grid.latitudes, grid.longitudes, material, about, written)


def write_l_curves(path: Path, found: Tomography) -> None:
    curves = sorted(found.curves, key=lambda curve: curve.smoothing)
    names = {"damping": "dampings", "misfit": "misfits", "model_norm": "norms", "held_out_misfit": "held_out"}
    columns = {"smoothing_km": np.repeat([curve.smoothing / 1e3 for curve in curves], curves[0].dampings.size)}
    columns |= {name: np.concatenate([getattr(curve, own) for curve in curves]) for name, own in names.items()}
    chosen = (columns["smoothing_km"] == found.problem.smoothing / 1e3) & (columns["damping"] == found.damping)
    write_columns(path, columns | {"chosen": np.where(chosen, "true", "false")})


def write_residuals(path: Path, found: Tomography, model: Structure) -> None:
    """The rows that were used, with their corrections, their terms, and what is left of each time."""
    measured, residuals = found.problem.measured, found.problem.residuals(model)
    of_stations, of_events = model.terms[:, found.problem.equations.stations], measured.event_terms(residuals)
    columns = {"crust_s": found.corrections, "station_delay_s": of_stations[0]}
    if found.axis is not None:
        columns["station_splitting_s"] = of_stations[1]
    for kind in np.unique(measured.kinds):
        for name, values in (("event_term", of_events), ("residual", residuals - of_events)):
            columns[f"{KINDS[kind]}_{name}_s"] = column = np.full(len(found.table), np.nan)
            column[measured.rows[measured.kinds == kind]] = values[measured.kinds == kind]
    write_delays(path, found.table, {name: np.round(own, 4) + 0.0 for name, own in columns.items()})
