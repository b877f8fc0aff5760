"""Takes out of an event's weighted residuals whatever its calibration's terms can explain."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from boxtomo.measure.fit import PacketFit


class Nuisance:
    """The terms of all families, made orthonormal over some accepted packets and the prior of any damped ones."""

    def __init__(self, fits: Sequence[PacketFit]) -> None:
        families = defaultdict(list)
        is_damped = {}
        for fit in fits:
            if fit.nuisance is not None:
                residual, slopes = fit.linearised()
                families[fit.packet.family].append((np.dot(slopes, fit.nuisance), residual))
                is_damped[fit.packet.family] = np.arange(fit.nuisance.shape[1])[::-1] < fit.damped_terms
        self.count = 0
        self.penalty = 0.0
        """What the prior of the damped terms adds to the misfit."""
        self._fitted = {}  # by family: its columns, their whitening, and the residual's share of each
        for family, members in families.items():
            values, vectors = linalg.eigh(sum(terms.T @ terms for terms, _ in members) + np.diag(is_damped[family]))
            kept = values > fits[0].faintest_nuisance * values.max()
            whitening = vectors[:, kept] / np.sqrt(values[kept])
            shares = whitening.T @ sum(terms.T @ residual for terms, residual in members)
            self._fitted[family] = slice(self.count, self.count + shares.size), whitening, shares
            self.count += shares.size
            self.penalty += float(np.sum((whitening @ shares)[is_damped[family]] ** 2))

    def removed(self, fit: PacketFit) -> tuple[np.ndarray, np.ndarray | float, np.ndarray]:
        """As `PacketFit.linearised`, with the residual that is left; and the terms [row, term]."""
        residual, slopes = fit.linearised()
        terms = np.zeros((residual.size, self.count))
        if fit.nuisance is not None:
            columns, whitening, shares = self._fitted[fit.packet.family]
            terms[:, columns] = np.dot(slopes, fit.nuisance) @ whitening
            residual = residual - terms[:, columns] @ shares
        return residual, slopes, terms


def squared_residuals(fits: Sequence[PacketFit]) -> float:
    """The misfit of one event's accepted packets."""
    nuisance = Nuisance(fits)
    return float(sum(np.sum(nuisance.removed(fit)[0] ** 2) for fit in fits)) + nuisance.penalty


def adjoint_source(fits: Sequence[PacketFit], shape: tuple[int, ...]) -> np.ndarray:
    """Minus half its derivative by the synthetics [station, ZLT, time]."""
    nuisance, source = Nuisance(fits), np.zeros(shape)
    for fit in fits:
        residual, slopes, _ = nuisance.removed(fit)
        source[fit.packet.window] += np.dot(residual, slopes)
    return source
