"""The longest stable time step: 2 / the mesh's highest frequency.

That frequency is taken as that of P waves along all three axes at once, in the worst column of nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from boxtomo.modes.radial_mesh import lobatto_rule
from boxtomo.wavefield.layering import ORDER, unit_derivative
from boxtomo.wavefield.mesh import Block

_SHARE_OF_STABLE_STEP = 0.97
_SUSPECTS = 40  # columns per layer that are looked at closely


def _highest_wavenumber() -> float:
    """In an element of length one."""
    root = np.sqrt(lobatto_rule(ORDER)[1])
    return float(np.linalg.norm(root[:, None] * unit_derivative(ORDER) / root, 2))


def _node_wavenumbers(edges: np.ndarray) -> np.ndarray:
    per_element = np.repeat(_highest_wavenumber() / np.diff(edges), ORDER)
    return np.maximum(np.r_[per_element, 0], np.r_[0, per_element])


@dataclass(frozen=True, eq=False)
class Bars:
    """One layer's columns as elastic bars, each on springs that stand for its shortest lateral wave."""

    stiffness: np.ndarray  # [column, plane, plane]
    mass: np.ndarray  # [column, plane]

    @classmethod
    def of(cls, block: Block, radii: np.ndarray, density: np.ndarray, a: np.ndarray, c: np.ndarray) -> Self:
        """The arrays are [node y, node x, quadrant, plane]."""
        order, (y, x) = radii.shape[-1] - 1, block.axes
        secant = 1 / np.cos(y)[:, None, None, None]
        along_y, along_x = (_node_wavenumbers(edges) for edges in block.edges)
        lateral = np.hypot(along_y[:, None, None, None], along_x[:, None, None] * secant) / radii
        slope = np.hypot(np.gradient(radii, y, axis=0), np.gradient(radii, x, axis=1) * secant) / radii
        thickness = np.ptp(radii, axis=-1, keepdims=True)
        weights, derivative = lobatto_rule(order)[1] * thickness / 2, unit_derivative(order)
        # On a slope the radial derivative adds to the lateral ones: (p + q)^2 <= (1 + t) p^2 + (1 + 1 / t) q^2.
        radial = (c + a * slope * (slope + 0.5)) * weights / thickness**2
        springs = a * lateral**2 * (1 + 2 * slope) * weights
        slope_products = np.einsum("ki,kj->kij", derivative, derivative).reshape(order + 1, -1)
        stiffness = radial.reshape(-1, order + 1) @ slope_products
        stiffness[:, :: order + 2] += springs.reshape(-1, order + 1)
        return cls(stiffness.reshape(-1, order + 1, order + 1), (density * weights).reshape(-1, order + 1))

    def suspects(self) -> np.ndarray:
        """The columns that ring fastest on their own, by the eighth power mean of their frequencies."""
        square = np.linalg.matrix_power(self.stiffness / self.mass[..., None], 2)
        return np.argsort(np.sum(square * square.mT, axis=(1, 2)))[-_SUSPECTS:]


def stable_step(layers: Sequence[Bars]) -> float:
    """For the layers of one block, from the bottom up. Joined, they ring more slowly than apart."""
    columns = np.unique(np.concatenate([bars.suspects() for bars in layers]))
    size = 1 + sum(bars.mass.shape[1] - 1 for bars in layers)
    stiffness, mass, first = np.zeros((columns.size, size, size)), np.zeros((columns.size, size)), 0
    for bars in layers:
        span = slice(first, first + bars.mass.shape[1])
        stiffness[:, span, span] += bars.stiffness[columns]
        mass[:, span] += bars.mass[columns]
        first = span.stop - 1
    highest = np.linalg.eigvalsh(stiffness / np.sqrt(mass[:, None] * mass[..., None])).max()
    return _SHARE_OF_STABLE_STEP * 2 / float(np.sqrt(highest))
