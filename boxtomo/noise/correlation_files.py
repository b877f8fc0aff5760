"""Correlations of two stations as SAC files. The first station is the event, and `b` is the first lag."""

import re
from dataclasses import dataclass

import numpy as np
from scipy import signal

from boxtomo.data.band import Sampling
from boxtomo.data.inputs import AnySource
from boxtomo.data.record_files import required_sac, sac_step
from boxtomo.data.stations import Station, checked_station
from boxtomo.support.errors import InputError

CORRELATIONS_REMEDY = "Give SAC correlations, or the folder of noise tensor or noise correlate."

_NOT_VERTICAL = re.compile(r".*[RTNE12]|[RTNE12]Z|.*[RTNE12][-_ ].*Z|[A-Z]H[RTNE12][A-Z]HZ")
_HEADERS = "evla", "evlo", "stla", "stlo", "b", "delta"


@dataclass(frozen=True, eq=False)
class Correlation:
    """The ZZ correlation of two stations. Waves from the first station arrive at positive lags, in s."""

    first: Station
    second: Station
    samples: np.ndarray
    lags: Sampling

    @property
    def is_folded(self) -> bool:
        """Whether the correlation has little but one side, as when both sides were summed."""
        return min(self.lags.end, -self.lags.start) < self.longest_lag

    @property
    def longest_lag(self) -> float:
        """The longest lag in s that both sides have, or that the one side of a folded correlation has."""
        shorter, longer = sorted((-self.lags.start, self.lags.end))
        return shorter if shorter >= longer / 2 else longer

    def spectrum(self, duration: float, count: int) -> np.ndarray:
        """Return the spectrum at `count` multiples of 1 / `duration` from zero.

        Only lags within half the duration are used. A folded correlation is mirrored first.
        """
        times = self.lags.times
        step = self.lags.step
        frequencies = np.arange(count) / duration
        weights = 1.0 * (np.abs(times) < duration / 2)
        if self.is_folded:
            weights *= np.clip(np.sign(times[0] + times[-1]) * times / step + 0.5, 0, 1)
        spectrum = signal.czt(self.samples * weights, count, np.exp(-2j * np.pi * step / duration))
        spectrum *= step * np.exp(-2j * np.pi * frequencies * times[0]) * (frequencies < 0.5 / step)
        return np.asarray(2 * spectrum.real + 0j if self.is_folded else spectrum)


def read_correlation(source: AnySource) -> Correlation:
    """Read and check the correlation of two vertical channels in a SAC file, or in a trace with a SAC header."""
    sac = required_sac(source, CORRELATIONS_REMEDY)
    if lacking := [name for name in _HEADERS if getattr(sac, name) is None or not np.isfinite(getattr(sac, name))]:
        remedy = "Put one station in evla and evlo, the other in stla and stlo, and the first lag in b."
        raise InputError(f"{source.place}: has no {lacking[0]}. {remedy}")
    if _NOT_VERTICAL.fullmatch((sac.kcmpnm or "").strip().upper()):
        raise InputError(f"{source.place}: is not of two verticals, by its kcmpnm. Give ZZ correlations.")
    lags = Sampling(float(sac.b), sac_step(sac), sac.data.size)
    if sac.leven is False or lags.step <= 0 or lags.count < 16 or lags.start > lags.step or lags.end < -lags.step:
        raise InputError(
            f"{source.place}: has no even lags through zero. Set b to the first lag and delta to the step."
        )
    if not np.isfinite(sac.data).all() or np.ptp(sac.data) == 0:
        raise InputError(f"{source.place}: is flat, or holds values that are not numbers. Correlate the pair again.")
    names = sac.kevnm, ".".join(filter(None, (sac.knetwk, sac.kstnm)))
    first, second = (
        checked_station(source.place, Station(name or f"{place[0]:g}/{place[1]:g}", *np.round(place, 5).tolist()))
        for name, place in zip(names, ((sac.evla, sac.evlo), (sac.stla, sac.stlo)), strict=True)
    )
    return Correlation(first, second, sac.data.astype(float), lags)
