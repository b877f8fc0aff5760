"""Exact gradients against finite differences, and the steps that are made of them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boxtomo.earth.box import Box
from boxtomo.earth.model import BUFFER_FIELDS, FIELDS, EarthModel
from boxtomo.earth.prem import prem
from boxtomo.inversion.compressed_jacobian import CompressedJacobian, PathRows
from boxtomo.inversion.gauss_newton import LinearProblem
from boxtomo.inversion.partitioned import combined_step
from boxtomo.inversion.paths import Nodes, lateral_matrix
from boxtomo.inversion.prior import FieldPrior, Prior, PriorSqrt
from boxtomo.inversion.quasi_newton import Point, plain_step
from boxtomo.measure.fit import PacketFit, Thresholds
from boxtomo.measure.misfits import under
from boxtomo.measure.nuisance import squared_residuals
from boxtomo.measure.wavepackets import Kind, Packet
from boxtomo.workflow.config import StepSettings
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.task_table import in_process
from boxtomo.workflow.terms.assembly import ready_events
from boxtomo.workflow.terms.gradients import exact_gradients
from boxtomo.workflow.terms.measuring import in_step, measure, thresholds

from helpers.media import rugged
from helpers.mode_kernels import spline_basis
from helpers.synthetic import Synthetic, around, blob, events_at, station_grid, station_ring

BOX = Box(55, 20, 20, 16, 300)
EVERY_FIELD = (*FIELDS, *BUFFER_FIELDS)
MISFITS = ("waveform", "traveltime", "phase")
CASE = Synthetic(
    {
        "box": vars(BOX),
        "band": {"periods_s": [150, 190, 300, 400]},
        "duration_s": 1700,
        "measurement": {"calibrate_teleseisms": False},
    },
    events_at([around(BOX, 9, 260), around(BOX, 44, 170)]),
    station_grid(BOX, 2) + station_ring(BOX, 1, 44),
    {"vs": blob(0, 0, 6, -0.05), "xi": blob(2, 0, 6, 0.05), "gc": blob(0, 2, 6, 0.04), "q": blob(0, 0, 6, -1)},
)


def compared(study, steps, directions):
    """[step, direction, event, adjoint | finite difference], in a model that has every field.

    Each direction is some fields' part of the event's own gradient, along which the derivative cannot cancel to zero.
    """
    executor, parametrisation = in_process(study), study.parametrisation(study.starting_model, EVERY_FIELD)
    model, observed = parametrisation.model, ready_events(study, executor)
    white = np.random.default_rng(0).normal(size=(model.coefficients.size, 1))
    draw = parametrisation.prior_sqrt(EVERY_FIELD).times(white)[..., 0]
    model, names = model.with_coefficients(0.3 * draw), model.basis.knot_fields[:, None]
    assert [event.run.regional for event in observed] == [True, False]
    assert not BOX.contains(observed[0].points[observed[0].simulated(BOX)]).all()

    def derivatives(step, fields, event):
        (gradient,) = exact_gradients(study, executor, [event], model, step, "").values()
        gradient = gradient.reshape(model.basis.shape) / -2
        parts = {name: gradient * (names == name) for name in fields}
        parts = {name: part for name, part in parts.items() if part.any()}  # a regional event feels no buffer
        change = sum(part / np.abs(part).max() * (0.1 if name == "q" else 0.005) for name, part in parts.items())
        middle, *ends = (
            in_step(
                study,
                measure(study, executor, [event], model.with_coefficients(0.3 * draw + side * change), "")[0],
                step,
            )
            for side in (0, 1, -1)
        )
        accepted = [n for n, fit in enumerate(middle) if not fit.rejection(thresholds(study))]
        above, below = (squared_residuals([fits[n] for n in accepted]) for fits in ends)
        return -2 * np.vdot(gradient, change), (above - below) / 2

    for step in steps:  # in one batch
        exact_gradients(study, executor, observed, model, step, "")
    return np.array([[[derivatives(step, own, event) for event in observed] for own in directions] for step in steps])


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    return CASE.write_records(tmp_path_factory.mktemp("truth"))


def test_gradient_matches_a_finite_difference(records, tmp_path):
    step = StepSettings(misfit="waveform", periods_s=(160, 200, 300, 400))
    adjoint, difference = compared(OpenStudy(CASE.study(tmp_path, records)), [step], [EVERY_FIELD]).T
    assert adjoint == pytest.approx(difference, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("earth", ["plain", "rugged"])
def test_every_gradient_matches_a_finite_difference(records, tmp_path, earth):
    study = OpenStudy(CASE.study(tmp_path, records, outside={"path_average": False}))
    if earth == "rugged":
        study.domain.terrain = replace(study.domain.terrain, **rugged())
    found = compared(study, [StepSettings(misfit=misfit) for misfit in MISFITS], [[name] for name in FIELDS])
    errors = 100 * (found[..., 0] / found[..., 1] - 1)
    for misfit, own in zip(MISFITS, errors, strict=True):
        print(f"\n{misfit}, % for {FIELDS}: regional {own[:, 0].round(2)}, teleseism {own[:, 1].round(2)}", end="")
    assert np.abs(errors).max() < 1


def wavelet(delay, phase=0.0):
    times = np.arange(90) - 45 - delay
    return np.exp(-((times / 12) ** 2)) * np.cos(2 * np.pi * times / 13 + phase)


def fit_of(misfit, record, synthetic):
    return under(misfit, PacketFit(Packet(0, 0, Kind.FUNDAMENTAL, 0, record.size), record, synthetic))


@given(st.sampled_from(MISFITS), st.floats(-9, 9), st.floats(-1, 1), st.integers(0, 99))
def test_misfits_have_the_right_derivative(misfit, delay, phase, seed):
    record, synthetic, change = wavelet(delay, phase), 0.8 * wavelet(0), np.random.default_rng(seed).normal(size=90)
    above, below = (fit_of(misfit, record, synthetic + side * change).linearised()[0] for side in (1e-7, -1e-7))
    expected = np.dot(fit_of(misfit, record, synthetic).linearised()[1], change)
    assert (below - above) / 2e-7 == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("misfit", MISFITS[1:])
def test_timing_misfits_grow_past_half_a_cycle_and_agree_with_the_waveforms_near_zero(misfit):
    fits = [fit_of(misfit, wavelet(delay), wavelet(0)) for delay in (0.1, 4, 7, 10, 13)]
    squares = [squared_residuals([fit]) for fit in fits]
    assert np.all(np.diff(squares) > 0) and not any(fit.rejection(Thresholds()) for fit in fits)
    assert squares[0] == pytest.approx(fits[0].weight * fits[0].rmsr, rel=0.05)
    assert fit_of("waveform", wavelet(7), wavelet(0)).rejection(Thresholds())


@given(st.integers(2, 6), st.integers(0, 99))
def test_l_bfgs_with_exact_line_searches_solves_a_quadratic_in_as_many_steps_as_unknowns(size, seed):
    random = np.random.default_rng(seed)
    factor, best = random.normal(size=(2 * size, size)), random.normal(size=size)
    hessian = factor.T @ factor + np.eye(size)
    points = [Point(np.zeros(size), -hessian @ best)]
    for _ in range(size):
        step, here = plain_step(points, 1.0, 1.0), points[-1]
        white = here.white - step * (step @ here.gradient) / (step @ hessian @ step + 1e-300)
        points.append(Point(white, hessian @ (white - best)))
    assert points[-1].white == pytest.approx(best, abs=1e-5)


def test_rough_kernels_and_exact_gradients_solve_a_linear_problem_sooner_than_l_bfgs():
    """Six events, whose kernels are 40% off."""
    random, box, damping = np.random.default_rng(0), Box(0, 0, 4, 4, 300), 0.1
    basis = spline_basis(box, 2, [30, 100, 300])
    prior = Prior.gaussian(basis, [FieldPrior(0.03, 200e3, 50e3), FieldPrior(0.02, 300e3, 80e3)])
    prior_sqrt = PriorSqrt(prior, EarthModel(prem(), box, 200e3, basis, np.zeros(basis.shape)), ["vs", "xi"])
    root, events = (
        prior.times(np.eye(prior_sqrt.model.coefficients.size)).reshape(prior_sqrt.model.coefficients.size, -1),
        {},
    )
    for name in "abcdef":
        nodes = (Nodes.at(box.points(*random.uniform(-0.03, 0.03, (2, 3)))),) * 2
        rows, errors = 10 * random.normal(size=(2, 12, 18))
        exact = (rows + 0.4 * errors) @ np.kron(lateral_matrix(basis, [nodes]).toarray(), np.eye(3)) @ root
        events[name] = nodes, rows, exact
    G, true = np.concatenate([exact for *_, exact in events.values()]), random.normal(size=len(root))
    hessian = G.T @ G + damping**2 * np.eye(true.size)
    best = np.linalg.solve(hessian, G.T @ G @ true)

    def excesses(updates, combined):
        """Of the objective over its least value, after each update."""
        white, points, found = np.zeros(true.size), [], []
        for _ in range(updates):
            descents, equations = {}, []
            for name, (nodes, rows, exact) in events.items():
                residual = exact @ (true - white)
                descents[name], block = exact.T @ residual, PathRows(nodes, rows, residual, np.empty((12, 0)))
                equations.append(CompressedJacobian.of(basis, [block], [residual @ residual, 1]))
            points.append(Point(white, hessian @ (white - best), descents))
            problem = LinearProblem({("", name): one for name, one in zip(events, equations, strict=True)}, prior_sqrt)
            misfit = np.sum((G @ (true - white)) ** 2)
            white = white + (
                combined_step(points, problem, damping) if combined else plain_step(points, misfit, damping)
            )
            found.append((white - best) @ hessian @ (white - best) / (best @ hessian @ best))
        return found

    combined = excesses(20, True)
    assert combined[5] < excesses(12, False)[-1] and combined[-1] < 1e-4
