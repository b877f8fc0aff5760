"""A misfit that a user has written, in the form that the optimisers need."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from boxtomo.measure.fit import PacketFit
from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.support.errors import InputError
from boxtomo.support.progress import log

_PROBES = ((36, 1.6), (47, -2.1), (57, 2.4))  # a wavelet's place, and its record's delay, in samples
_PROBE_STEPS = (1e-4, 0.5)  # samples; the second serves a misfit that knows only whole ones
_CLOSE, _ROUGH = 1.05, 2.0  # factors between the ratios that the probes give


class Misfit(Protocol):
    """Compares one wavepacket's record with its synthetic. This is what a user writes.

    Both traces are band-passed acceleration with a sample every `dt` s. They are divided by one factor, so that the
    record's squares sum to 1. The misfit returns a value of zero or more, and the adjoint source: the value's
    derivative with respect to each sample of the synthetic, forward in time.

    It may also have an attribute `linearise(observed, synthetic, dt)`, which returns residuals and their derivative
    [residual, sample] with respect to the synthetic. The value is then the sum of their squares.
    """

    def __call__(self, observed: np.ndarray, synthetic: np.ndarray, dt: float) -> tuple[float, np.ndarray]: ...


@dataclass(frozen=True, eq=False)
class UserMisfit:
    """Checks what a user's misfit returns, and turns a packet's fit into one under that misfit."""

    function: Callable[..., Any]
    dt: float
    name: str
    """How messages refer to it."""

    def _called(self, observed: np.ndarray, synthetic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the value and its derivative, or else the residuals and theirs."""
        linearise = getattr(self.function, "linearise", None)
        try:
            result = (linearise or self.function)(observed.copy(), synthetic.copy(), self.dt)
            values, derivative = (np.asarray(part, float) for part in result)
        except Exception as error:
            raise InputError(
                f"{self.name}: fails as a misfit ({type(error).__name__}: {error}). It must take the observed trace, "
                "the synthetic one and dt, and return a value and an adjoint source."
            ) from error
        shaped = values.ndim == bool(linearise) and derivative.shape == (*values.shape, synthetic.size)
        if not (shaped and np.isfinite(values).all() and np.isfinite(derivative).all() and (linearise or values >= 0)):
            raise InputError(
                f"{self.name}: returns {np.array2string(values, threshold=3)} and an array of shape {derivative.shape} "
                f"for traces of {synthetic.size} samples. Return a finite value of 0 or more, and a finite derivative "
                "for each sample."
            )
        return values, derivative

    def _value_and_derivative(self, observed: np.ndarray, synthetic: np.ndarray) -> tuple[float, np.ndarray]:
        values, derivative = self._called(observed, synthetic)
        return (float(values @ values), 2 * values @ derivative) if values.ndim else (float(values), derivative)

    def _probe(self, centre: float, delay: float, step: float) -> float:
        """Returns a finite difference of the value over what the derivative predicts, as a wavelet moves and grows."""

        def wavelet(shift: float) -> np.ndarray:
            periods = (np.arange(12 * SAMPLES_PER_PERIOD) - centre - shift) / SAMPLES_PER_PERIOD
            trace = np.exp(-((periods / 2) ** 2)) * np.cos(np.pi * periods + 0.5)
            return trace / np.linalg.norm(trace)

        observed = wavelet(delay)
        synthetic = 0.8 * wavelet(0)
        change = 0.8 * (wavelet(np.sign(delay) * step) - wavelet(-np.sign(delay) * step)) / 2 + 0.1 * step * synthetic
        above, below = (self._value_and_derivative(observed, synthetic + side * change)[0] for side in (1, -1))
        return (above - below) / (2 * self._value_and_derivative(observed, synthetic)[1] @ change + 1e-300)

    @cached_property
    def factor(self) -> float:
        """What turns the user's adjoint source into the derivative, since authors differ in its sign and in dt."""
        for step, spread in zip(_PROBE_STEPS, (_CLOSE, _ROUGH), strict=True):
            ratios = np.array([self._probe(*probe, step) for probe in _PROBES])
            typical = float(np.median(ratios))
            if typical and np.all((ratios / typical < spread) & (ratios / typical > 1 / spread)):
                usual = [factor for factor in (1.0, self.dt) if 1 / spread < typical / factor < spread]
                if not usual:
                    log.info("%s: its adjoint source is multiplied by %.3g, to match its value.", self.name, typical)
                return usual[0] if usual else float(f"{typical:.4g}")
        raise InputError(
            f"{self.name}: its adjoint source is not the derivative of its value, as finite differences show. Return "
            "the derivative with respect to each sample of the synthetic, and do not reverse it in time."
        )

    def linearised(self, fit: PacketFit) -> tuple[np.ndarray, np.ndarray | float]:
        """Does the work of `PacketFit.linearised`.

        Without residuals from the user, the misfit is taken for a sum of squares with the same value and gradient,
        which curves equally in all directions. That is exact for a waveform difference, and cautious for the others.
        """
        norm = np.linalg.norm(fit.record)
        values, derivative = self._called(fit.record / norm, fit.synthetic / norm)
        derivative = self.factor * derivative / norm
        if values.ndim:
            return np.sqrt(fit.weight) * values, -np.sqrt(fit.weight) * derivative
        steepness = np.linalg.norm(derivative)
        if not values or not steepness:
            return np.full(derivative.size, np.sqrt(fit.weight * values / derivative.size)), 0.0
        return -np.sqrt(fit.weight * values) * derivative / steepness, np.sqrt(fit.weight / values) * steepness / 2

    def __call__(self, fit: PacketFit) -> PacketFit:
        return _UserFit(*(getattr(fit, part.name) for part in fields(fit)), misfit=self)


@dataclass(frozen=True, eq=False)
class _UserFit(PacketFit):
    misfit: UserMisfit = field(kw_only=True)

    @cached_property
    def _linearised(self) -> tuple[np.ndarray, np.ndarray | float]:
        return self.misfit.linearised(self)

    def linearised(self) -> tuple[np.ndarray, np.ndarray | float]:
        return self._linearised
