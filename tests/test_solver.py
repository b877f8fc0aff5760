from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mineos import CUTS, LONG_BAND, Case, error_percent, folded

from boxtomo.data.band import Band, Sampling
from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.earth.prem import prem
from boxtomo.support.errors import UnstableRunError
from boxtomo.support.threads import using_threads
from boxtomo.wavefield import _core
from boxtomo.wavefield.attenuation import fit_relaxation
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.layering import layer_edges
from boxtomo.wavefield.medium import build_medium
from boxtomo.wavefield.mesh import Resolution, build_mesh
from boxtomo.wavefield.seismograms import Placement, Run, box_seismograms, placement, regional_forcing
from boxtomo.wavefield.solver import Forcing, Receivers, propagate
from boxtomo.wavefield.sources import moment_step, virtual_sources

TENSOR = (-7e17, -4.5e17, 1.15e18, 3.8e17, -5.2e17, 6.6e17)
LEAN = Resolution(thinnest_layer=50e3)


def long_period_medium(earth, box, perturbation=None, resolution=LEAN):
    mesh = build_mesh(box, earth, LONG_BAND.shortest, resolution)
    return build_medium(mesh, earth, perturbation, fit_relaxation(LONG_BAND), gravity=True)


def simulate(medium, outside, events, stations, sampling):
    mesh = medium.mesh
    runs = [Run.plan(mesh, medium.reference, LONG_BAND, event, sampling.end) for event in events]
    forcings = [
        regional_forcing(medium, LONG_BAND, run)
        if run.regional
        else virtual_sources(medium, run.event.name, outside.record_mirror(run.event, mesh, run.start, run.mirror_end))
        for run in runs
    ]
    return box_seismograms(medium, LONG_BAND, runs, forcings, stations, [sampling] * len(runs), acceleration=True)


class Lumps:
    """Strong, rough structure in Vs and xi."""

    def at(self, points, depths):
        lateral = np.array([np.sin(40 * points[:, 0] + 25 * points[:, 2]), np.cos(33 * points[:, 1])])
        return 0.06 * lateral[..., None] * np.cos(depths / 120e3)


@pytest.fixture(scope="module")
def small(earth):
    return long_period_medium(earth, Box(10, 20, 6, 4, 200), Lumps(), replace(LEAN, absorbing_elements=2))


def test_box_matches_mineos_for_a_regional_event_and_a_teleseism(earth, outside):
    cases, sampling = [Case(CUTS, name) for name in "RT"], Sampling.spanning(-400, 2900, 8)
    medium = long_period_medium(earth, Box(40, -105, 22, 22, 600))
    seismograms = simulate(medium, outside, [case.event for case in cases], cases[0].stations, sampling)
    for case, found, end, limit in zip(cases, seismograms, (1000, 2700), (5, 3), strict=True):
        times, even = folded(found, sampling)
        expected = case.acceleration("displacement_cowling", LONG_BAND, times[times < end])
        assert error_percent(even[..., times < end], expected).max() < limit


