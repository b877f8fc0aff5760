"""Looks for speeds, anomalies and radial anisotropy that no mantle has. docs/check.md argues the limits."""

from dataclasses import dataclass

import numpy as np

from boxtomo.earth import geometry
from boxtomo.earth.model import Perturbation
from boxtomo.report.checks.finding import CheckFinding
from boxtomo.report.findings import Findings

# Each limit is linear between these depths (km).
_MAX_ANOMALY_PERCENT = {100: 15.0, 150: 12.0, 200: 9.0, 250: 6.0, 410: 5.0, 660: 5.0, 1000: 3.0, 2400: 3.0, 2890: 6.0}
_MIN_VS_KM_S = {150: 3.6, 200: 4.0, 250: 4.2, 350: 4.4}
_MAX_VS_KM_S = {200: 5.0, 250: 4.95, 350: 5.1}
_MIN_XI = {200: 0.8, 300: 0.87}
_MAX_XI = {200: 1.25, 300: 1.15}
_DEEPEST_SPEED_LIMIT_KM = 350  # below it, a speed depends on which side of a phase change it is on
_LATTICE_SIZES = (21, 121)


@dataclass(frozen=True)
class _Quantity:
    """Values [point, depth] with their limits [depth], and how a message names and formats them."""

    name: str
    unit_format: str
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def excess(self) -> np.ndarray:
        """How far each value lies beyond its limits, over the span between them. It is negative within them."""
        beyond = np.maximum(self.low - self.values, self.values - self.high) / (self.high - self.low)
        return np.nan_to_num(beyond, nan=-1)


def _quantities(results: Findings, model: Perturbation, points: np.ndarray, depths: np.ndarray) -> list[_Quantity]:
    def limit(table: dict[int, float]) -> np.ndarray:
        return np.interp(depths / 1e3, list(table), list(table.values()))

    def absolute(parameter: str, low: np.ndarray, high: np.ndarray, applies: np.ndarray | bool) -> tuple:
        """The reference model is the user's choice, so depths at which it breaks a limit itself are not judged."""
        reference = results.reference(parameter, depths)
        values = results.values(model, parameter, points, depths, "absolute")
        return np.where(applies & (low < reference) & (reference < high), values, np.nan), low, high

    anomalies = results.values(model, "vs", points, depths, "reference")
    speeds = absolute("vs", limit(_MIN_VS_KM_S), limit(_MAX_VS_KM_S), depths <= 1e3 * _DEEPEST_SPEED_LIMIT_KM)
    return [
        _Quantity(
            "The anomaly of Vs", "{:+.1f}%", anomalies, -limit(_MAX_ANOMALY_PERCENT), limit(_MAX_ANOMALY_PERCENT)
        ),
        _Quantity("Vs", "{:.2f} km/s", *speeds),
        _Quantity("xi", "{:.2f}", *absolute("xi", limit(_MIN_XI), limit(_MAX_XI), True)),
    ]


def _depth_range(depths_km: np.ndarray) -> str:
    return f"{depths_km[0]:.0f} km" if depths_km.size == 1 else f"{depths_km[0]:.0f} to {depths_km[-1]:.0f} km"


def check_speeds(results: Findings) -> CheckFinding:
    """Flags any place in the box's inverted mantle that breaks a limit, masked or not, since exports hold it too."""
    box = results.study.domain.box
    model = results.history.model(results.newest)
    points = box.lattice(int(np.clip(4 * box.half_size.max() / model.basis.lateral[0].finest, *_LATTICE_SIZES)))
    depths = results.depths[results.depths > results.study.domain.earth.moho_depth]
    if not depths.size:
        return CheckFinding("speeds", False, "Only the crust is inverted, and its speeds are not judged.")
    quantities = _quantities(results, model, points, depths)
    anomalies = np.nan_to_num(quantities[0].values)
    if not anomalies.any() and not model.coefficients.any():
        return CheckFinding("speeds", False, "The mantle's Vs is that of the reference model.")
    depths_km = depths / 1e3
    point, level = np.unravel_index(np.abs(anomalies).argmax(), anomalies.shape)
    figures = {"largest_anomaly_percent": float(anomalies[point, level]), "its_depth_km": float(depths_km[level])}
    impossible = np.any([quantity.excess > 0 for quantity in quantities], axis=(0, 1))
    if not impossible.any():
        text = (
            f"Vs and xi are within what a mantle can have. The largest anomaly of Vs is "
            f"{anomalies[point, level]:+.1f}%, at {depths_km[level]:.0f} km."
        )
        return CheckFinding("speeds", False, text, figures=figures | {"impossible_depths_km": []})

    texts = []
    is_from_start = True
    at_starts = _quantities(results, results.study.starting_model, points, depths)
    for quantity, at_start in zip(quantities, at_starts, strict=True):
        point, level = np.unravel_index(quantity.excess.argmax(), quantity.values.shape)
        if quantity.excess[point, level] > 0:
            latitude, longitude = geometry.to_geographic(points[point])
            numbers = quantity.values[point, level], quantity.low[level], quantity.high[level]
            value, low, high = map(quantity.unit_format.format, numbers)
            texts.append(
                f"{quantity.name} is {value} at {depths_km[level]:.0f} km (latitude {latitude:.1f}, longitude "
                f"{longitude:.1f}), where a mantle has {low} to {high}."
            )
            is_from_start &= bool(at_start.excess[point, level] > 0)
    remedy = "Raise inversion.data_error, or add events from other directions and depths."
    if is_from_start:
        remedy = "The starting model breaks the limit there too. Check model.start, its units, and model.reference."
    consequence = f"Do not believe the model at {_depth_range(depths_km[impossible])}, where it is like no mantle."
    return CheckFinding(
        "speeds",
        True,
        " ".join(texts),
        remedy,
        consequence,
        figures | {"impossible_depths_km": depths_km[impossible].tolist()},
    )
