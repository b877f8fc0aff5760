"""From a table of delays to a problem that is ready to solve."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import spatial

from boxtomo.earth import geometry
from boxtomo.earth.crust import Crust
from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.splitting.corrections import crustal_delays
from boxtomo.splitting.delay_tables import Delays
from boxtomo.splitting.equations import KINDS, Equations, Measurements
from boxtomo.splitting.kernels import Kernels, hit_quality, zones_of
from boxtomo.splitting.moho_tables import Soundings
from boxtomo.splitting.nodes import Nodes, array_box
from boxtomo.splitting.rays import Rays, arriving
from boxtomo.splitting.tomography import LCurve, Problem, l_curves
from boxtomo.support.errors import InputError
from boxtomo.support.memory import memory_budget
from boxtomo.support.progress import log, task

_SAME_AXIS, _WIDEST_DEG = np.radians(0.5), 70
_LEAST_REACH = 100e3  # of a station whose splitting was measured
_BYTES_PER_NODE = 8000  # several hundred Lanczos vectors


@dataclass(frozen=True, eq=False)
class Settings:
    """What is None follows from the data."""

    crust: Crust | Soundings | None = None
    anisotropy_depth: float = 300e3
    region: np.ndarray | Literal["measured"] | None = None  # of anisotropy: a polygon's corners [corner, 3]
    damping: float | None = None
    smoothing: float | None = None
    cell: float | None = None
    bottom: float | None = None


@dataclass(frozen=True, eq=False)
class Tomography:
    table: Delays  # the rows that are used
    axis: float | None  # None if no anisotropy is solved for
    stations: np.ndarray  # [station, 3]
    corrections: np.ndarray  # [row]
    hit_quality: np.ndarray
    problem: Problem  # with the chosen smoothing, and without outliers
    damping: float
    noise: float  # the residuals' deviation, over the stated errors
    curves: list[LCurve]
    left_out: list[tuple[str, str, str]]


def _notes(table: Delays, rows: np.ndarray, reasons: np.ndarray | str) -> list[tuple[str, str, str]]:
    own = table[rows]
    parts = zip(own.events, own.phases, own.stations, np.broadcast_to(reasons, len(own)), strict=True)
    return [(f"{event} {phase}", str(station), str(reason)) for event, phase, station, reason in parts]


def _axis(subject: str, table: Delays) -> float | None:
    """The one axis of the rows that tell polarisations apart."""
    parallel, perpendicular, splitting = np.isfinite([table.parallel, table.perpendicular, table.splitting])
    if not splitting.any() and not (parallel.any() and perpendicular.any()):
        return None
    axes = table.axes[parallel | perpendicular | splitting] % np.pi
    if np.isnan(axes).any():
        raise InputError(
            f"{subject}: {np.isnan(axes).sum()} row(s) have split times but no axis_deg. Add that column: the azimuth "
            "of the axis that the times refer to."
        )
    if (other := np.abs(np.sin(axes - axes[0])) > _SAME_AXIS).any():
        raise InputError(
            f"{subject}: has the axes {np.degrees(axes[0]):g} and {np.degrees(axes[other][0]):g} degrees, but a model "
            "has one. Measure all events about the same axis."
        )
    return float(axes[0])


def _nodes(subject: str, stations: np.ndarray, settings: Settings) -> Nodes:
    box = array_box(stations)
    if (width := max(box.width_deg, box.height_deg)) > _WIDEST_DEG:
        raise InputError(
            f"{subject}: its stations span {width:.0f} degrees, but an array may span {_WIDEST_DEG}. Check their "
            "coordinates, or divide the table."
        )
    nodes = Nodes.under(box, settings.cell, settings.bottom)
    if (count := int(np.prod(nodes.shape))) * _BYTES_PER_NODE > memory_budget():
        raise InputError(f"{subject}: would need {count} nodes, too many for the memory. Give a larger cell-km.")
    return nodes


def _anisotropic(subject: str, nodes: Nodes, table: Delays, settings: Settings) -> np.ndarray:
    within = np.ones(nodes.shape[1:], bool)
    if isinstance(settings.region, np.ndarray):
        within = geometry.in_polygon(nodes.points, settings.region)
    elif settings.region:
        split = np.isfinite(table.splitting) | np.isfinite(table.parallel + table.perpendicular)
        stations = np.unique(table.ends[split, 1], axis=0)
        gaps = spatial.KDTree(stations).query(stations, [2])[0] if len(stations) > 1 else 0.0
        within = nodes.near(stations, max(_LEAST_REACH, nodes.cell, EARTH_RADIUS * float(np.median(gaps))))
    if not within.any():
        raise InputError(f"{subject}: no node lies in the region of anisotropy. Check that region, or give none.")
    return np.broadcast_to(within, nodes.above(settings.anisotropy_depth).shape)


def _repeated(table: Delays) -> np.ndarray:
    """As where tables overlap. The same wave in another band is another measurement."""
    numbers = np.column_stack([table.periods, table.delays, table.parallel, table.perpendicular, table.splitting])
    stations = np.unique(table.stations, return_inverse=True)[1]
    keys = np.column_stack([table.gathers, stations, table.places[:, 1], np.nan_to_num(numbers, nan=np.inf)])
    return ~np.isin(np.arange(len(table)), np.unique(keys, axis=0, return_index=True)[1])


def usable_rows(table: Delays) -> tuple[Delays, np.ndarray, list[tuple[str, str, str]]]:
    """With their slownesses, and the others with their reasons."""
    slownesses, reasons = arriving(table.phases, table.depths, geometry.distance(*table.ends.swapaxes(0, 1)))
    reasons = np.where((reasons == "") & (table.weights == 0), "has no weight", reasons).astype(object)
    reasons[(reasons == "") & _repeated(table)] = "repeats another row"
    if (kept := np.flatnonzero(reasons == "")).size:
        measured = Measurements.of(table[kept], np.zeros(kept.size))
        reasons[np.delete(kept, measured.rows[measured.informative])] = "is the only delay of its event and phase"
    used = reasons == ""
    return table[used], slownesses[used], _notes(table, ~used, reasons[~used])


def assembled(subject: str, table: Delays, slownesses: np.ndarray, settings: Settings) -> Tomography:
    """From `usable_rows`. Messages name the `subject`."""
    events, places = table.ends.swapaxes(0, 1)
    # A station that was moved has a term for each place.
    labels = np.column_stack([np.unique(table.stations, return_inverse=True)[1], np.round(table.places[:, 1], 2)])
    _, first, numbers = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    nodes, rays = _nodes(subject, places[first], settings), Rays(places, geometry.azimuth(places, events), slownesses)
    axis = _axis(subject, table) if settings.anisotropy_depth >= nodes.depths[0] else None
    anisotropic = (
        np.zeros((0, *nodes.shape[1:]), bool) if axis is None else _anisotropic(subject, nodes, table, settings)
    )
    corrections, covered = crustal_delays(rays, table.elevations, settings.crust)
    if settings.crust and not covered.any():
        raise InputError(f"{subject}: the crust covers none of its stations. Give another crust, or none.")
    left_out = [
        (str(name), "crust", "is outside the given crust, and gets the median of the others")
        for name in np.unique(table.stations[~covered] if settings.crust else [])
    ]
    with task("Kernels"):
        zones = zones_of(nodes, rays, table.periods, EARTH_RADIUS * geometry.distance(events, places), axis or 0.0)
        measured = Measurements.of(table, corrections)
        splitting = None if axis is None else Kernels(nodes.above(settings.anisotropy_depth), zones, zones.splitting)
        equations = Equations(Kernels(nodes, zones, zones.times), splitting, numbers, measured.rows, measured.kinds)
        quality = hit_quality(nodes, zones, rays.back_azimuths)
    with task("L-curves"):
        problem = Problem(nodes, equations, measured, anisotropic, 2 * nodes.cell)
        curves = l_curves(problem.screened(), table.gathers[measured.rows], settings.damping, settings.smoothing)
    best, residuals = curves[0], curves[0].residuals[curves[0].chosen]
    if settings.damping is None and np.isnan(best.held_out).all():
        log.warning("%s: has too few events to check the damping by. Look at the L-curve, or give one.", subject)
    outliers = measured.outliers(residuals)
    for number, kind in enumerate(KINDS):
        left_out += _notes(table, measured.rows[outliers & (measured.kinds == number)], f"its {kind} is an outlier")
    problem, damping = replace(problem, smoothing=best.smoothing).without(outliers), float(best.dampings[best.chosen])
    noise = measured.scatter(residuals)[1] or 1.0
    return Tomography(table, axis, places[first], corrections, quality, problem, damping, noise, curves, left_out)
