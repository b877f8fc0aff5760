"""Turns a table of delays into an inverse problem that is ready to solve."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial

from boxtomo.data.inputs import Input
from boxtomo.earth import geometry
from boxtomo.earth.crust import Crust
from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.ingest.finding import Notes
from boxtomo.splitting.corrections import Soundings, crustal_delays
from boxtomo.splitting.delay_tables import Delays
from boxtomo.splitting.equations import KINDS, MeasuredTimes, TimeEquations
from boxtomo.splitting.kernels import RayKernels, hit_quality, zones_of
from boxtomo.splitting.nodes import NodeGrid, array_box
from boxtomo.splitting.prediction_tables import row_notes
from boxtomo.splitting.rays import Rays, arriving
from boxtomo.splitting.regularisation import DampingCurve, regularised
from boxtomo.splitting.settings import TOP_KM, TomographyOptions
from boxtomo.splitting.tomography import CURVE_TOLERANCE, TimeProblem
from boxtomo.standalone.outcomes import nothing_left
from boxtomo.support.errors import InputError
from boxtomo.support.memory import memory_budget
from boxtomo.support.progress import task

_SAME_AXIS, _WIDEST_DEG = np.radians(0.5), 70
_LEAST_REACH = 100e3  # of a station whose splitting was measured
_BYTES_PER_NODE = 8000  # several hundred Lanczos vectors


@dataclass(frozen=True, eq=False)
class Tomography:
    """A tomography that is ready to solve: its data, kernels and chosen regularisation."""

    table: Delays  # the rows that are used
    axis: float | None  # None if no anisotropy is solved for
    stations: np.ndarray  # [station, 3]
    corrections: np.ndarray  # [row]
    hit_quality: np.ndarray
    problem: TimeProblem  # with the chosen smoothing, and without outliers
    damping: float
    noise: float  # the residuals' deviation, over the stated errors
    curves: list[DampingCurve]  # led by that of the chosen smoothing
    left_out: Notes

    def summary(self) -> dict[str, float]:
        """Return the counts and the regularisation that every command of the tomography reports."""
        return {
            "measurements": int(self.problem.measured.informative.sum()),
            "stations": len(self.stations),
            "events": np.unique(self.table.events).size,
            "damping": self.damping,
            "smoothing_km": self.problem.smoothing / 1e3,
        }


def _axis(subject: Input, table: Delays) -> float | None:
    """Return the one axis (radians east of north) of the rows that tell polarisations apart, or None if none does."""
    parallel, perpendicular, splitting = np.isfinite([table.parallel, table.perpendicular, table.splitting])
    if not splitting.any() and not (parallel.any() and perpendicular.any()):
        return None
    axes = table.axes[parallel | perpendicular | splitting] % np.pi
    if missing := np.isnan(axes).sum():
        remedy = "Add that column: the azimuth of the axis that the times refer to."
        raise InputError(f"{subject}: {missing} row(s) have split times but no axis_deg. {remedy}")
    if (other := np.abs(np.sin(axes - axes[0])) > _SAME_AXIS).any():
        conflict = f"{np.degrees(axes[0]):g} and {np.degrees(axes[other][0]):g} degrees, but a model has one"
        raise InputError(f"{subject}: has the axes {conflict}. Measure all events about the same axis.")
    return float(axes[0])


def _nodes(stations: np.ndarray, options: TomographyOptions) -> NodeGrid:
    """Return the nodes under these stations, unless the array is too wide or they would not fit in memory."""
    subject = options.tables[0]
    box = array_box(stations)
    if (width := max(box.width_deg, box.height_deg)) > _WIDEST_DEG:
        cause = f"its stations span {width:.0f} degrees, but an array may span {_WIDEST_DEG}"
        raise InputError(f"{subject}: {cause}. Check their coordinates, or divide the table.")
    nodes = NodeGrid.under(box, *(length and 1e3 * length for length in (options.cell_km, options.bottom_km)))
    if (count := int(np.prod(nodes.shape))) * _BYTES_PER_NODE > memory_budget():
        raise InputError(f"{subject}: would need {count} nodes, too many for the memory. Give a larger cell-km.")
    return nodes


def _anisotropic(nodes: NodeGrid, table: Delays, options: TomographyOptions, corners: np.ndarray | None) -> np.ndarray:
    """Return which nodes [y, x] lie in the region of anisotropy."""
    within = np.ones(nodes.shape[1:], bool)
    if corners is not None:
        within = geometry.in_polygon(nodes.points, corners)
    elif options.anisotropy_region == "measured":
        split = np.isfinite(table.splitting) | np.isfinite(table.parallel + table.perpendicular)
        stations = np.unique(table.ends[split, 1], axis=0)
        gaps = spatial.KDTree(stations).query(stations, [2])[0] if len(stations) > 1 else 0.0
        within = nodes.near(stations, max(_LEAST_REACH, nodes.cell, EARTH_RADIUS * float(np.median(gaps))))
    if not within.any():
        remedy = "Check that region, or give none."
        raise InputError(f"{options.tables[0]}: no node lies in the region of anisotropy. {remedy}")
    return within


def _repeated(table: Delays) -> np.ndarray:
    """Return which rows repeat an earlier one, as where tables overlap. A wave in another band is no repeat."""
    numbers = np.column_stack([table.periods, table.delays, table.parallel, table.perpendicular, table.splitting])
    stations = np.unique(table.stations, return_inverse=True)[1]
    keys = np.column_stack([table.gathers, stations, table.places[:, 1], np.nan_to_num(numbers, nan=np.inf)])
    return ~np.isin(np.arange(len(table)), np.unique(keys, axis=0, return_index=True)[1])


def usable_rows(table: Delays) -> tuple[Delays, np.ndarray, Notes]:
    """Return the rows that can be inverted, their horizontal slownesses (s/m), and why each other row cannot."""
    slownesses, reasons = arriving(table.phases, table.depths, geometry.distance(*table.ends.swapaxes(0, 1)))
    reasons = np.where((reasons == "") & (table.weights == 0), "has no weight", reasons).astype(object)
    reasons[(reasons == "") & _repeated(table)] = "repeats another row"
    if (kept := np.flatnonzero(reasons == "")).size:
        measured = MeasuredTimes.of(table[kept], np.zeros(kept.size))
        reasons[np.delete(kept, measured.rows[measured.informative])] = "is the only delay of its event and phase"
    used = reasons == ""
    return table[used], slownesses[used], row_notes(table.events, table.phases, table.stations, reasons)


def assembled(
    table: Delays, options: TomographyOptions, notes: Notes, crust: Crust | Soundings | None, corners: np.ndarray | None
) -> Tomography:
    """Build the kernels for a table's usable rows, choose the regularisation, and reject outliers.

    `notes` list what the table's reader left out. The delays are corrected for `crust`. `corners` [corner, 3] are
    those of the region of anisotropy.
    """
    subject = options.tables[0]
    table, slownesses, unusable = usable_rows(table)
    notes = notes + unusable
    if not len(table):
        raise nothing_left(subject, "shear-wave delay to invert", notes, "Give teleseisms at two stations or more.")
    events, places = table.ends.swapaxes(0, 1)
    # A station that was moved has a term for each place.
    labels = np.column_stack([np.unique(table.stations, return_inverse=True)[1], np.round(table.places[:, 1], 2)])
    _, first, numbers = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    nodes = _nodes(places[first], options)
    rays = Rays(places, geometry.azimuth(places, events), slownesses)
    axis = _axis(subject, table) if options.anisotropy_depth_km >= TOP_KM else None
    upper_nodes = nodes.above(0 if axis is None else 1e3 * options.anisotropy_depth_km)
    anisotropic = np.broadcast_to(axis is not None and _anisotropic(nodes, table, options, corners), upper_nodes.shape)
    corrections, covered = crustal_delays(rays, table.elevations, crust)
    if crust and not covered.any():
        raise InputError(f"{subject}: the crust covers none of its stations. Give another crust, or none.")
    uncovered = np.unique(table.stations[~covered]).tolist() if crust else []
    left_out = [(name, "crust", "is outside the given crust, and gets the median of the others") for name in uncovered]
    with task("Kernels"):
        zones = zones_of(nodes, rays, table.periods, EARTH_RADIUS * geometry.distance(events, places), axis or 0.0)
        measured = MeasuredTimes.of(table, corrections)
        splitting = None if axis is None else RayKernels(upper_nodes, zones, zones.splitting)
        kernels = RayKernels(nodes, zones, zones.times)
        equations = TimeEquations(kernels, splitting, numbers, measured.rows, measured.kinds)
        quality = hit_quality(nodes, zones, rays.back_azimuths)
    with task("Damping and smoothing"):
        problem = TimeProblem(nodes, equations, measured, anisotropic, 2 * nodes.cell)
        problem, first_outliers = problem.calibrated(1e-6 * options.tilt_ms_km, options.weights == "scatter")
        screened = problem.without(first_outliers)
        damping, curves = regularised(screened, table, options)
        smoothing = curves[0].smoothing
        trial = replace(screened, smoothing=smoothing).solved(measured.times, damping, CURVE_TOLERANCE)
    residuals = problem.residuals(trial)
    residuals -= screened.measured.event_terms(residuals)  # which the first outliers must not pull
    outliers = problem.measured.outliers(residuals)
    for number, kind in enumerate(KINDS):
        rows = table[measured.rows[outliers & (measured.kinds == number)]]
        left_out += row_notes(rows.events, rows.phases, rows.stations, np.full(len(rows), f"its {kind} is an outlier"))
    problem = replace(problem, smoothing=smoothing).without(outliers)
    noise = problem.measured.scatter(residuals)[1] or 1.0
    left_out += notes
    return Tomography(table, axis, places[first], corrections, quality, problem, damping, noise, curves, left_out)
