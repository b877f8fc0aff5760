from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from boxtomo.data.band import Sampling, end_tapers
from boxtomo.data.events import Event
from boxtomo.earth.box import Box
from boxtomo.earth.terrain import Terrain
from boxtomo.wavefield.attenuation import fit_relaxation
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.medium import build_medium
from boxtomo.wavefield.meshing import blend_width, build_mesh
from boxtomo.wavefield.mirror import Mirror
from boxtomo.wavefield.solver import Receivers, propagate
from boxtomo.wavefield.sources import MirrorRecord, moment_step, virtual_sources

from helpers.media import DEFAULT, TENSOR, Lumps, place, rugged
from helpers.mineos import BAND

STEPS = 1100


def widened(mesh, elements):
    """With more plain elements to the west and east, and the same nodes elsewhere."""
    (block,) = mesh.blocks
    edges, plain = block.edges[1], block.plain[1]
    wider = np.r_[edges[1] * np.arange(plain + elements), edges[plain:] + elements * edges[1]]
    return replace(
        mesh, blocks=(replace(block, edges=(block.edges[0], wider), plain=(block.plain[0], plain + elements)),)
    )


@pytest.fixture(scope="module")
def recorded(earth):
    """A field in a large, rugged, heterogeneous, attenuating box: on the mirror of a small one, and within that."""
    terrain = Terrain(earth, Box(40, -105, 2, 2, 100), blend_width(earth, BAND.shortest), **rugged())
    mesh = build_mesh(terrain, BAND.shortest, replace(DEFAULT, absorbing_elements=2))
    mesh = replace(mesh, blocks=(replace(mesh.blocks[-1], bottom_layer=0),))
    small, large = (
        build_medium(m, terrain, Lumps(), BAND, fit_relaxation(BAND), True) for m in (mesh, widened(mesh, 3))
    )
    small, large = (replace(medium, time_step=min(small.time_step, large.time_step)) for medium in (small, large))

    # A pulse within the band, as an outside solver's field is after its low-pass.
    splines, west = TimeSplines.for_band(BAND), np.degrees(mesh.extent[1] + 1.5 * mesh.blocks[0].edges[1][1])
    source = moment_step(large, Event("e", 0, *place(terrain.box, -west, 0.4), 40e3, TENSOR), splines)
    age = splines.spacing * np.arange(25) - 150
    pulse = np.exp(-((age / 55) ** 2)) * np.sin(2 * np.pi * age / 75) * end_tapers(age, -150, 170, 30)
    source = replace(source, coefficients=(np.r_[pulse, 0][:, None, None] * source.coefficients).astype(np.float32))

    def positions(medium, places):
        points, radii = medium.mesh.positions(places)
        return points * radii[:, None]

    mirror, rows = Mirror.of(mesh), np.arange(-6, 7, 2)
    inner = np.concatenate([mesh.places(n, rows, rows).ravel() for n in range(mesh.mirror_layer + 1, len(mesh.layers))])
    everywhere = KDTree(positions(large, np.arange(4 * large.mesh.node_count)))
    apart, same = everywhere.query(positions(small, np.r_[mirror.places, inner]))
    assert apart.max() < 1e-3
    field = propagate(large, [source], Receivers.at_places(same), STEPS)
    return small, inner, *np.split(field[:, 0], [mirror.places.size], axis=1)


def replay_error(medium, inner, record, expected):
    forcing = virtual_sources(medium, Mirror.of(medium.mesh), "e", record, stepped=True)
    found = propagate(medium, [forcing], Receivers.at_places(inner), STEPS - 100)[:, 0]
    return np.linalg.norm(found - expected[: len(found)]) / np.linalg.norm(expected[: len(found)])


def test_mirror_is_exact_uncompressed(recorded):
    medium, inner, on_mirror, expected = recorded
    error = replay_error(
        medium, inner, MirrorRecord(TimeSplines(0.0, medium.time_step, 1), on_mirror[1:].copy()), expected
    )
    print(f"mirror, uncompressed: {error:.1e}")
    assert error < 1e-4


def test_mirror_holds_when_compressed(recorded):
    medium, inner, on_mirror, expected = recorded
    splines, times = TimeSplines.for_band(BAND), medium.time_step * np.arange(STEPS)
    coefficients = np.tensordot(splines.fitting(times, splines.count_until(times[-100]) + 1), on_mirror, 1)
    error = replay_error(medium, inner, MirrorRecord(splines, coefficients.astype(np.float32)), expected)
    print(f"mirror, compressed {splines.spacing / medium.time_step:.1f} times: {error:.1e}")
    assert splines.spacing / medium.time_step >= 20
    assert error < 5e-3


@given(st.floats(40, 400), st.floats(0, 6.3), st.floats(0, 900))
def test_splines_fit_any_period_of_the_band(period, phase, start):
    splines, times = TimeSplines.for_band(BAND, start), Sampling(start, 2.0, 600).times
    signal = np.sin(2 * np.pi * times / period + phase) * end_tapers(times, start + 3 * splines.spacing, np.inf, 400)
    count = splines.count_until(times[-60])
    error = splines.at(times, count) @ splines.fitting(times, count) @ signal - signal
    assert np.abs(error[:-100]).max() < 0.02
    assert period < 53 or np.abs(error[:-100]).max() < 2e-3
