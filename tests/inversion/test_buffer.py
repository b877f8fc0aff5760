"""Finite-frequency kernels and the buffer around the box, against the box solver."""

import numpy as np
import pytest

from boxtomo.data.band import Sampling
from boxtomo.data.events import Event
from boxtomo.data.stations import Station, to_path_components
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.earth.model import BUFFER_FIELDS, PARAMETERS, EarthModel, SplineBasis
from boxtomo.inversion.buffer import BufferKernels, analytic_signal
from boxtomo.inversion.fresnel import FresnelKernels
from boxtomo.measure.fit import PacketFit
from boxtomo.measure.wavepackets import Kind, Packet, pick_windows
from boxtomo.modes.in_band import BandAcceleration

from helpers.media import medium_of, simulate
from helpers.mineos import CUTS, LONG_BAND, Case
from helpers.mode_kernels import kernels_about, predicted_changes, spline_basis

LARGE = Box(0, 0, 36, 20, 400)
SMALL = Box(0, 13, 10, 20, 400)
BASIS = spline_basis(LARGE, 2.0, [24.4, 80, 150, 220, 300, 400])
SAMPLING = Sampling.spanning(0, 2100, 12.5)
EVENT = Event("far", 0, 1, -38, 30e3, Case(CUTS, "R").event.moment_tensor)
STATIONS = [Station(f"X.{n}", latitude, 15) for n, latitude in enumerate((-6, -3, 0, 3, 6))]


def anomaly(earth, peak, width_deg):
    """A Gaussian in Vs, on the way from the event to the small box."""
    away = np.degrees(geometry.distance(BASIS.lateral[0].knots, geometry.from_geographic(1, -6)))
    coefficients = np.zeros(BASIS.shape)
    coefficients[: away.size] = peak * np.exp(-0.5 * (away / width_deg) ** 2)[:, None]
    return EarthModel(earth, LARGE, 200e3, BASIS, coefficients)


def simulated(earth, outside, model):
    (motion,) = simulate(medium_of(earth, LARGE, model), outside, [EVENT], STATIONS, SAMPLING)
    return to_path_components(EVENT.point, STATIONS) @ motion


@pytest.fixture(scope="module")
def unperturbed(earth, outside):
    return simulated(earth, outside, anomaly(earth, 0, 1))


def surface_waves(waves):
    envelopes = waves.envelopes(STATIONS, SAMPLING.times)
    packets = [
        Packet(s, c, *w) for s in range(len(STATIONS)) for c in range(3) for w in pick_windows(envelopes[s, c], 8)
    ]
    return [packet for packet in packets if packet.kind != Kind.OVERTONE]


def unexplained(packets, before, after, changes):
    """The rms of what the predicted changes miss, over that of the simulated change."""
    true = np.concatenate([(after - before)[packet.window] for packet in packets])
    return np.linalg.norm(np.concatenate(changes) - true) / np.linalg.norm(true)


@pytest.mark.slow
def test_fresnel_kernels_predict_the_wake_of_a_narrow_anomaly_which_great_circles_miss(earth, outside, unperturbed):
    model = anomaly(earth, -0.01, 2.5)
    after = simulated(earth, outside, model)
    modes, _, coupling = kernels_about(anomaly(earth, 0, 1), outside.modes, LONG_BAND)
    waves = BandAcceleration(modes, EVENT, LONG_BAND)
    packets = surface_waves(waves)
    errors = []
    for theory in (coupling, FresnelKernels(coupling)):
        changes = []
        for number, station in enumerate(STATIONS):
            fits = [PacketFit(p, *[unperturbed[p.window]] * 2) for p in packets if p.station == number]
            changes += predicted_changes(theory.path(waves, station, fits, SAMPLING.step), model)
        errors.append(unexplained(packets, unperturbed, after, changes))
    assert errors[1] < min(0.3, 0.6 * errors[0])


@pytest.fixture(scope="module")
def buffer(earth, outside):
    inner = spline_basis(SMALL, 2.0, [24.4, 80, 150, 220, 300, 400])
    modes, _, coupling = kernels_about(
        EarthModel(earth, SMALL, 200e3, inner, np.zeros(inner.shape)), outside.modes, LONG_BAND
    )
    waves = BandAcceleration(modes, EVENT, LONG_BAND)
    basis = SplineBasis((*inner.lateral, *BASIS.lateral), BASIS.radial, (*PARAMETERS, *BUFFER_FIELDS))
    packets = surface_waves(waves)
    return packets, BufferKernels.compute(FresnelKernels(coupling), basis, waves, STATIONS, packets, SAMPLING.step)


def test_buffer_stands_for_a_strong_anomaly_outside_the_box(earth, outside, unperturbed, buffer, tmp_path):
    packets, kernels = buffer
    kernels.save(tmp_path / "buffer.npz")
    kernels = BufferKernels.load(tmp_path / "buffer.npz")
    model = anomaly(earth, -0.08, 4.5)
    after = simulated(earth, outside, model)

    def error(scale):
        change = (kernels.applied(unperturbed, scale * model.coefficients) - unperturbed) / scale
        return unexplained(packets, unperturbed, after, [change[packet.window] for packet in packets])

    first_order = error(1e-3)
    assert error(1.0) < min(0.3, 0.7 * first_order)


def test_buffer_has_the_right_derivatives(earth, unperturbed, buffer):
    packets, kernels = buffer
    random = np.random.default_rng(0)
    coefficients = anomaly(earth, -0.05, 4.5).coefficients
    direction = 1e-3 * random.normal(size=coefficients.shape)
    above, below = (kernels.applied(unperturbed, coefficients + side * direction) for side in (1, -1))
    change = (above - below) / 2
    by_synthetics, by_coefficients = kernels.applied_transposed(unperturbed, coefficients, change)
    assert np.vdot(by_coefficients, direction) == pytest.approx(np.vdot(change, change), rel=1e-3)

    response = kernels.of_packet(packets[0])
    rows = kernels.derivatives(packets[0], analytic_signal(unperturbed), coefficients) @ response.rows
    knots = np.r_[response.vs_knots, kernels.vs_count + response.xi_knots]
    expected = change[packets[0].window]
    assert rows @ direction[knots].ravel() == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())

    nudge = 1e-2 * by_synthetics
    above, below = (kernels.applied(unperturbed + side * nudge, coefficients) for side in (1, -1))
    assert np.vdot(change, above - below) / 2 == pytest.approx(np.vdot(by_synthetics, nudge), rel=0.01)
