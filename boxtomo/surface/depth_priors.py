"""The unknowns of a depth inversion, and their covariance. They are linear between nodes, and jump between layers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boxtomo.surface.layering import CRUST, MANTLE, SEDIMENTS, Layering
from boxtomo.surface.settings import DepthOptions

CRUSTAL_PERIOD = 40.0
"""Only periods shorter than this, in s, tell the crust from the mantle."""

_COUNTS = np.array([2, 8, 22])  # of nodes in each layer
LAYER_OF_NODE = np.repeat([SEDIMENTS, CRUST, MANTLE], _COUNTS)
_STRETCH = np.array([1.0, 1.3, 1.6])  # depth within a layer is this power of the node's number
_CRUST_LENGTHS = 4  # correlation lengths in a crust, at least


class DepthPrior:
    """The prior that the options ask for, with the defaults that follow from the data's periods (s).

    `length` is the correlation length and `bottom` the greatest depth that may change, both in m. `deviations` are the
    standard deviations of ln(Vsv) in the sediments, the crust and the mantle.
    """

    def __init__(self, options: DepthOptions, periods: np.ndarray) -> None:
        self.options = options
        self.length = 1e3 * (options.correlation_km or np.clip(0.6 * periods.min(), 15, 50))
        self.bottom = 1e3 * (options.bottom_km or np.clip(3.2 * periods.max(), 60, 900))
        usual_percent = 10.0 if periods.min() < CRUSTAL_PERIOD else 0.0
        crust_percent = usual_percent if options.crust_percent is None else options.crust_percent
        self.deviations = np.array([2 * crust_percent, crust_percent, options.vs_percent]) / 100


@dataclass(frozen=True, eq=False)
class DepthNodes:
    """The depths in each column at which the model's changes are the unknowns."""

    layering: Layering
    bottom: float  # the depth at which the model has become the start again

    @cached_property
    def _spans(self) -> tuple[np.ndarray, np.ndarray]:
        """The tops and the thicknesses [column, layer] of the sediments, the crust and the mantle, in m."""
        base, moho = self.layering.bottoms[:, [0, -1]].T
        edges = np.column_stack([self.layering.water, base, moho, np.maximum(self.bottom, moho + 30e3)])
        return edges[:, :-1], np.diff(edges)

    @cached_property
    def depths(self) -> np.ndarray:
        """The depths [column, node] of the nodes, in m."""
        shares = np.concatenate([np.linspace(0, 1, n) ** power for n, power in zip(_COUNTS, _STRETCH, strict=True)])
        return np.asarray(self._spans[0][:, LAYER_OF_NODE] + shares * self._spans[1][:, LAYER_OF_NODE])

    def weights(self, depths: np.ndarray) -> np.ndarray:
        """Return the weights [column, point, node] that interpolate the nodes at `depths` [column, point] in m."""
        layer = self.layering.layer_at(depths)
        top, thickness = (np.take_along_axis(span, layer, axis=1) for span in self._spans)
        place = np.maximum((depths - top) / thickness, 0) ** (1 / _STRETCH[layer]) * (_COUNTS[layer] - 1)
        place += (np.cumsum(_COUNTS) - _COUNTS)[layer]
        return np.asarray(np.maximum(1 - np.abs(place[..., None] - np.arange(LAYER_OF_NODE.size)), 0))

    def correlation(self, prior: DepthPrior) -> np.ndarray:
        """Return the prior correlation [column, node, node]. In the mantle it fades from half the bottom's depth."""
        lengths = np.minimum(prior.length, self._spans[1] / [0.5, _CRUST_LENGTHS, 1])[:, LAYER_OF_NODE]
        together, places = LAYER_OF_NODE[:, None] == LAYER_OF_NODE, self.depths / lengths
        if prior.options.prior == "gaussian":
            correlation = np.exp(-0.5 * (places[:, :, None] - places[:, None]) ** 2) * together
        else:
            correlation = np.linalg.inv(_constraints(places))
            scales = np.diagonal(correlation, axis1=1, axis2=2) ** -0.5
            correlation *= scales[:, :, None] * scales[:, None]
        bottom = self.depths[:, -1:]
        fade = np.clip((bottom - self.depths) / np.minimum(bottom / 2, self._spans[1][:, MANTLE:]), 0, 1)
        return np.asarray(correlation * fade[:, :, None] * fade[:, None])


def _constraints(places: np.ndarray) -> np.ndarray:
    """Norm damping, the start's gradients and smoothness, each integrated within a layer: Russell and Gaherty (2021),
    section 2.5."""
    within = np.diff(LAYER_OF_NODE) == 0
    steps = np.where(within, np.diff(places), 1)
    slopes = np.diff(np.eye(LAYER_OF_NODE.size), axis=0) / steps[..., None]
    middles = (steps[:, 1:] + steps[:, :-1]) / 2
    widths = (np.pad(steps * within, [(0, 0), (1, 0)]) + np.pad(steps * within, [(0, 0), (0, 1)])) / 2
    terms = (
        (np.eye(LAYER_OF_NODE.size), widths),
        (slopes, 2 * steps * within),
        (np.diff(slopes, axis=1) / middles[..., None], middles * (within[1:] & within[:-1])),
    )
    return np.asarray(sum(rows.mT @ (weights[..., None] * rows) for rows, weights in terms))