@pytest.mark.parametrize("centre", [(90, 0), (-35, 180)], ids=["pole", "date line"])
def test_box_anywhere_matches_modes_with_buried_receivers(earth, outside, centre):
    box, sampling = Box(*centre, 14, 14, 500), Sampling.spanning(-400, 1100, 8)

    def place(x, y):
        return map(float, geometry.to_geographic(box.points(*np.radians([x, y]))))

    stations = [Station("X.A", *centre), Station("X.B", *place(5, 3), 150e3), Station("X.C", *place(2, -6), 5e3)]
    events = [Event("near", 0, *place(-6, 5), 120e3, TENSOR, 20.0), Event("far", 0, *place(-26, 8), 30e3, TENSOR, 20.0)]
    seismograms = simulate(long_period_medium(earth, box), outside, events, stations, sampling)
    # The regional comparison ends before ScS, which no box above the core holds.
    for event, found, end, limit in zip(events, seismograms, (700, 1100), (5, 3), strict=True):
        expected = outside.seismograms(event, stations, sampling, acceleration=True)
        assert error_percent(*(folded(a, sampling)[1][..., : end // 8] for a in (found, expected))).max() < limit


def push(medium, point, depth, component):
    receiver = Receivers.at_points(medium.mesh, point[None], np.array([depth]))
    coefficients = np.zeros((2, receiver.nodes.size, 3), np.float32)
    coefficients[0, :, component] = 1e15 * receiver.weights[0]
    return Forcing("push", receiver.nodes[0], TimeSplines.for_band(LONG_BAND), coefficients)


def test_reciprocity_in_a_3d_attenuating_medium_with_gravity(small):
    points, depths = small.mesh.box.points(*np.radians([[-2.5, 2.1], [1.0, -1.4]])), np.array([0.0, 130e3])
    forcings = [push(small, points[0], depths[0], 2), push(small, points[1], depths[1], 0)]
    motion = propagate(small, forcings, Receivers.at_points(small.mesh, points, depths), 100, 4)
    there, back = motion[:, 0, 1, 0], motion[:, 1, 0, 2]
    assert np.linalg.norm(there - back) < 1e-4 * np.linalg.norm(there)


def test_waves_leave_and_nothing_grows_in_hours(small):
    point = small.mesh.box.points(0.01, 0.0)
    motion = propagate(
        small, [push(small, point, 10e3, 2)], Receivers.at_points(small.mesh, point[None], np.zeros(1)), 500, 12
    )
    assert np.abs(motion[-50:]).max() < 1e-4 * np.abs(motion).max()


def batch(medium, count):
    events = [Event(f"e{n}", 0, 9 + n / 10, 19 + n / 7, 5e3 * (n + 1), TENSOR) for n in range(count)]
    forcings = [moment_step(medium, event, TimeSplines.for_band(LONG_BAND)) for event in events]
    receivers = Receivers.at_points(medium.mesh, medium.mesh.box.points(0.03, 0.02)[None], np.zeros(1))
    return propagate(medium, forcings, receivers, 30, 5)


@pytest.mark.parametrize("instruction_set", _core.instruction_sets())
def test_lanes_threads_and_instruction_sets_agree(small, monkeypatch, instruction_set):
    with using_threads(1):
        expected = batch(small, 3)
    monkeypatch.setenv("BOXTOMO_ISA", instruction_set)
    with using_threads(3):
        found, again = (batch(small, _core.lane_count(instruction_set, 99)) for _ in range(2))
    assert np.array_equal(found, again)
    assert np.linalg.norm(found[:, :3] - expected) < 1e-4 * np.linalg.norm(expected)


def test_unstable_run_stops_early_and_says_why(small):
    with pytest.raises(
        UnstableRunError, match=r"e0 became unstable by step [1-4]?\d, near latitude .* too long a step"
    ):
        batch(replace(small, time_step=1.5 * small.time_step), 1)


def test_events_are_classed_by_position(small):
    def classed(x_deg, depth):
        place = geometry.to_geographic(small.mesh.box.points(np.radians(x_deg), 0.0))
        return placement(small.mesh, small.reference, LONG_BAND, Event("e", 0, *place, depth, TENSOR))

    assert classed(2.9, 10e3) == Placement.REGIONAL
    assert classed(3.5, 10e3) == classed(9, 10e3) == classed(0, 500e3) == Placement.TOO_CLOSE
    assert classed(25, 10e3) == Placement.TELESEISMIC
    antipode = Event("e", 0, -10, -160, 10e3, TENSOR)
    assert placement(small.mesh, small.reference, LONG_BAND, antipode) == Placement.TELESEISMIC


def test_mesh_honours_discontinuities_down_to_the_thinnest_layer():
    def depths_km(thinnest):
        return set(np.round(6371 - layer_edges(prem().without_ocean(), 40, 0.8, thinnest) / 1e3, 1))

    assert depths_km(0) >= {0, 15, 24.4, 80, 220, 400, 670}
    assert depths_km(0) - depths_km(20e3) == {15}


def test_mesh_follows_a_crust_that_has_no_moho(earth):
    smooth = np.r_[np.flatnonzero(earth.radii < 6330e3), -1]
    edges = layer_edges(replace(earth, radii=earth.radii[smooth], table=earth.table[smooth]), 40, 0.8, 20e3)
    assert 20e3 <= edges[-1] - edges[-2] < 60e3


@given(st.floats(20, 100), st.floats(2.5, 12))
def test_relaxation_gives_constant_q_and_its_dispersion(shortest, width):
    band = Band((shortest, 1.3 * shortest, 0.7 * width * shortest, width * shortest))
    relaxation, frequency = fit_relaxation(band), np.geomspace(1 / band.periods[2], 1 / band.periods[1])
    modulus = relaxation.stiffening - relaxation.memory_response(frequency, 0.01)
    error = modulus - (2 / np.pi * np.log(frequency * relaxation.period) + 1j)
    assert np.abs(error * frequency * relaxation.period).max() < 0.02
    assert min(relaxation.weights) >= 0
