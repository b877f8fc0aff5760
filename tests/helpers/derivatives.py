"""The checks that every linear operator, misfit and data term must pass."""

import numpy as np
import pytest


def assert_adjoint(operator, tolerance=1e-10):
    """The dot-product test: y . (A x) equals (A^T y) . x for random vectors."""
    random = np.random.default_rng(0)
    x, y = random.normal(size=operator.shape[1]), random.normal(size=operator.shape[0])
    forward = y @ operator.matvec(x)
    assert forward != 0 and operator.rmatvec(y) @ x == pytest.approx(forward, rel=tolerance)


def assert_gradient(function, gradient, point, change, tolerance):
    """A central finite difference along `change` equals the gradient's prediction."""
    difference = (function(point + change) - function(point - change)) / 2
    assert difference != 0 and np.vdot(gradient, change) == pytest.approx(difference, rel=tolerance)


def assert_term_gradient(term, stage, change, tolerance):
    m = stage.parametrisation.model.coefficients.ravel()
    gradient = sum(term.evaluate(m, stage).gradients().values())
    assert_gradient(lambda m: sum(term.evaluate(m, stage).misfits.values()), gradient, m, change, tolerance)
