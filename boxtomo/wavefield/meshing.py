"""Chooses the mesh for a box: blending zone, mirror and absorbing layer around it, coarser blocks below."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from boxtomo.earth.box import Box
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.terrain import Columns, Terrain
from boxtomo.support.errors import InputError
from boxtomo.wavefield.layering import (
    ORDER,
    THINNEST_BY_CHOICE,
    Layers,
    crust_face,
    discontinuities,
    face_radii,
    layer_faces,
    layer_parts,
)
from boxtomo.wavefield.mesh import Block, Mesh

# Lengths are in shortest wavelengths, unless they are in m.
_BLEND = 0.5
_THINNEST, _THINNEST_AT_MOST = 0.13, 20e3
_SURFACE_WAVE_DEPTH = 1.3  # below it the mesh need only resolve body waves and longer periods
_BODY_WAVE_SIZE = 1.05  # they are weaker, and seldom travel level
_LEAST_COARSENING = 1.3
_WIDEST_ABSORBING_ELEMENT = 300e3
_ABSORBING_SLACK = 0.2  # the share of an element that is not worth one more
_TURNING_DEPTH_PER_RADIAN = 1450e3
_FARTHEST = np.radians([80, 120])  # latitude and longitude


@dataclass(frozen=True)
class MeshDesign:
    points_per_wavelength: float = 6.0
    absorbing_elements: int = 3
    thinnest_layer: float | None = None  # m
    core_reflections: bool | None = None  # None: if the mesh gets there anyway

    @property
    def size(self) -> float:
        """Of the elements, relative to the default."""
        return MeshDesign.points_per_wavelength / self.points_per_wavelength


@lru_cache(maxsize=16)
def shortest_wavelength(earth: LayeredEarth, period: float) -> float:
    """Of the Rayleigh wave, whose speed is near 0.96 of the mean shear speed down to 2/3 wavelength."""
    wavelength = 4e3 * period
    for _ in range(8):
        depths = np.linspace(0, min(2 / 3 * wavelength, 1e6), 200)
        wavelength = 0.96 * period / np.mean(1 / earth.at(earth.solid_radius - depths).slowest_speed)
    return float(wavelength)


def blend_width(earth: LayeredEarth, period: float) -> float:
    return _BLEND * shortest_wavelength(earth, period)


def _faces(earth: LayeredEarth, period: float, resolution: MeshDesign, has_crust: bool) -> tuple[np.ndarray, float]:
    """Down to the core, and the least thickness of the crust's element."""
    thinnest = resolution.thinnest_layer
    if thinnest is None:
        thinnest = min(_THINNEST * shortest_wavelength(earth, period), _THINNEST_AT_MOST) * min(resolution.size, 1)
    for_crust = max(thinnest, THINNEST_BY_CHOICE)
    faces = layer_faces(earth, period, resolution.size, thinnest, crust_face(earth, for_crust) if has_crust else None)
    return faces[faces > 0.4 * earth.radius], for_crust


def deepest_box(earth: LayeredEarth, period: float, resolution: MeshDesign) -> float:
    """The depth (m) that leaves the lowest layer of the mantle to the mirror."""
    return earth.radius - _faces(earth, period, resolution, False)[0][1] - blend_width(earth, period)


def _slowing(columns: Columns, wavelength: float) -> float:
    """How much a 3-D crust shortens the wavelength, in all but the slowest twentieth of the box."""
    if columns.terrain.crust is None:
        return 1.0
    earth, depths = columns.terrain.reference, np.linspace(0, 2 / 3 * wavelength, 60)
    speeds = columns.material(columns.surface[:, None] - depths).vsv.mean(axis=1)
    return float(min(1, np.percentile(speeds, 5) / earth.at(earth.solid_radius - depths).vsv.mean()))


def _layers(columns: Columns, period: float, resolution: MeshDesign) -> Layers:
    """Down to the core."""
    terrain, earth = columns.terrain, columns.terrain.reference
    faces, thinnest = _faces(earth, period, resolution, terrain.crust is not None)
    anchor = faces[-1]
    if terrain.has_relief:
        deepest_moho = max(earth.radius - columns.moho.min(), thinnest)
        anchor = faces[faces < earth.radius - 2 * deepest_moho - 30e3][-1]
    layers = Layers(faces, np.full(faces.size - 1, ORDER), thinnest, float(anchor))
    stretches = np.percentile(np.diff(face_radii(layers, columns)), 95, axis=0) / np.diff(faces)
    cut, orders = [faces[:1]], []
    for (bottom, top), stretch in zip(pairwise(faces), stretches, strict=True):
        count, order = layer_parts(earth, bottom, top, period, resolution.size, stretch)
        cut.append(np.linspace(bottom, top, count + 1)[1:])
        orders += [order] * count
    return replace(layers, faces=np.concatenate(cut), orders=np.array(orders))


