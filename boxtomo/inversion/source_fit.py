"""Fits an earthquake's moment tensor, position and time to its records, by repeated linearisation in the position.

Seismograms are linear in the tensor and a delay only shifts them, so those two need no further simulation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize
from scipy.interpolate import BSpline, make_interp_spline

from boxtomo.data.band import Sampling
from boxtomo.data.events import Event
from boxtomo.measure.fit import PacketFit

_MOST_PASSES = 6
_LONGEST_MOVE, _SETTLED = 0.25, 0.015  # in shortest wavelengths
_SHALLOWEST = 1e3
_TENSOR_METRIC = np.sqrt([1, 1, 1, 2, 2, 2])  # makes the length of six components that of the tensor
_TENSORS = 5


@dataclass(frozen=True)
class SourcePrior:
    """Gaussian about the catalogue's event."""

    event: Event
    tensor: float  # each component's standard deviation, over the tensor's norm
    position: float  # m
    depth: float  # m
    time: float  # s

    def residuals(self, event: Event) -> np.ndarray:
        given = _TENSOR_METRIC * self.event.moment_tensor
        of_tensor = (_TENSOR_METRIC * event.moment_tensor - given) / (self.tensor * np.linalg.norm(given))
        offsets = self.event.offset_to(event) / [self.position, self.position, self.depth]
        return np.r_[of_tensor, offsets, (event.time - self.event.time) / self.time]


def tensor_basis(event: Event) -> np.ndarray:
    """[5, component]: its own tensor, and four as large that have no trace. So its volume change only scales."""
    own, isotropic = _TENSOR_METRIC * event.moment_tensor, np.repeat([1.0, 0.0], 3)
    others = linalg.null_space(np.array([isotropic, own / np.linalg.norm(own)]))[:, : _TENSORS - 1].T
    return np.vstack([own, np.linalg.norm(own) * others]) / _TENSOR_METRIC


@dataclass(frozen=True, eq=False)
class SourceProblem:
    prior: SourcePrior
    fits: Sequence[PacketFit]  # for their records and weights
    step: float  # between the packets' samples, which count from the catalogue's time
    data_error: float
    wavelength: float
    deepest: float
    longest_delay: float

    @property
    def sampling(self) -> Sampling:
        """At which derivatives are needed, after the source's own time."""
        end = self.step * max(fit.packet.stop for fit in self.fits)
        return Sampling.spanning(-self.longest_delay, end + self.longest_delay, self.step)

    def fitted(self, start: Event, derivatives: Callable[[Event], np.ndarray], holds: Callable[[Event], bool]) -> Event:
        """`derivatives` gives the seismograms [8, station, ZLT, time] of `tensor_basis`, then their change per metre
        north, east and down. `holds` says whether a source can be simulated."""
        best, least, trial = start, np.inf, start
        for _ in range(_MOST_PASSES):
            local = _Linearised(self, trial, derivatives(trial))
            here, cost = local.best(reach=1.0)
            if cost < least:
                best, least = here, cost
                trial = local.best(_LONGEST_MOVE * self.wavelength)[0]
                if not holds(trial):
                    trial = replace(here, depth=trial.depth)
                if np.linalg.norm(best.offset_to(trial)) < _SETTLED * self.wavelength:
                    return trial
            else:
                trial = best.moved(best.offset_to(trial) / 3)
                if np.linalg.norm(best.offset_to(trial)) < _SETTLED * self.wavelength / 3:
                    break
        return best if holds(best) else start


class _Linearised:
    """Its unknowns are five tensors' amplitudes, the move in wavelengths, and the delay in longest delays."""

    def __init__(self, problem: SourceProblem, event: Event, derivatives: np.ndarray) -> None:
        self.problem, self.event, self.basis = problem, event, tensor_basis(event)
        packets = [fit.packet for fit in problem.fits]
        channels, channel_of = np.unique([(p.station, p.component) for p in packets], axis=0, return_inverse=True)
        traces = derivatives[:, channels[:, 0], channels[:, 1]].T  # [time, channel, derivative]
        traces[..., _TENSORS:] *= problem.wavelength
        self.curves = make_interp_spline(problem.sampling.times, traces, 5)
        self.lengths = np.array([p.stop - p.first for p in packets])
        self.samples = np.concatenate([np.arange(p.first, p.stop) for p in packets]), channel_of.repeat(self.lengths)
        self.records = np.concatenate([fit.record for fit in problem.fits])
        self.energies = np.array([fit.record @ fit.record for fit in problem.fits])
        # A wrong source looks like noise, so noise only shares the weight out among the packets.
        precision = np.mean([fit.packet.precision for fit in problem.fits])
        self.weights = np.array([fit.weight for fit in problem.fits]) / (precision * problem.data_error**2)

    def _event(self, unknowns: np.ndarray) -> Event:
        problem, tensor = self.problem, unknowns[:_TENSORS] @ self.basis
        time = problem.prior.event.time + float(unknowns[-1]) * problem.longest_delay
        moved = self.event.moved(problem.wavelength * unknowns[_TENSORS:-1])
        return replace(moved, time=time, moment_tensor=tuple(tensor.tolist()))

    def _residuals(self, unknowns: np.ndarray) -> np.ndarray:
        """A packet's squares sum to weight x ln(1 + RMSR) / e^2, so that a faulty record counts for little."""
        problem, curves = self.problem, self.curves
        times = problem.step * np.arange(self.samples[0].max() + 1) - unknowns[-1] * problem.longest_delay
        residual = self.records - BSpline(curves.t, curves.c @ unknowns[:-1], curves.k)(times)[self.samples]
        rmsr = np.add.reduceat(residual**2, np.cumsum(self.lengths) - self.lengths) / self.energies + 1e-12
        scales = np.sqrt(self.weights * np.log1p(rmsr) / (rmsr * self.energies))
        return np.r_[residual * scales.repeat(self.lengths), problem.prior.residuals(self._event(unknowns))]

    def best(self, reach: float) -> tuple[Event, float]:
        """The source within `reach` (m) each way that fits best, and its cost. A search in time finds the cycle."""
        problem, depth = self.problem, self.event.depth
        low = np.r_[[-np.inf] * _TENSORS, -reach, -reach, -np.clip(depth - _SHALLOWEST, 0.5, reach), -1]
        high = np.r_[[np.inf] * _TENSORS, reach, reach, np.clip(problem.deepest - depth, 1e-3, reach), 1]
        for bounds in (low, high):
            bounds[_TENSORS:-1] /= problem.wavelength
        starts = np.zeros((2 * int(problem.longest_delay / problem.step) + 3, low.size))
        starts[:, 0], starts[:, -1] = 1, np.linspace(-0.99, 0.99, len(starts))
        start = min(starts, key=lambda unknowns: float(np.sum(self._residuals(unknowns) ** 2)))

        # Forward differences: a time since 1970 and a latitude are too coarse for SciPy's own small steps.
        def jacobian(unknowns: np.ndarray) -> np.ndarray:
            here = self._residuals(unknowns)
            return np.transpose([self._residuals(unknowns + step) - here for step in 1e-4 * np.eye(low.size)]) / 1e-4

        found = optimize.least_squares(self._residuals, start, jacobian, (low, high), ftol=1e-6, xtol=1e-6, max_nfev=40)
        return self._event(found.x), 2 * float(found.cost)
