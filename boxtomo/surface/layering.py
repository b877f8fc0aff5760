"""The Earth under points as water, sediments, a crust of three layers and the reference model's mantle."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from boxtomo.earth import geometry
from boxtomo.earth.crust import Crust
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.material import Material, additive, equivalent
from boxtomo.inversion.nafe_drake import density_of
from boxtomo.modes.local import Profiles, element_points, fixed_radii

SEDIMENTS, CRUST, MANTLE = range(3)

_THINNEST, _DEEPEST_MOHO = 20.0, 100e3
_FASTEST_SEDIMENT = 2600.0
_LID_EDGES = np.array([0.08, 0.25, 0.55])  # between the Moho and the first fixed radius
_VP_PER_VS = 2.22, 1.8  # of sediments and crust: Russell and Gaherty (2021), section 2.5


def _stacked(thicknesses: np.ndarray, rocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Any layers [layer] of `additive` rocks as the sediments and three of crust, by Backus' average."""
    rocks, thicknesses = rocks[thicknesses > 1], thicknesses[thicknesses > 1]
    edges, soft = np.r_[0, np.cumsum(thicknesses)], np.flatnonzero(equivalent(rocks).vs[:-1] < _FASTEST_SEDIMENT)
    wanted = edges[soft[-1] + 1 :] if soft.size else np.r_[min(_THINNEST, edges[1] / 2), edges[1:]]
    while wanted.size < 4:
        widest = np.diff(wanted).argmax()
        wanted = np.insert(wanted, widest + 1, wanted[widest : widest + 2].mean())
    wanted = np.r_[0, wanted[np.rint(np.linspace(0, wanted.size - 1, 4)).astype(int)]]
    overlaps = np.maximum(np.minimum(wanted[1:, None], edges[1:]) - np.maximum(wanted[:-1, None], edges[:-1]), 0)
    return np.diff(wanted), overlaps @ rocks / np.diff(wanted)[:, None]


