"""How well synthetics fit each wavepacket, which packets are accepted, and what they weigh.

Follows Clouzet et al. (2018), section 2.1.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from boxtomo.data.band import Band
from boxtomo.earth.splines import neighbour_distances
from boxtomo.measure.calibration import Calibration, calibrate
from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.measure.wavepackets import Packet


@dataclass(frozen=True)
class Thresholds:
    residual: float = 2.0
    correlation: float = 0.0


@dataclass(frozen=True, eq=False)
class PacketFit:
    packet: Packet
    record: np.ndarray  # after calibration
    synthetic: np.ndarray
    nuisance: np.ndarray | None = None  # [sample, term of the packet's family]
    uncalibrated: np.ndarray | None = None  # the record, if it was calibrated
    damped_terms: int = 0  # so many of the last nuisance terms have a prior, which adds their squares to the misfit
    faintest_nuisance: ClassVar[float] = 1e-8  # of the terms' squares: fainter combinations are not fitted

    @property
    def residual(self) -> np.ndarray:
        return self.record - self.synthetic

    @cached_property
    def rmsr(self) -> float:
        """Eq. 1: squared residual over squared record."""
        return float(self.residual @ self.residual / (self.record @ self.record))

    @cached_property
    def rmss(self) -> float:
        """Eq. 1: squared residual over squared synthetic."""
        return float(self.residual @ self.residual / (self.synthetic @ self.synthetic))

    @cached_property
    def correlation(self) -> float:
        return float(self.record @ self.synthetic / (np.linalg.norm(self.record) * np.linalg.norm(self.synthetic)))

    @property
    def weight(self) -> float:
        """What multiplies RMSR in the misfit: n x wn x wr, with n counting two samples per shortest period."""
        return (
            float(np.sqrt(2 * self.record.size / SAMPLES_PER_PERIOD) / self.packet.redundancy)
            * self.packet.weight
            * self.packet.precision
        )

    @property
    def sample_weight(self) -> float:
        """we x wn x wr: what multiplies each squared residual."""
        return self.weight / float(self.record @ self.record)

    def linearised(self) -> tuple[np.ndarray, np.ndarray | float]:
        """Residuals whose squares sum to its share of the misfit, and what turns a change of the synthetic into
        their fall: a matrix [residual, sample], or a factor."""
        root = float(np.sqrt(self.sample_weight))
        return root * self.residual, root

    def rejection(self, limits: Thresholds) -> str:
        """Empty if the packet is accepted."""
        if not self.correlation >= limits.correlation:
            return f"correlation: {self.correlation:.2f}"
        if not self.rmsr <= limits.residual:
            return f"RMSR: {self.rmsr:.2f}"
        return "" if self.rmss <= limits.residual else f"RMSS: {self.rmss:.2f}"


def fit_packets(
    packets: Sequence[Packet], records: np.ndarray, synthetics: np.ndarray, offsets: np.ndarray, band: Band, step: float
) -> tuple[list[PacketFit], dict[int, Calibration]]:
    """The fits of one event's packets that passed screening, and the calibration of each family."""
    families = defaultdict(list)
    for packet in packets:
        if not packet.problem:
            families[packet.family].append(packet)
    fits = [PacketFit(p, records[p.window].copy(), synthetics[p.window].copy()) for p in families.pop(-1, [])]
    calibrations = {}
    for family, members in families.items():
        found = calibrations[family] = calibrate(members, records, synthetics, offsets, band, step)
        predicted, recorded = ([traces[p.window].copy() for p in members] for traces in (synthetics, records))
        fits += map(PacketFit, members, found.records, predicted, found.nuisance, recorded)
    return fits, calibrations


@dataclass(frozen=True)
class Score:
    misfit: float
    wavepackets: int  # accepted
    variance_reduction_percent: float


def score(fits: Sequence[PacketFit], limits: Thresholds) -> Score:
    """The misfit is the weighted mean RMSR of all packets, each capped at the rejection threshold, so that it
    cannot fall by losing packets. The variance reduction is that of the accepted ones."""
    weights, rmsr = np.array([fit.weight for fit in fits]), np.array([fit.rmsr for fit in fits])
    accepted = np.array([not fit.rejection(limits) for fit in fits])
    unexplained = np.average(rmsr[accepted], weights=weights[accepted]) if accepted.any() else 1.0
    misfit = np.average(np.minimum(rmsr, limits.residual), weights=weights)
    return Score(float(misfit), int(accepted.sum()), float(100 * (1 - unexplained)))


def with_redundancy(
    packets: Sequence[Sequence[Packet]], sources: np.ndarray, stations: Sequence[np.ndarray], radius: float
) -> list[list[Packet]]:
    """Counts, for each event's packets, the paths with a packet of that kind and component whose source and
    station both lie within `radius` (radians) of its own. `stations[event]` are that event's stations."""
    sites, site_of = np.unique(np.concatenate(stations), axis=0, return_inverse=True)
    site_of_event = np.split(site_of, np.cumsum([len(points) for points in stations])[:-1])

    def neighbours(points: np.ndarray) -> sparse.csr_array:
        near = neighbour_distances(points, points, radius + 1e-9)
        near.data[:] = 1
        return near.tocsr()

    paths: dict[tuple, np.ndarray] = defaultdict(lambda: np.zeros((len(sources), len(sites))))
    for event, members in enumerate(packets):
        for packet in members:
            if not packet.problem:
                paths[packet.component, packet.kind][event, site_of_event[event][packet.station]] = 1
    near_sources, near_sites = neighbours(sources), neighbours(sites)
    counts = {key: near_sources @ present @ near_sites for key, present in paths.items()}
    return [
        [
            p
            if p.problem
            else replace(p, redundancy=int(counts[p.component, p.kind][event, site_of_event[event][p.station]]))
            for p in members
        ]
        for event, members in enumerate(packets)
    ]
