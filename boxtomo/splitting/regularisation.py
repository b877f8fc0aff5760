"""The smoothing and damping of a body-wave tomography, chosen by leaving out each fold of source regions in turn."""

from dataclasses import dataclass, replace

import numpy as np

from boxtomo.earth.geometry import normalised
from boxtomo.inversion.cross_validation import MIN_FOLDS, chosen_damping, source_folds, strongest_plausible
from boxtomo.splitting.delay_tables import Delays
from boxtomo.splitting.equations import MeasuredTimes
from boxtomo.splitting.nodes import NodeGrid
from boxtomo.splitting.settings import TomographyOptions
from boxtomo.splitting.tomography import CURVE_TOLERANCE, TimeProblem
from boxtomo.support.progress import log
from boxtomo.support.threads import parallel_map

_SMOOTHINGS = 1, 2, 4  # multiples of the shortest
_FRESNEL_DEPTH = 200e3  # m
_MANTLE_SPEED = 4500.0  # m/s
# Dampings are multiples of the natural one, at which the prior allows times as large as the errors.
_DAMPINGS = 2 ** np.linspace(-3, 3, 25)
_STRONG_INDEX = 16  # twice the natural damping
_WEAK_COUNT = 6  # so many of the weakest dampings take most of the time, and are tried only if the others point to them


@dataclass(frozen=True, eq=False)
class DampingCurve:
    """The L-curve of one smoothing length (m), by rising damping. With folds, it is the mean of theirs."""

    smoothing: float
    dampings: np.ndarray
    misfits: np.ndarray  # the rms of the weighted residuals that were fitted
    norms: np.ndarray  # the root of the penalty without its damping
    fold_squares: np.ndarray  # [fold, damping]: each fold's part of the mean square residual, while it was left out

    @property
    def held_out(self) -> np.ndarray:
        """The rms [damping] of the weighted residuals while they were left out, or NaN if there were no folds."""
        return np.sqrt(self.fold_squares.sum(axis=0)) if self.fold_squares.size else np.nan * self.dampings


def measurement_folds(table: Delays, measured: MeasuredTimes) -> list[np.ndarray]:
    """Return a mask [measurement] for each fold of source regions, or none if the regions are too few."""
    sources, stations = table.ends[measured.rows].swapaxes(0, 1)
    gathers = table.gathers[measured.rows]
    used, first = np.unique(gathers[measured.informative], return_index=True)
    folds = source_folds(sources[measured.informative][first], normalised(stations.sum(axis=0)))
    return [np.isin(gathers, used[fold]) for fold in folds] if len(folds) >= MIN_FOLDS else []


def _fits_without(problem: TimeProblem, left_out: np.ndarray, dampings: np.ndarray) -> np.ndarray:
    """Fit all but the `left_out` measurements, and return [misfit | norm | left-out sum of squares, damping]."""
    fitted = problem.without(left_out)
    solutions = fitted.solutions(problem.measured.times, dampings[0], CURVE_TOLERANCE)
    unseen = problem.without(~left_out).measured
    fits = []
    for damping in dampings:
        white = solutions.at(damping)[:, 0]
        residuals = problem.residuals(problem.structure(white))
        fits.append((fitted.measured.rms(residuals), np.linalg.norm(white), np.sum(unseen.whitened(residuals) ** 2)))
    return np.array(fits).T


def _curve_at(problem: TimeProblem, folds: list[np.ndarray], dampings: np.ndarray) -> DampingCurve:
    """Return the curve at these rising dampings, with each fold left out in turn. Without folds, all is fitted."""
    masks = folds or [np.zeros(problem.measured.times.size, bool)]
    fits = parallel_map(lambda mask: _fits_without(problem, mask, dampings), masks)
    misfits, norms, squares = np.swapaxes(fits, 0, 1)
    fold_squares = squares[: len(folds)] / problem.measured.informative.sum()
    return DampingCurve(problem.smoothing, dampings, misfits.mean(axis=0), norms.mean(axis=0), fold_squares)


def _l_curve(problem: TimeProblem, folds: list[np.ndarray], damping: float | None) -> DampingCurve:
    """Return the curve at this one damping, or over a range of them."""
    if damping:
        return _curve_at(problem, folds, np.array([damping]))
    # They keep only the digits that are printed, so that a user who gives one back gets the same model.
    dampings = np.array([float(f"{trial:.4g}") for trial in problem.natural_damping() * _DAMPINGS])
    if folds:
        curve = _curve_at(problem, folds, dampings[_WEAK_COUNT:])
        if strongest_plausible(curve.dampings, curve.fold_squares) > 0:
            return curve
    return _curve_at(problem, folds, dampings)


def shortest_smoothing(nodes: NodeGrid, periods: np.ndarray) -> float:
    """Return the shortest correlation length (m) that is tried for waves of these `periods` (s).

    It is the radius of a vertical wave's first Fresnel zone at 200 km, or halfway down a shallow model, and at least a
    cell. All source regions are recorded at the same stations, so leaving them out cannot tell a site's own delay from
    fine structure under it. That test alone favours lengths which the waves cannot resolve, and which leave the gaps
    between stations empty.
    """
    depth = min(_FRESNEL_DEPTH, nodes.depths[-1] / 2)
    radius = np.sqrt(np.median(periods) * _MANTLE_SPEED * depth)
    return float(np.round(max(radius, nodes.cell), -3))


def _smoothing_curves(
    problem: TimeProblem, folds: list[np.ndarray], lengths: list[float], damping: float | None
) -> list[DampingCurve]:
    """Return the curves of the rising `lengths` (m) that were tried, led by that of the chosen one.

    A longer one is taken for as long as, at its best damping, it predicts the folds about as well as any.
    """
    curves = [_l_curve(replace(problem, smoothing=lengths[0]), folds, damping)]
    chosen = 0
    for length in lengths[1:] if folds else []:
        curves.append(_l_curve(replace(problem, smoothing=length), folds, damping))
        best_squares = np.transpose([curve.fold_squares[:, curve.held_out.argmin()] for curve in curves])
        chosen = strongest_plausible(lengths[: len(curves)], best_squares)
        if lengths[chosen] < length:
            break
    return [curves[chosen], *curves[:chosen], *curves[chosen + 1 :]]


def regularised(problem: TimeProblem, table: Delays, options: TomographyOptions) -> tuple[float, list[DampingCurve]]:
    """Return the damping, and a curve for each smoothing that was tried, led by that of the chosen smoothing.

    The damping is the strongest that predicts the left-out folds about as well as the best one. With too few source
    regions it is strong, and a warning says so. What the options give is not searched for.
    """
    folds = [] if options.damping and options.smoothing_km else measurement_folds(table, problem.measured)
    shortest = shortest_smoothing(problem.nodes, table.periods)
    lengths = [1e3 * options.smoothing_km] if options.smoothing_km else [factor * shortest for factor in _SMOOTHINGS]
    curves = _smoothing_curves(problem, folds, lengths, options.damping)
    if options.damping:
        return options.damping, curves
    if folds:
        return chosen_damping(curves[0].dampings, curves[0].fold_squares, "damping"), curves
    damping = float(curves[0].dampings[_STRONG_INDEX])
    log.warning(
        "%s: its events lie in fewer than %d source regions, too few to test a damping by. The model is damped "
        "strongly (%.4g), so expect it to be faint. Add events from other directions, or set damping yourself.",
        options.tables[0],
        MIN_FOLDS,
        damping,
    )
    return damping, curves
