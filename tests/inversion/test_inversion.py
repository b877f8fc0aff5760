import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from boxtomo.data.band import Sampling
from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth.box import Box
from boxtomo.earth.model import FIELDS, EarthModel
from boxtomo.earth.prem import prem
from boxtomo.inversion.compressed_jacobian import event_jacobian
from boxtomo.inversion.gauss_newton import LinearProblem
from boxtomo.inversion.least_squares import DampedSolutions
from boxtomo.inversion.paths import Nodes, PathKernel
from boxtomo.inversion.prior import FieldPrior, Prior, PriorSqrt
from boxtomo.inversion.resolution import responses
from boxtomo.measure.fit import PacketFit
from boxtomo.measure.wavepackets import Kind, Packet
from boxtomo.modes.in_band import BandAcceleration
from boxtomo.modes.summation import ExcitedModes

from helpers.media import TENSOR, medium_of, simulate
from helpers.mineos import CUTS, LONG_BAND, Case
from helpers.mode_kernels import (
    against_solver,
    kernels_about,
    packet_fits,
    predicted_changes,
    smooth_anomaly,
    spline_basis,
    surface_wave_on,
)


def test_kernels_predict_the_solvers_waveform_change(earth, outside):
    box, sampling = Box(40, -105, 22, 18, 400), Sampling.spanning(0, 1500, 12.5)
    start, model = smooth_anomaly(earth, box, 200e3, 2.5, 6.0)
    tensor, kernels = Case(CUTS, "R").event.moment_tensor, kernels_about(start, outside.modes, LONG_BAND)
    events = [Event("near", 0, 42, -118, 30e3, tensor), Event("far", 0, 44, -145, 30e3, tensor)]
    stations = [Station("X.A", 37, -94), Station("X.B", 41, -93)]
    before, after = (simulate(medium_of(earth, box, m), outside, events, stations, sampling) for m in (start, model))
    for event, old, new in zip(events, before, after, strict=True):
        for component in range(3):
            case = event, stations, sampling.times, old, new, surface_wave_on(component)
            correlation, ratio = against_solver(kernels, LONG_BAND, model, *case).T
            assert correlation.min() > 0.9
            assert ratio == pytest.approx(1, abs=0.25)


def test_nact_is_pava_where_structure_does_not_change_along_the_path(earth, outside):
    """There is then no coupling across branches, and PAVA's standing waves owe nothing to NACT's travelling ones."""
    box, times = Box(0, 0, 80, 20, 700), 12.5 * np.arange(220)
    basis = spline_basis(box, 2.5, [24.4, 80, 150, 220, 300, 400, 550, 680], FIELDS)
    start = EarthModel(earth, box, 200e3, basis, np.zeros(basis.shape))
    modes, *theories = kernels_about(start, outside.modes, LONG_BAND)
    waves, station = BandAcceleration(modes, Event("e", 0, 3, -35, 150e3, TENSOR), LONG_BAND), Station("X.A", -2, 35)
    synthetic = waves.amplitudes([station])[0] @ ExcitedModes(modes, waves.event).ringing(times)
    fits = packet_fits(waves, station, times, synthetic)
    assert {fit.packet.kind for fit in fits} > {Kind.OVERTONE} and len({fit.packet.component for fit in fits}) == 3
    kernels = [theory.path(waves, station, fits, 12.5) for theory in theories]
    for name in ("vs", "xi", "gc", "q"):
        profile = (basis.knot_fields == name)[:, None] * np.linspace(2, 1, 8)
        found = (predicted_changes(kernel, start.with_coefficients(profile)) for kernel in kernels)
        pava, nact = (
            np.concatenate([c / np.linalg.norm(f.synthetic) for c, f in zip(own, fits, strict=True)]) for own in found
        )
        assert np.linalg.norm(nact - pava) < 0.2 * np.linalg.norm(pava)


def test_prior_has_the_stated_deviation_and_lengths():
    box = Box(-20, 170, 16, 16, 500)
    basis = spline_basis(box, 0.7, np.arange(30, 500, 25))
    prior = Prior.gaussian(basis, [FieldPrior(0.03, 250e3, 60e3), FieldPrior(0.05, 400e3, 90e3)])
    for parameter, (deviation, length, height) in enumerate([(0.03, 250e3, 60e3), (0.05, 400e3, 90e3)]):
        lateral = basis.lateral_at(box.points(np.array([0, length / 6371e3]), 0.0)).toarray()[2 * parameter :][:2]
        radial = basis.radial.at(np.array([150e3, 150e3 + height]))
        here, beside, below = (
            prior.transposed_times(np.outer(lateral[i], radial[j])[..., None]).ravel()
            for i, j in ((0, 0), (1, 0), (0, 1))
        )
        assert np.linalg.norm(here) == pytest.approx(deviation, rel=0.02)
        assert np.array([here @ beside, here @ below]) / deviation**2 == pytest.approx(np.exp(-0.5), abs=0.05)


