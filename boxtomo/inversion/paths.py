"""What every kind of kernel gives for one path, and the part of the path that the model's splines reach."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from boxtomo.earth import geometry
from boxtomo.earth.model import EarthModel, SplineBasis
from boxtomo.modes.catalogue import Modes
from boxtomo.modes.radial_mesh import edges_between, gauss_rule
from boxtomo.modes.shifts import FeatureMap, Features, Shifts


@dataclass(frozen=True, eq=False)
class Nodes:
    """One parameter's radial profiles at a few nodes, each a weighted sum over points."""

    points: np.ndarray
    node: np.ndarray  # of each point, increasing
    weight: np.ndarray

    @classmethod
    def at(cls, points: np.ndarray) -> Self:
        return cls(points, np.arange(len(points)), np.ones(len(points)))

    @classmethod
    def summing(cls, points: np.ndarray, weight: np.ndarray) -> Self:
        return cls(points, np.zeros(len(points), int), weight)

    def __len__(self) -> int:
        return int(self.node[-1]) + 1


@dataclass(frozen=True, eq=False)
class Knots:
    """In place of `Nodes`: the radial profiles at some of the field's own knots."""

    numbers: np.ndarray

    def __len__(self) -> int:
        return self.numbers.size


@dataclass(frozen=True, eq=False)
class PathKernel:
    """The change of each packet's samples with the profiles at the nodes of each field in turn."""

    nodes: tuple[Nodes | Knots, ...]
    rows: list[np.ndarray]  # [sample, node x radial spline]


def lateral_matrix(basis: SplineBasis, paths: Sequence[Sequence[Nodes | Knots]]) -> sparse.csr_array:
    """[node of any path, knot]. The paths may lack the last fields."""
    counts = np.array([[len(nodes) for nodes in path] for path in paths])
    firsts, parts = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape), []
    for splines, own, first in zip(basis.lateral, zip(*paths, strict=True), firsts.T, strict=False):
        part = sparse.csr_array((counts.sum(), len(splines.knots)))
        if at_points := [(nodes, offset) for nodes, offset in zip(own, first, strict=True) if isinstance(nodes, Nodes)]:
            rows = np.concatenate([nodes.node + offset for nodes, offset in at_points])
            weights = np.concatenate([nodes.weight for nodes, _ in at_points])
            summing = sparse.csr_array((weights, (rows, np.arange(rows.size))), shape=(counts.sum(), rows.size))
            part = summing @ splines.at(np.concatenate([nodes.points for nodes, _ in at_points]))
        if at_knots := [(nodes, offset) for nodes, offset in zip(own, first, strict=True) if isinstance(nodes, Knots)]:
            rows = np.concatenate([offset + np.arange(len(knots)) for knots, offset in at_knots])
            columns = np.concatenate([knots.numbers for knots, _ in at_knots])
            part = part + sparse.csr_array((np.ones(rows.size), (rows, columns)), shape=part.shape)
        parts.append(part)
    matrix = sparse.hstack(parts, format="csr", dtype=np.float32)
    arrays = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array(arrays, (matrix.shape[0], basis.shape[0]))


@dataclass(frozen=True, eq=False)
class Crossing:
    """A path cut into equal steps. Arrays are for the middles of those in the box and its blending zone."""

    length: float
    step: float
    angles: np.ndarray  # from the source
    points: np.ndarray
    blend: np.ndarray
    azimuths: np.ndarray  # of the path, from the north of `Box.frame`
    in_mantle: np.ndarray  # [step, radial spline]: the share of each that lies below the Moho
    passed: np.ndarray  # [step, feature]: the integral from the source
    whole: np.ndarray  # [feature]: the integral to the station

    def weights(self, field: str) -> np.ndarray:
        """[step]: how much of one of the model's fields a wave feels."""
        if field in ("gc", "gs"):
            return self.blend * self.step * (np.cos if field == "gc" else np.sin)(2 * self.azimuths)
        return self.blend * self.step


@dataclass(frozen=True, eq=False)
class KernelEarth:
    """The current model, whose own frequency shifts keep kernels in phase with the synthetics."""

    model: EarthModel
    shifts: Shifts  # of the modes in the band
    wavelength: float  # the shortest, in m

    @classmethod
    def about(
        cls,
        model: EarthModel,
        features: Features,
        shifts: tuple[Modes, np.ndarray],
        globe: FeatureMap | None,
        wavelength: float,
    ) -> Self:
        """`shifts` are the modes and their weights; `globe` is the Earth outside the box, unless that is 1-D."""
        radius, ground = model.reference.radius, model.ground
        within = FeatureMap.of_box(
            features, ground, model, model.box, 0.5 * model.blend / radius, 0.6 * wavelength / radius
        )
        return cls(model, Shifts(*shifts, replace(within, outer=globe)), wavelength)

    @cached_property
    def depth_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Depths, and the weights [depth, radial spline] that integrate a product of two waves over each spline."""
        earth, radial = self.model.reference, self.model.basis.radial
        top = max(radial.knot_depths[0], earth.radius - self.shifts.modes.solid_radius)
        edges = edges_between(np.r_[radial.knot_depths, earth.radius - earth.boundaries], top, radial.knot_depths[-1])
        counts = 2 + (np.diff(edges) / (0.45 * self.wavelength)).astype(int)
        rules = [gauss_rule(edges[n : n + 2], count) for n, count in enumerate(counts)]
        depths, weights = map(np.concatenate, zip(*rules, strict=True))
        return depths, weights[:, None] * radial.at(depths)

    @cached_property
    def _below_depths(self) -> np.ndarray:
        """A table of `Crossing.in_mantle` by the depth of the Moho, in km."""
        splines = self.model.basis.radial.at(np.arange(500.0, self.model.basis.radial.knot_depths[-1], 1e3))
        return 1 - (np.cumsum(splines, axis=0) - splines) / splines.sum(axis=0)

    def crossing(self, source: np.ndarray, station: np.ndarray, longest_step: float, margin: float = 0.0) -> Crossing:
        """Returns the steps of a path that lie in the box and its taper, or within `margin` (radians) of its sides."""
        length, terrain = float(geometry.distance(source, station)), self.model.ground
        count = 4 + int(length / longest_step)
        step, angles = length / count, length * (np.arange(count) + 0.5) / count
        points = geometry.along_path(source, station, angles)
        features, blend = self.shifts.features.at(points), self.model.lateral_blend(points)
        inside = (self.model.box.blend_weight(points, margin) if margin else blend) > 0
        inside[blend.argmax()] = True
        passed, moho_km = step * (np.cumsum(features, axis=0) - features / 2), np.zeros(inside.sum(), int)
        if terrain.crust is not None:
            moho_km = ((self.model.reference.radius - terrain.columns(points[inside]).moho) / 1e3).round().astype(int)
        in_mantle = np.take(self._below_depths, moho_km, axis=0, mode="clip")
        azimuths = self.model.box.azimuth(points[inside], np.cross(geometry.path_pole(source, station), points[inside]))
        along = angles[inside], points[inside], blend[inside], azimuths, in_mantle, passed[inside]
        return Crossing(length, step, *along, step * features.sum(axis=0))
