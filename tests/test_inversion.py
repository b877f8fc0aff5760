import numpy as np
import pytest
from media import medium_of, simulate
from mineos import CUTS, LONG_BAND, Case
from scipy import linalg, sparse

from boxtomo.data.band import Sampling
from boxtomo.data.events import Event
from boxtomo.data.stations import Station, to_path_components
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.earth.model import EarthModel, SplineBasis
from boxtomo.earth.splines import RadialSplines, SphericalSplines
from boxtomo.inversion.gauss_newton import event_equations, gauss_newton_model
from boxtomo.inversion.pava import PathAverageKernels, PathKernel
from boxtomo.inversion.prior import Prior, Variability
from boxtomo.measure.fit import PacketFit
from boxtomo.measure.wavepackets import Kind, Packet, pick_windows
from boxtomo.modes.in_band import BandAcceleration, modes_in_band


def spline_basis(box, spacing_deg, depths_km):
    lateral = tuple(SphericalSplines.covering(box, np.radians(factor * spacing_deg), 0.03) for factor in (1, 2))
    return SplineBasis(lateral, RadialSplines(1e3 * np.array(depths_km)))


def smooth_anomaly(earth, box, blend, spacing_deg, width_deg):
    """The reference model, and one with 1% more Vs under the centre of the box."""
    basis = spline_basis(box, spacing_deg, [24.4, 80, 150, 220, 300, 400])
    away = np.degrees(geometry.distance(basis.lateral[0].knots, box.axes[0]))
    coefficients = np.zeros(basis.shape)
    coefficients[: away.size] = 0.01 * np.exp(-0.5 * (away / width_deg) ** 2)[:, None]
    start = EarthModel(earth, box, blend, basis, 0 * coefficients)
    return start, start.with_coefficients(coefficients)


def pava_against_solver(modes, band, start, model, event, stations, times, change):
    """Correlation and amplitude ratio on the surface-wave packets of Z, L and T, each with equal weight."""
    waves = BandAcceleration(modes_in_band(modes, band), event, band)
    kernels, pairs = PathAverageKernels(waves.modes, start), [[], [], []]
    change = to_path_components(event.point, stations) @ change
    for station, envelopes, simulated in zip(stations, waves.envelopes(stations, times), change, strict=True):
        kernel = kernels.path(waves, station, times)
        predicted = kernel.in_time @ (kernel.lateral @ model.coefficients).ravel()
        for component in range(3):
            _, first, stop = pick_windows(envelopes[component], 8)[-1]
            pair = np.array([predicted[component, first:stop], simulated[component, first:stop]])
            pairs[component].append(pair / np.linalg.norm(pair[1]))
    pairs = [np.concatenate(parts, axis=1) for parts in pairs]
    return np.array([[np.corrcoef(pair)[0, 1], pair[0].std() / pair[1].std()] for pair in pairs]).T


def test_pava_predicts_the_solvers_waveform_change(earth, outside):
    box, sampling = Box(40, -105, 22, 18, 400), Sampling.spanning(0, 1500, 12.5)
    start, model = smooth_anomaly(earth, box, 200e3, 2.5, 6.0)
    tensor = Case(CUTS, "R").event.moment_tensor
    events = [Event("near", 0, 42, -118, 30e3, tensor), Event("far", 0, 44, -145, 30e3, tensor)]
    stations = [Station("X.A", 37, -94), Station("X.B", 41, -93)]
    before, after = (simulate(medium_of(earth, box, m), outside, events, stations, sampling) for m in (start, model))
    for event, old, new in zip(events, before, after, strict=True):
        correlation, ratio = pava_against_solver(
            outside.modes, LONG_BAND, start, model, event, stations, sampling.times, new - old
        )
        assert correlation.min() > 0.9
        assert ratio == pytest.approx(1, abs=0.25)


def test_prior_has_the_stated_deviation_and_lengths():
    box = Box(-20, 170, 16, 16, 500)
    basis = spline_basis(box, 0.7, np.arange(30, 500, 25))
    prior = Prior.gaussian(basis, [Variability(0.03, 250e3, 60e3), Variability(0.05, 400e3, 90e3)])
    for parameter, (deviation, length, height) in enumerate([(0.03, 250e3, 60e3), (0.05, 400e3, 90e3)]):
        lateral = basis.lateral_at(box.points(np.array([0, length / 6371e3]), 0.0)).toarray()[2 * parameter :][:2]
        radial = basis.radial.at(np.array([150e3, 150e3 + height]))
        here, beside, below = (
            prior.root_transposed(np.outer(lateral[i], radial[j])).ravel() for i, j in ((0, 0), (1, 0), (0, 1))
        )
        assert np.linalg.norm(here) == pytest.approx(deviation, rel=0.02)
        assert np.array([here @ beside, here @ below]) / deviation**2 == pytest.approx(np.exp(-0.5), abs=0.05)


def test_step_equals_equation_11_with_dense_matrices():
    """The nuisance terms enter the dense version as unknowns without a prior."""
    random, basis = np.random.default_rng(3), spline_basis(Box(0, 0, 4, 4, 300), 3, [30, 100, 300])
    prior = Prior.gaussian(basis, [Variability(0.03, 300e3, 50e3), Variability(0.02, 500e3, 80e3)])
    kernels = [
        PathKernel(sparse.csr_array(random.random((2, basis.shape[0]))), random.normal(size=(3, 40, 6)))
        for _ in range(5)
    ]
    fits, rows, terms = [], [], []
    for station, kernel in enumerate(kernels):
        for component, first, family in ((0, 5, 0), (2, 12, 4), (1, 8, -1)):
            nuisance = random.normal(size=(20, 2)) if family >= 0 else None
            packet = Packet(station, component, Kind.MIXED, first, first + 20, family=family, redundancy=1 + station)
            fits.append(PacketFit(packet, *random.normal(size=(2, 20)), nuisance))
            rows.append(kernel.in_time[component, first : first + 20] @ np.kron(kernel.lateral.toarray(), np.eye(3)))
            terms.append(np.zeros((20, 4)) if family < 0 else np.kron([family == 0, family == 4], nuisance))

    def kernel_of(station, first, stop):
        return PathKernel(kernels[station].lateral, kernels[station].in_time[:, first:stop])

    current = prior.root(random.normal(size=basis.shape))
    found = gauss_newton_model([event_equations(fits, kernel_of)], prior, current, 0.3)

    root = np.array([prior.root(unit.reshape(basis.shape)).ravel() for unit in np.eye(current.size)]).T
    weights = np.repeat([np.sqrt(fit.sample_weight) / 0.3 for fit in fits], 20)[:, None]
    free = linalg.null_space((weights * np.concatenate(terms)).T).T
    G, residual = (
        free @ (weights * np.concatenate(rows)),
        free @ (weights[:, 0] * np.concatenate([f.residual for f in fits])),
    )
    Cm, m = root @ root.T, current.ravel()
    expected = m + np.linalg.solve(Cm @ G.T @ G + np.eye(m.size), Cm @ G.T @ residual - m)
    assert found.ravel() == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())