def _trimmed(terrain: Terrain, layers: Layers, wavelength: float, resolution: MeshDesign) -> tuple[Layers, int, int]:
    """The layers that a box needs, the mirror's number among them, and how many of them absorb.

    Waves between two points of the box dive, and echo off the transition zone. The absorbing layer lies below both.
    Where the mantle has no room for it, the mesh rests on the core, or else continues the mantle into it.
    """
    earth, box, absorbing = terrain.reference, terrain.box, max(1, resolution.absorbing_elements - 1)

    def face_below(radius: float) -> int:
        return max(0, int(np.searchsorted(layers.faces, radius + 1)) - 1)

    mirror = max(0, face_below(min(earth.radius - box.depth - terrain.blend, layers.anchor)) - 1)
    echo = min((radius for radius in discontinuities(earth) if radius > earth.radius - 800e3), default=earth.radius)
    turning = earth.radius - _TURNING_DEPTH_PER_RADIAN * 2 * np.hypot(*box.half_size) - wavelength
    lowest = min(mirror, face_below(min(echo - wavelength / 2, turning))) - absorbing
    on_core = lowest <= 0 if resolution.core_reflections is None else resolution.core_reflections
    if on_core and layers.faces[0] == earth.mantle[0]:
        return layers, mirror, 0
    step = min(layers.faces[1] - layers.faces[0], layers.faces[0] / (2 * absorbing))
    faces = np.r_[layers.faces[0] + step * np.arange(min(lowest, 0), 0), layers.faces[max(lowest, 0) :]]
    orders = np.r_[[ORDER] * absorbing, layers.orders[lowest + absorbing :]]
    return replace(layers, faces=faces, orders=orders), mirror - lowest, absorbing


def _block_sizes(earth: LayeredEarth, layers: Layers, wavelength: float, period: float) -> dict[int, float]:
    """The top of each block, as a number of layers, and its elements' width in those of the surface."""
    radii = np.maximum(layers.plane_radii, earth.mantle[0] + 1)
    # A wave's angular wavelength is shortest where it travels level.
    widths = _BODY_WAVE_SIZE * earth.at(radii).slowest_speed * period / radii / (wavelength / earth.radius)
    allowed = np.minimum.accumulate(widths)[layers.first_planes]
    sizes, size = {len(layers): 1.0}, 1.0
    for top in range(len(layers) - 1, 2, -1):
        deep = layers.faces[top] <= min(layers.anchor, earth.radius - _SURFACE_WAVE_DEPTH * wavelength)
        if deep and allowed[top] >= _LEAST_COARSENING * size:
            sizes[top] = size = float(allowed[top])
    return sizes


def global_elements(earth: LayeredEarth, period: float, resolution: MeshDesign) -> float:
    """How many elements of 125 points the whole mantle would take, meshed by the same rules."""
    terrain, wavelength = Terrain(earth, Box(0, 0, 1, 1, 100), 1.0), shortest_wavelength(earth, period)
    layers = _layers(terrain.columns(terrain.box.lattice(2)), period, resolution)
    sizes = _block_sizes(earth, layers, wavelength, period)
    width = ORDER * wavelength / resolution.points_per_wavelength / earth.radius
    planes = [np.sum(layers.orders[low:top] + 1) / sizes[top] ** 2 for low, top in pairwise([0, *sorted(sizes)])]
    return float(4 * np.pi / width**2 * sum(planes) / (ORDER + 1))


def build_mesh(terrain: Terrain, period: float, resolution: MeshDesign) -> Mesh:
    """A mesh that resolves `period` and longer."""
    earth, box = terrain.reference, terrain.box
    columns, wavelength = terrain.columns(box.lattice(60)), shortest_wavelength(earth, period)
    layers, mirror_layer, below = _trimmed(terrain, _layers(columns, period, resolution), wavelength, resolution)

    usual = ORDER * wavelength / MeshDesign.points_per_wavelength / earth.radius
    coarsening = _block_sizes(earth, layers, wavelength, period)
    sizes = {top: factor * usual * resolution.size for top, factor in coarsening.items()}
    sizes[len(layers)] *= _slowing(columns, wavelength)
    mirror_width = max(size for top, size in sizes.items() if top > mirror_layer)
    extent = box.half_size[::-1] + terrain.blend / earth.radius + mirror_width
    # A whole number of full elements, so that boxes with one centre share their grid whatever their size.
    extent = sizes[len(layers)] * np.ceil(extent / sizes[len(layers)])
    widest = _WIDEST_ABSORBING_ELEMENT / earth.radius
    fewest = min(2, resolution.absorbing_elements)
    for_coarsest_block = 0.85 * fewest * min(max(sizes.values()), widest)
    absorbing = max(resolution.absorbing_elements * min(usual, widest), for_coarsest_block)
    if np.any(extent + absorbing > _FARTHEST):
        raise InputError("box: with its absorbing layer the box is too large. Make it smaller or the periods shorter.")

    blocks = []
    for bottom, top in pairwise([0, *sorted(sizes)]):
        y, x = (int(np.ceil(half / sizes[top] - 1e-9)) for half in extent)
        absorbing_count = max(fewest, int(np.ceil(absorbing / min(sizes[top], widest) - _ABSORBING_SLACK)))
        beyond = np.linspace(0, absorbing, absorbing_count + 1)[1:]
        edges = [np.r_[np.linspace(0, half, n + 1), half + beyond] for half, n in zip(extent, (y, x), strict=True)]
        blocks.append(Block(bottom, top, (edges[0], edges[1]), (y, x)))
    return Mesh(box, layers, tuple(blocks), mirror_layer, below)