@pytest.fixture(scope="module")
def dense():
    """A small problem, and its G, residual and root of Cm as dense matrices.

    The nuisance terms enter the dense version as unknowns without a prior.
    """
    random, box = np.random.default_rng(3), Box(0, 0, 4, 4, 300)
    basis = spline_basis(box, 3, [30, 100, 300])
    prior = Prior.gaussian(basis, [FieldPrior(0.03, 300e3, 50e3), FieldPrior(0.02, 500e3, 80e3)])
    waves = np.cos(np.outer(np.arange(20), [0.1, 0.3, 0.5, 0.7])[..., None] + [0, 1.5]).reshape(20, -1)
    kernels, fits, rows, terms = [], [], [], []
    for station in range(5):
        points = box.points(*random.uniform(-0.03, 0.03, (2, 3)))
        nodes = Nodes.at(points), Nodes.summing(points, random.random(3))
        kernels.append(PathKernel(nodes, list(waves @ random.normal(size=(3, 8, 12)) * 10)))
        for (component, family), own in zip(((0, 0), (2, 4), (1, -1)), kernels[-1].rows, strict=True):
            nuisance = waves @ random.normal(size=(8, 2)) if family >= 0 else None
            packet = Packet(station, component, Kind.MIXED, 5, 25, family=family, redundancy=1 + station)
            fits.append(PacketFit(packet, *random.normal(size=(2, 20)), nuisance))
            lateral = linalg.block_diag(
                basis.lateral[0].at(points).toarray(), nodes[1].weight @ basis.lateral[1].at(points)
            )
            rows.append(own @ np.kron(lateral, np.eye(3)))
            terms.append(np.zeros((20, 4)) if family < 0 else np.kron([family == 0, family == 4], nuisance))
    equations = event_jacobian(basis, fits, lambda station, _: kernels[station], lost_share=1e-9)
    model = EarthModel(prem().without_ocean(), box, 200e3, basis, np.zeros(basis.shape))

    weights = np.repeat([np.sqrt(fit.sample_weight) / 0.3 for fit in fits], 20)[:, None]
    free = linalg.null_space((weights * np.concatenate(terms)).T).T * weights.T
    G, residual = free @ np.concatenate(rows), free @ np.concatenate([fit.residual for fit in fits])
    root = prior.times(np.eye(G.shape[1])).reshape(G.shape[1], -1)
    return LinearProblem({("waveforms", "e"): equations}, PriorSqrt(prior, model, ["vs", "xi"])), G, residual, root


def test_step_equals_equation_11_with_dense_matrices(dense):
    problem, G, residual, root = dense
    Cm, m = root @ root.T, root @ np.random.default_rng(4).normal(size=len(root))
    expected = m + np.linalg.solve(Cm @ G.T @ G + np.eye(m.size), Cm @ G.T @ residual - m)
    found = problem.models(m.reshape(-1, 3), [0.3], 1e-6)[0]
    assert found.ravel() == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())
    misfit = problem.predicted_misfits(found)["waveforms"] * problem.jacobians["waveforms", "e"].squares[1] / 0.3**2
    assert misfit == pytest.approx(np.sum((residual - G @ expected) ** 2), rel=1e-3)


def test_resolution_and_posterior_equal_those_of_dense_matrices(dense):
    problem, G, _, root = dense
    posterior = root @ np.linalg.inv((G @ root).T @ (G @ root) + np.eye(len(root))) @ root.T
    models = np.random.default_rng(6).normal(size=(len(root), 2))
    found, expected = responses(problem, 0.3, models.reshape(-1, 3, 2), 1000), posterior @ G.T @ G @ models
    assert found.recovered.reshape(models.shape) == pytest.approx(expected, abs=0.01 * np.abs(expected).max())
    assert found.posterior.std(axis=-1).ravel() == pytest.approx(np.sqrt(np.diag(posterior)), rel=0.1)
    assert np.sqrt(np.diag(posterior) / np.diag(root @ root.T)).min() < 0.6


@given(st.integers(1, 60), st.integers(0, 60), st.integers(1, 4), st.integers(0, 99))
def test_lanczos_solves_for_every_damping(size, rank, columns, seed):
    random = np.random.default_rng(seed)
    factor, right = random.normal(size=(size, rank)) * 0.9 ** np.arange(rank), random.normal(size=(size, columns))
    solutions = DampedSolutions(lambda block: factor @ (factor.T @ block), right, 0.3, 1e-7)
    for damping in (0.3, 3.0):
        expected = np.linalg.solve(factor @ factor.T + damping**2 * np.eye(size), right)
        assert solutions.at(damping) == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())
