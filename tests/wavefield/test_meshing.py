from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boxtomo.earth.box import Box
from boxtomo.earth.prem import prem
from boxtomo.earth.terrain import Terrain
from boxtomo.wavefield.layering import face_radii, layer_faces
from boxtomo.wavefield.meshing import MeshDesign, blend_width, build_mesh, deepest_box
from boxtomo.wavefield.ties import coarse_to_fine, node_positions, node_weights

from helpers.media import DEFAULT, medium_of, rugged
from helpers.mineos import BAND


def test_mesh_honours_discontinuities_down_to_the_thinnest_layer():
    def depths_km(thinnest):
        return set(np.round(6371 - layer_faces(prem().without_ocean(), 40, 1.0, thinnest) / 1e3, 1))

    assert depths_km(0) >= {0, 15, 24.4, 80, 220, 400, 670}
    assert depths_km(0) - depths_km(20e3) == {15}


def test_mesh_follows_a_crust_that_has_no_moho(earth):
    smooth = np.r_[np.flatnonzero(earth.radii < 6330e3), -1]
    faces = layer_faces(replace(earth, radii=earth.radii[smooth], table=earth.table[smooth]), 40, 1.0, 20e3)
    assert 20e3 <= faces[-1] - faces[-2] < 60e3


def test_a_face_lies_on_the_moho_wherever_the_crust_is_thick_enough(earth):
    medium = medium_of(earth, Box(40, -105, 6, 6, 200), None, DEFAULT, BAND, **rugged())
    layers, columns = medium.mesh.layers, medium.terrain.columns(medium.mesh.box.lattice(30))
    faces, thick = face_radii(layers, columns), columns.surface - columns.moho >= layers.thinnest
    assert 0.5 < thick.mean() < 1
    assert np.abs(faces - columns.moho[:, None]).min(axis=1)[thick].max() < 1e-3
    assert faces[:, -1] == pytest.approx(columns.surface) and np.diff(faces).min() > 0


@given(st.floats(25, 150), st.floats(4, 10), st.floats(0.05, 1), st.floats(1, 90))
def test_any_box_gets_a_mirror_in_the_mantle_below_it(period, points, share, width):
    earth, resolution = prem().without_ocean(), MeshDesign(points)
    box = Box(0, 0, width, width, share * deepest_box(earth, period, resolution) / 1e3)
    mesh = build_mesh(Terrain(earth, box, blend_width(earth, period)), period, resolution)
    bottom, top = mesh.layers.faces[mesh.mirror_layer : mesh.mirror_layer + 2]
    assert earth.mantle[0] - 1 <= bottom < top <= earth.radius - box.depth - blend_width(earth, period) + 1
    assert mesh.mirror_layer >= mesh.absorbing_layers
    assert np.all(np.diff([block.plain[0] for block in mesh.blocks]) >= 0)


def test_masses_add_up_across_ties_and_centre_lines(earth):
    medium = medium_of(earth, Box(0, 0, 20, 14, 1500))
    mesh, images = medium.mesh, np.array([1, 2, 2, 4])
    y, x = (edges[-1] for edges in mesh.blocks[0].edges)
    radii = np.linspace(mesh.layers.faces[0], earth.radius, 20001)
    density = earth.at(np.maximum((radii[1:] + radii[:-1]) / 2, earth.mantle[0] + 1)).density
    assert len(mesh.blocks) > 1
    assert np.sum(medium.mass / images[mesh.folds, None]) == pytest.approx(
        4 * x * np.sin(y) * density @ np.diff(radii**3) / 3, rel=1e-4
    )


@given(st.integers(1, 12), st.integers(0, 12), st.integers(0, 4))
def test_ties_carry_polynomials_and_uniform_tractions(count, more, degree):
    coarse, fine = np.linspace(0, 1, count + 1), np.linspace(0, 1, count + more + 1)
    matrix = coarse_to_fine(coarse, fine)
    assert matrix @ node_positions(coarse) ** degree == pytest.approx(node_positions(fine) ** degree, abs=1e-6)
    assert node_weights(fine) @ matrix == pytest.approx(node_weights(coarse), abs=1e-6)