@dataclass(frozen=True, eq=False)
class Layering:
    """Arrays are by column. Dry land lies at sea level."""

    reference: LayeredEarth
    water: np.ndarray
    thicknesses: np.ndarray  # [column, 4]
    rocks: np.ndarray  # [column, 4, additive]
    changes: np.ndarray  # [column, SEDIMENTS | CRUST | MANTLE]: of ln(Vs). The mantle's fades from 50 to 100 km

    def __len__(self) -> int:
        return len(self.water)

    def __getitem__(self, columns: np.ndarray | slice) -> Self:
        return type(self)(self.reference, *(array[columns] for array in list(vars(self).values())[1:]))

    @classmethod
    def _of(cls, reference: LayeredEarth, water: np.ndarray, thicknesses: np.ndarray, rocks: np.ndarray) -> Self:
        stacks = [_stacked(*column) for column in zip(thicknesses, rocks, strict=True)]
        thicknesses, rocks = map(np.array, zip(*stacks, strict=True))
        rocks[..., 6:] = additive(reference.at(reference.moho_radius + 1))[6:]
        return cls(reference, water, thicknesses, rocks, np.zeros((len(water), 3)))

    @classmethod
    def of_reference(cls, reference: LayeredEarth, count: int = 1) -> Self:
        """Return `count` columns that each have the reference model's water and crust."""
        top, moho, jumps = reference.solid_radius, reference.moho_radius, reference.boundaries
        edges = np.unique(np.r_[moho, jumps[(jumps > moho) & (jumps < top)], top])[::-1]
        edges = edges if edges.size > 2 else np.linspace(top, min(moho, top - 3e3), 4)
        rocks, water = additive(reference.at((edges[1:] + edges[:-1]) / 2)), np.array([reference.radius - top])
        return cls._of(reference, water, -np.diff(edges)[None], rocks[None])[np.zeros(count, int)]

    @classmethod
    def of_crust(cls, reference: LayeredEarth, crust: Crust, points: np.ndarray) -> Self:
        """Return a crustal model's columns under `points` [point, 3], and the reference's where it has a gap."""
        usual, (thickness, share) = cls.of_reference(reference, len(points)), crust.grid.known(crust.thickness, points)
        top = np.zeros(len(points)) if crust.top is None else crust.grid.known(crust.top, points)[0]
        layering = replace(usual, thicknesses=usual.thicknesses * (thickness / usual.thicknesses.sum(axis=1))[:, None])
        if layers := crust.layers(points):
            shares = np.diff(layers[0], prepend=0)
            layering = cls._of(
                reference, usual.water, shares * np.maximum(thickness, 1e3)[:, None], additive(layers[1])
            )
        known = share > 0.5
        return replace(
            layering,
            water=np.where(known, np.maximum(-top, 0), usual.water),
            thicknesses=np.where(known[:, None], layering.thicknesses, usual.thicknesses),
            rocks=np.where(known[:, None, None], layering.rocks, usual.rocks),
        )

    @classmethod
    def of_table(cls, reference: LayeredEarth, rows: np.ndarray, points: np.ndarray) -> Self:
        """Give each point the nearest of the `rows` that `io.read_layers` returns.

        Density follows Vp by Brocher's (2005) fit to the Nafe-Drake curve.
        """
        water, *columns, mantle = 1e3 * rows[KDTree(geometry.from_geographic(*rows[:, :2].T)).query(points)[1], 2:].T
        thicknesses, vs = np.transpose(columns[:2]), np.transpose(columns[2:])
        vp = np.maximum(vs * _VP_PER_VS, 1550)
        density = density_of(vp)
        A, L = density * vp**2, density * vs**2
        rocks = additive(Material(density, A, A, A - 2 * L, L, L, 0 * L, 0 * L))
        layering = cls._of(reference, water, thicknesses, rocks)
        layering.changes[:, MANTLE] = np.nan_to_num(np.log(mantle / reference.at(reference.moho_radius).vsv))
        return layering

    def drawn(self, random: np.random.Generator, deviation: float) -> Self:
        """Return the columns with ln(Vs) and ln(thickness) of each layer changed by normal draws of this deviation."""
        speeds, sizes = np.clip(random.normal(size=(2, len(self), 3)), -2.5, 2.5) * deviation
        thicknesses = self.thicknesses * np.exp(sizes[:, [0, 1, 1, 1]])
        return replace(self, thicknesses=thicknesses, changes=self.changes + speeds)

    @cached_property
    def bottoms(self) -> np.ndarray:
        """The depths [column, 4] of the bases of the sediments and the three crustal layers, in m below sea level."""
        depths = np.cumsum(self.thicknesses, axis=1)
        return np.asarray(self.water[:, None] + depths * np.minimum(1, _DEEPEST_MOHO / depths[:, -1:]))

    def layer_at(self, depths: np.ndarray) -> np.ndarray:
        """Return SEDIMENTS, CRUST or MANTLE for each of the `depths` [column, point] in m."""
        return np.sum(depths[..., None] >= self.bottoms[:, None, [0, -1]], axis=-1)

    def material(self, depths: np.ndarray) -> Material:
        """Return the rock at `depths` [column, point] in m below sea level, without the `changes`."""
        earth, layer = self.reference, np.sum(depths[..., None] >= self.bottoms[:, None], axis=-1)
        mantle = additive(earth.at(np.minimum(earth.radius - depths, earth.moho_radius)))
        crust = np.take_along_axis(self.rocks, np.minimum(layer, 3)[..., None], axis=1)
        return equivalent(np.where(layer[..., None] < 4, crust, mantle))

    def change_at(self, depths: np.ndarray) -> np.ndarray:
        """Return the change of ln(Vs) at `depths` [column, point] in m."""
        layer = self.layer_at(depths)
        fade = np.where(layer == MANTLE, np.clip(2 - depths / 50e3, 0, 1), 1)
        return np.asarray(np.take_along_axis(self.changes, layer, axis=1) * fade)

    def profiles(self, longest_period: float) -> Profiles:
        """Return the columns, without the `changes`, on the radial elements that periods up to this one (s) need."""
        earth, (sediments, upper, middle, moho) = self.reference, self.bottoms.T
        fixed = earth.radius - fixed_radii(earth, longest_period)
        lid = moho[:, None] + _LID_EDGES * (fixed[0] - moho[:, None])
        crust = [self.water, sediments, (2 * sediments + upper) / 3, upper, middle, moho]
        edges = np.column_stack([*crust, lid, np.tile(fixed, (len(self), 1))])
        radii, half = element_points(earth.radius - edges)
        return Profiles(
            earth, radii, half, self.material(earth.radius - radii), self.water, np.ones((len(self), 1), bool)
        )
