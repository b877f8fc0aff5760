"""Delays and splitting times as linear functions of velocity, anisotropy and station terms (after Eilon et al. 2016).

The medium is hexagonal and elliptical about one horizontal axis. With v the change of (V_par + V_perp) / 2 and
a = (V_par - V_perp) / (V_par + V_perp), a wave at the angle z from the axis is faster by v + a if it is polarised in
the plane of the axis, and by v + a cos 2z if across it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.splitting.delay_tables import Delays
from boxtomo.splitting.kernels import RayKernels
from boxtomo.splitting.nodes import array_box
from boxtomo.splitting.settings import CORE_PHASES

KINDS = "delay", "parallel", "perpendicular", "splitting"

_OF_MEAN, _OF_SPLITTING = np.array([[1, 1, 1, 0], [0, -0.5, 0.5, 1]])  # each kind's share of the two
_LEAST_ERROR, _USUAL_ERROR = 0.1, 0.3
# Only waves that left their source as shear waves can be split there. The others may be, a little, above the core.
_EVENT_SPLITTING, _CORE_SPLITTING = 2.0, 0.1
_OUTLIER = 5.0  # deviations
_TRUSTED_COUNT = 10  # the usual scatter counts as so many residuals, beside those of one event or station


@dataclass(frozen=True, eq=False)
class Structure:
    """The unknowns of the tomography: velocity and anisotropy as fractions, and the station terms."""

    velocity: np.ndarray  # v [depth, y, x]
    anisotropy: np.ndarray  # a, down to its limit
    terms: np.ndarray  # [delay | splitting, station] in s

    @property
    def fields(self) -> np.ndarray:
        """Velocity and anisotropy as one array [v | a, depth, y, x], with no anisotropy beneath its limit."""
        below = len(self.velocity) - len(self.anisotropy)
        return np.array([self.velocity, np.pad(self.anisotropy, [(0, below), (0, 0), (0, 0)])])


@dataclass(frozen=True, eq=False)
class MeasuredTimes:
    """The data of the tomography, with one entry for each time (s) that a table's rows hold."""

    rows: np.ndarray
    kinds: np.ndarray  # places in `KINDS`
    times: np.ndarray
    weights: np.ndarray  # 1 / s
    groups: np.ndarray  # those of one event, phase and kind share a term
    spreads: np.ndarray  # [group]: the deviation of that term before any data
    positions: np.ndarray  # of the station, as east + i north in m. They are zero for splitting, which has no tilt
    tilt: float = 0.0  # s/m: the prior standard deviation of a wavefront's tilt, along each direction

    @classmethod
    def of(cls, table: Delays, corrections: np.ndarray) -> Self:
        """Gather a table's times, with the crustal `corrections` [row] (s) taken off its delays."""
        times = np.column_stack([table.delays, table.parallel, table.perpendicular, table.splitting])
        rows, kinds = np.nonzero(np.isfinite(times))
        known = table.errors[np.isfinite(table.errors)]
        usual_error = np.median(known) if known.size else _USUAL_ERROR
        errors = np.hypot(np.nan_to_num(table.errors, nan=usual_error), _LEAST_ERROR)
        _, first, groups = np.unique(len(KINDS) * table.gathers[rows] + kinds, return_index=True, return_inverse=True)
        of_splitting = np.where(np.isin(table.phases[rows[first]], CORE_PHASES), _CORE_SPLITTING, _EVENT_SPLITTING)
        times = times[rows, kinds] - _OF_MEAN[kinds] * corrections[rows]
        spreads = np.where(_OF_MEAN[kinds[first]] > 0, np.inf, of_splitting)
        stations = table.ends[:, 1]
        positions = EARTH_RADIUS * array_box(stations).coordinates(stations) @ [1, 1j]
        weights = table.weights / errors
        return cls(rows, kinds, times, weights[rows], groups, spreads, _OF_MEAN[kinds] * positions[rows])

    @property
    def are_splitting(self) -> np.ndarray:
        return self.kinds == KINDS.index("splitting")

    @cached_property
    def informative(self) -> np.ndarray:
        """Which times constrain the model. A delay says nothing without another of its group."""
        counts = np.bincount(self.groups, self.weights > 0)
        return (self.weights > 0) & (self.are_splitting | (counts[self.groups] > 1))

    def by_type(self) -> dict[str, np.ndarray]:
        """Return the masks of the informative delays and splitting times, for each of the two types that has any."""
        masks = {"delay": self.informative & ~self.are_splitting, "splitting": self.informative & self.are_splitting}
        return {name: mask for name, mask in masks.items() if mask.any()}

    def _sums(self, values: np.ndarray) -> np.ndarray:
        """Return, for each measurement, the sum of real or complex `values` over its group."""
        if np.iscomplexobj(values):
            return self._sums(values.real) + 1j * self._sums(values.imag)
        return np.bincount(self.groups, values)[self.groups]

    @cached_property
    def _event_shapes(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The shapes of a group's terms: an offset, and tilts along the two principal axes of its stations.

        They are orthogonal under the weights. Each comes with its group's sum of weighted squares, and with the
        fraction of that shape which its term leaves in the data. All are [measurement].
        """
        squares = self.weights**2
        priors = [(np.ones(squares.size), self.spreads[self.groups])]
        if self.tilt:
            offsets = self.positions - self._sums(squares * self.positions) / np.maximum(self._sums(squares), 1e-30)
            offsets = offsets * np.exp(-0.5j * np.angle(self._sums(squares * offsets**2)))
            priors += [(offsets.real, self.tilt), (offsets.imag, self.tilt)]
        shapes = []
        for shape, spread in priors:
            totals = np.maximum(self._sums(squares * shape**2), 1e-30)
            shapes.append((shape, totals, 1 / (1 + spread**2 * totals)))
        return shapes

    def event_terms(self, times: np.ndarray) -> np.ndarray:
        """Return each measurement's most likely event term (s), tilt included, if `times` were such terms and noise."""
        terms = np.zeros(times.size)
        for shape, totals, left in self._event_shapes:
            terms += shape * (1 - left) / totals * self._sums(self.weights**2 * shape * times)
        return terms

    def projected(self, weighted: np.ndarray) -> np.ndarray:
        """Project the event terms out of weighted times, so that least squares need no unknowns for them.

        The map is symmetric, and so is its own transpose.
        """
        for shape, totals, left in self._event_shapes:
            direction = self.weights * shape
            weighted = weighted - direction * (1 - np.sqrt(left)) / totals * self._sums(direction * weighted)
        return weighted

    def whitened(self, times: np.ndarray) -> np.ndarray:
        """Return `times` weighted, and with the event terms projected out."""
        return self.projected(self.weights * times)

    def rms(self, residuals: np.ndarray) -> float:
        """Return the root mean square of the weighted residuals about their event terms, or NaN if none counts."""
        return np.linalg.norm(self.whitened(residuals)) / np.sqrt(self.informative.sum() or np.nan)

    def scatter(self, residuals: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the weighted residuals' distances from their group's median, and a robust standard deviation."""
        numbers = np.where(self.weights > 0, self.groups, self.spreads.size)
        medians = np.asarray(ndimage.median(residuals, numbers, np.arange(self.spreads.size)))
        sizes = self.weights * np.abs(residuals - np.nan_to_num(medians)[self.groups])
        return sizes, 1.4826 * float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0

    def outliers(self, residuals: np.ndarray) -> np.ndarray:
        """Return which residuals exceed five standard deviations, both of their own scatter and of their errors."""
        sizes, deviation = self.scatter(residuals)
        return sizes > _OUTLIER * max(deviation, 1)

    def reweighted(self, residuals: np.ndarray, outliers: np.ndarray, stations: np.ndarray) -> Self:
        """Return these times with less weight on noisy events and `stations` [measurement].

        `residuals` (s) are those of a first model, and its `outliers` do not count.

        An event whose residuals have k times the usual variance has its weights divided by sqrt(k), and then so has a
        station. No weight grows, and none falls for a scatter within the stated errors. A station's scatter is taken
        about its mean residual, since that may be structure.
        """
        kept = replace(self, weights=self.weights * ~outliers)
        weights = kept.weights * kept.informative
        residuals = residuals - kept.event_terms(residuals)
        sites = len(KINDS) * stations + self.kinds
        means = np.bincount(sites, weights**2 * residuals) / np.maximum(np.bincount(sites, weights**2), 1e-30)
        squares = (weights * (residuals - means[sites])) ** 2
        variances = np.ones(weights.size)
        for owners in (self.groups, sites):
            counts = np.bincount(owners, weights > 0)
            sums = np.bincount(owners, squares / variances)
            usual = max(float(np.median(sums[counts > 0] / counts[counts > 0])), 1) if counts.any() else 1
            variances *= np.maximum((sums / usual + _TRUSTED_COUNT) / (counts + _TRUSTED_COUNT), 1)[owners]
        return replace(self, weights=self.weights / np.sqrt(variances))

    def variance_reduction(self, residuals: np.ndarray, chosen: np.ndarray | slice = slice(None)) -> float:
        """Return the variance reduction of the `chosen` times, in per cent of what the event terms leave."""
        after, before = (np.sum(self.whitened(times)[chosen] ** 2) for times in (residuals, self.times))
        return float(100 * (1 - after / before)) if before else 0.0


@dataclass(frozen=True, eq=False)
class TimeEquations:
    """The linear map from a `Structure` to the times that were measured."""

    delay: RayKernels
    splitting: RayKernels | None  # on the depths that may be anisotropic
    stations: np.ndarray  # [row]: its number
    rows: np.ndarray  # of each measurement, as is its kind
    kinds: np.ndarray

    def times(self, model: Structure) -> np.ndarray:
        """Return the time (s) that a model predicts for each measurement."""
        split = self.splitting(model.anisotropy) if self.splitting else 0.0
        mean = split / 2 - self.delay(model.fields.sum(axis=0)) + model.terms[0, self.stations]
        split = split + model.terms[1, self.stations]
        return _OF_MEAN[self.kinds] * mean[self.rows] + _OF_SPLITTING[self.kinds] * split[self.rows]

    def transposed(self, times: np.ndarray) -> Structure:
        """Apply the transpose of `times` to one value per measurement."""
        mean = np.bincount(self.rows, _OF_MEAN[self.kinds] * times, self.stations.size)
        split = np.bincount(self.rows, _OF_SPLITTING[self.kinds] * times, self.stations.size)
        velocity = -self.delay.transposed(mean)
        anisotropy = self.splitting.transposed(split + mean / 2) if self.splitting else velocity[:0]
        terms = np.array([np.bincount(self.stations, part) for part in (mean, split)])
        return Structure(velocity, anisotropy + velocity[: len(anisotropy)], terms)
