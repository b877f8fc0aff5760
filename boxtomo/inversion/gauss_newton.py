"""The Gauss-Newton step of Clouzet et al. (2018), eq. 11, with neither G nor a dense Hessian ever formed."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from boxtomo.inversion.pava import PathKernel
from boxtomo.inversion.prior import Prior
from boxtomo.measure.fit import PacketFit
from boxtomo.support.files import read_arrays, write_arrays
from boxtomo.support.progress import log
from boxtomo.support.threads import parallel_map

_MOST_ITERATIONS = 3000


@dataclass(frozen=True, eq=False)
class EventEquations:
    """One event's G^T Cd^-1 G and G^T Cd^-1 (d - g), per path and in terms of its path-average profile."""

    lateral: sparse.csr_array  # [path x parameter, knot]
    curvature: np.ndarray  # [path, profile, profile]
    slope: np.ndarray  # [path, profile]
    absorbed: np.ndarray  # [path, profile, term]: what the calibration can mimic, on orthonormal terms

    def save(self, path: Path) -> None:
        matrix = self.lateral
        lateral = {"values": matrix.data, "columns": matrix.indices, "starts": matrix.indptr, "shape": matrix.shape}
        write_arrays(path, curvature=self.curvature, slope=self.slope, absorbed=self.absorbed, **lateral)

    @classmethod
    def load(cls, path: Path) -> Self:
        arrays = read_arrays(path)
        values, columns, starts, shape = (arrays.pop(name) for name in ("values", "columns", "starts", "shape"))
        return cls(sparse.csr_array((values, columns, starts), tuple(shape)), **arrays)

    def _to_knots(self, profiles: np.ndarray) -> np.ndarray:
        return self.lateral.T @ profiles.reshape(self.lateral.shape[0], -1)

    def gradient(self) -> np.ndarray:
        return self._to_knots(self.slope)

    def hessian_times(self, coefficients: np.ndarray) -> np.ndarray:
        profiles = (self.lateral @ coefficients).reshape(self.slope.shape)
        direct = (self.curvature @ profiles[..., None])[..., 0]
        return self._to_knots(direct - self.absorbed @ np.tensordot(profiles, self.absorbed, 2))


def event_equations(fits: Sequence[PacketFit], kernel_of: Callable[[int, int, int], PathKernel]) -> EventEquations:
    """From accepted packets. `kernel_of(station, first, stop)` covers those samples.

    The calibration's terms are projected out, so structure is never asked to explain what they can.
    """
    by_station, term_counts = defaultdict(list), {}
    for fit in fits:
        by_station[fit.packet.station].append(fit)
        if fit.nuisance is not None:
            term_counts[fit.packet.family] = fit.nuisance.shape[1]
    ends = np.cumsum([0, *term_counts.values()])
    terms_of = {family: slice(ends[i], ends[i + 1]) for i, family in enumerate(term_counts)}

    def path_products(station: int) -> tuple[sparse.csr_array, np.ndarray]:
        """The weighted products among the columns: residual, calibration terms, profile."""
        members = by_station[station]
        first = min(fit.packet.first for fit in members)
        kernel = kernel_of(station, first, max(fit.packet.stop for fit in members))
        rows = []
        for fit in members:
            terms = np.zeros((fit.record.size, ends[-1]))
            if fit.nuisance is not None:
                terms[:, terms_of[fit.packet.family]] = fit.nuisance
            profile = kernel.in_time[fit.packet.component, fit.packet.first - first : fit.packet.stop - first]
            rows.append(np.sqrt(fit.sample_weight) * np.column_stack([fit.residual, terms, profile]))
        columns = np.concatenate(rows)
        return kernel.lateral, columns.T @ columns

    laterals, blocks = zip(*parallel_map(path_products, by_station), strict=True)
    products, terms, profile = np.array(blocks), slice(1, 1 + ends[-1]), slice(1 + ends[-1], None)
    overlap = products[:, terms, terms].sum(axis=0)
    values, vectors = linalg.eigh(overlap)
    independent = values > 1e-8 * values.max(initial=0)
    orthonormal = vectors[:, independent] / np.sqrt(values[independent])
    absorbed = products[:, profile, terms] @ orthonormal
    slope = products[:, profile, 0] - absorbed @ (products[:, 0, terms].sum(axis=0) @ orthonormal)
    return EventEquations(sparse.vstack(laterals, format="csr"), products[:, profile, profile].copy(), slope, absorbed)


def gauss_newton_model(
    equations: Sequence[EventEquations], prior: Prior, current: np.ndarray, data_error: float
) -> np.ndarray:
    """The coefficients m(k + 1), for a prior model of zero coefficients and Cd scaled by `data_error` squared.

    With m = S z, eq. 11 becomes (S^T H S + I) z = S^T (gradient + H m(k)), which is symmetric and well scaled.
    """

    def hessian_times(coefficients: np.ndarray) -> np.ndarray:
        return np.sum([event.hessian_times(coefficients) for event in equations], axis=0) / data_error**2

    def left_side(white: np.ndarray) -> np.ndarray:
        return white + prior.root_transposed(hessian_times(prior.root(white.reshape(current.shape)))).ravel()

    gradient = np.sum([event.gradient() for event in equations], axis=0) / data_error**2
    right_side = prior.root_transposed(gradient + hessian_times(current)).ravel()
    operator = LinearOperator((current.size, current.size), left_side, dtype=float)
    white, unfinished = cg(operator, right_side, rtol=1e-6, maxiter=_MOST_ITERATIONS)
    if unfinished:
        log.warning("The model update had not converged after %d iterations; the prior may be very loose.", unfinished)
    return prior.root(white.reshape(current.shape))
