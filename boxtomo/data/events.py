"""Earthquakes as point sources."""

from dataclasses import dataclass

import numpy as np

from boxtomo.earth import geometry


@dataclass(frozen=True)
class Event:
    """A centroid moment tensor. Its moment rate is a triangle centred on `time`, which is time zero."""

    name: str
    time: float  # of the centroid, in s since 1970 (UTC)
    latitude: float  # geographic
    longitude: float
    depth: float
    moment_tensor: tuple[float, ...]  # Mrr, Mtt, Mpp, Mrt, Mrp, Mtp in N m; r is up, t south, p east
    half_duration: float = 0.0

    @property
    def point(self) -> np.ndarray:
        return geometry.from_geographic(self.latitude, self.longitude)

    @property
    def frame(self) -> np.ndarray:
        """Rows: the directions r, t and p."""
        return geometry.local_frame(self.latitude, self.longitude) * [[1], [-1], [1]]

    @property
    def matrix(self) -> np.ndarray:
        return np.array(self.moment_tensor)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]

    @property
    def magnitude(self) -> float:
        """Moment magnitude."""
        return float((np.log10(np.linalg.norm(self.matrix) / np.sqrt(2)) - 9.1) / 1.5)

    def rate_spectrum(self, frequency: np.ndarray) -> np.ndarray:
        """Spectrum of the moment rate, one at zero frequency. The frequency (Hz) may be complex."""
        return np.sinc(frequency * self.half_duration) ** 2
