"""A user's misfit of one wavepacket, whatever convention its adjoint source follows."""

import numpy as np
import pytest

from boxtomo.measure.fit import PacketFit
from boxtomo.measure.nuisance import adjoint_source, squared_residuals
from boxtomo.measure.user_misfit import UserMisfit
from boxtomo.measure.wavepackets import Kind, Packet
from boxtomo.support.errors import InputError

from helpers.derivatives import assert_gradient

DT = 5.0
TIMES = np.arange(90) - 45
RECORD, SYNTHETIC = (3e-9 * np.exp(-((t / 12) ** 2)) * np.cos(t / 2) for t in (TIMES - 1.5, TIMES))


def fit_of(function, synthetic=SYNTHETIC):
    fit = PacketFit(Packet(0, 0, Kind.FUNDAMENTAL, 0, 90), RECORD, synthetic)
    return UserMisfit(function, DT, "mine")(fit) if function else fit


def squares(value_factor, source_factor):
    return lambda o, s, dt: (value_factor * np.sum((s - o) ** 2), source_factor * (s - o))


def correlation(observed, synthetic, dt):
    size = np.linalg.norm(synthetic)
    value = observed @ synthetic / size
    return 1 - value, (value * synthetic / size - observed) / size


class Powers:
    def __call__(self, observed, synthetic, dt):
        raise AssertionError("the residuals are used")

    def linearise(self, observed, synthetic, dt):
        return synthetic**2 - observed**2, np.diag(2 * synthetic)


def whole_samples(observed, synthetic, dt):
    """The usual travel-time misfit, whose adjoint source is only approximate."""
    delay = dt * (np.correlate(synthetic, observed, "full").argmax() - observed.size + 1)
    velocity = np.gradient(synthetic, dt)
    return delay**2 / 2, -delay * velocity / (dt * velocity @ velocity)


@pytest.mark.parametrize(
    "function",
    [squares(1, 2), squares(DT / 2, 1), squares(DT / 2, DT), squares(0.5, -1), squares(1, 1), correlation, Powers()],
)
def test_gradient_is_that_of_the_value(function):
    gradient = -2 * adjoint_source([fit_of(function)], (1, 1, 90)).ravel()
    change = 1e-14 * np.random.default_rng(0).normal(size=90)
    assert_gradient(lambda s: squared_residuals([fit_of(function, s)]), gradient, SYNTHETIC, change, 1e-3)


def test_sum_of_squares_is_the_built_in_misfit():
    for mine, built_in in zip(fit_of(squares(1, 2)).linearised(), fit_of(None).linearised(), strict=True):
        assert mine == pytest.approx(built_in, rel=1e-9)


def test_misfit_of_whole_samples_is_accepted_with_its_sign():
    assert UserMisfit(whole_samples, DT, "mine").factor > 0


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda o, s, dt: (np.sum((s - o) ** 2), 2 * (s - o)[::-1]), "not the derivative of its value"),
        (lambda o, s, dt: (-o @ s, -o), "value of 0 or more"),
        (lambda o, s, dt: (1.0, s[1:]), "derivative for each sample"),
        (lambda o, s, dt: (np.nan, s), "finite value"),
        (lambda o, s, dt: 1.0, "return a value and an adjoint source"),
        (lambda o, s: (1.0, s), "TypeError"),
    ],
)
def test_wrong_misfit_is_named_with_the_remedy(function, message):
    with pytest.raises(InputError, match=f"mine: .*{message}"):
        fit_of(function).linearised()
