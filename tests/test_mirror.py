from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mineos import BAND
from test_solver import TENSOR, Lumps

from boxtomo.data.band import Sampling, end_tapers
from boxtomo.data.events import Event
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.wavefield.attenuation import fit_relaxation
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.medium import build_medium
from boxtomo.wavefield.mesh import Mesh
from boxtomo.wavefield.solver import Forcing, Receivers, propagate
from boxtomo.wavefield.sources import MirrorRecord, moment_step, virtual_sources

STEPS = 1100


@pytest.fixture(scope="module")
def recorded(earth):
    """A field in a large heterogeneous, attenuating box: on the mirror of a small one, and at receivers in that."""
    box, across = Box(40, -105, 1, 1, 100), np.radians(0.95)
    radii = earth.radius - 1e3 * np.array([670, 530, 400, 310, 220, 80, 24.4, 0])
    large = Mesh(box, (across * np.arange(-6, 7), across * np.arange(-9, 10), radii), 2, 1)
    small = Mesh(box, (across * np.arange(-3, 4), across * np.arange(-3, 4), radii[2:]), 1, 1)
    media = [build_medium(mesh, earth, Lumps(), fit_relaxation(BAND), gravity=True) for mesh in (large, small)]
    dt = min(medium.time_step for medium in media)
    media = [replace(medium, time_step=dt) for medium in media]

    # A pulse within the band, as an outside solver's field is after its low-pass.
    splines = TimeSplines.for_band(BAND)
    source = moment_step(
        media[0], Event("e", 0, *geometry.to_geographic(box.points(-5.5 * across, across)), 40e3, TENSOR), splines
    )
    age = splines.spacing * np.arange(25) - 150
    pulse = np.exp(-((age / 55) ** 2)) * np.sin(2 * np.pi * age / 75) * end_tapers(age, -150, 170, 30)
    source = Forcing(
        "e", source.nodes, splines, (np.r_[pulse, 0][:, None, None] * source.coefficients).astype(np.float32)
    )

    inner = np.arange(small.node_count).reshape(small.node_shape)[small.inner_nodes].ravel()[::7]
    nodes = np.r_[small.mirror.nodes, inner]
    y, x, z = np.unravel_index(nodes, small.node_shape)
    field = propagate(
        media[0], [source], Receivers.at_nodes(np.ravel_multi_index((y + 12, x + 24, z + 8), large.node_shape)), STEPS
    )
    return media[1], inner, *np.split(field[:, 0], [small.mirror.nodes.size], axis=1)


def replay_error(medium, inner, record, expected):
    forcing = virtual_sources(medium, "e", record, stepped=True)
    found = propagate(medium, [forcing], Receivers.at_nodes(inner), STEPS - 100)[:, 0]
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
