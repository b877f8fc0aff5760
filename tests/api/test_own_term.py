"""A new kind of data, written here and not in the package, is inverted by each optimiser."""

import numpy as np
import pytest

import boxtomo
from boxtomo.api import InputError, LeastSquares
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.task_table import in_process
from boxtomo.workflow.terms.assembly import DataTerms

from helpers.derivatives import assert_term_gradient
from helpers.studies import command


class VerticalDelays:
    """The delays of S waves that rise vertically through the mantle to some stations."""

    depths_km = np.arange(35.0, 300, 10)
    seconds_per_layer = 10 / 4.5

    def __init__(self, latitudes, longitudes, delays_s, error_s):
        self.latitudes = np.array(latitudes, float)
        self.longitudes = np.array(longitudes, float)
        self.delays_s = np.array(delays_s)
        self.error_s = error_s

    def evaluate(self, m, stage):
        dlnvs = stage.parametrisation.sample("vs", self.latitudes[:, None], self.longitudes[:, None], self.depths_km)
        times = self.seconds_per_layer * np.exp(-(dlnvs @ m)).reshape(-1, self.depths_km.size)
        predicted = np.sum(times - self.seconds_per_layer, axis=1)
        by_layer = np.repeat(np.eye(len(times)), self.depths_km.size, axis=1) * -times.ravel()
        return LeastSquares((self.delays_s - predicted) / self.error_s, (dlnvs.T @ by_layer.T).T / self.error_s)


# An early arrival and a late one, in corners where the waveforms see little.
DELAYS = VerticalDelays([16, 4], [8, -8], [-1.0, 1.0], 0.05)


def delays_of(study):
    vs = np.log(study.model().vs / study.model(0).vs).sel(depth=slice(30, 300)).mean("depth")
    return np.array([-60 * vs.interp(latitude=y, longitude=x) for y, x in ((16, 8), (4, -8))])


@pytest.mark.parametrize("method", ["kernels", "adjoint", "combined"])
def test_each_optimiser_inverts_it_with_the_waveforms(copy, method):
    trial = boxtomo.Study(copy).branch("delays", iteration=1, inversion={"method": method})
    before = np.sum(((DELAYS.delays_s - delays_of(trial)) / DELAYS.error_s) ** 2)
    history = trial.run(iterations=2, terms={"delays": DELAYS})
    after = np.sum(((DELAYS.delays_s - delays_of(trial)) / DELAYS.error_s) ** 2)
    assert after < 0.7 * before and history.delays_misfit[2] < 0.7 * before
    assert "delays" in command("status", copy, "--branch", "delays").stdout


def test_it_shows_in_the_l_curve_and_has_the_right_gradient(copy):
    trial = boxtomo.Study(copy).branch("delays", inversion={"terms": {"delays": DELAYS}})
    curve = trial.lcurve()
    assert list(curve.term_misfits) == ["waveforms", "delays"]
    assert np.sum(list(curve.term_misfits.values()), axis=0) == pytest.approx(curve.misfits)
    assert (
        np.all(np.diff(curve.term_misfits["delays"]) > 0)
        and curve.misfits[-1] > boxtomo.Study(copy).lcurve().misfits[-1]
    )
    assert "misfit_delays" in (copy / "lcurve/branches/delays/lcurve.csv").read_text()

    study = OpenStudy(copy)
    stage = DataTerms.of(study, in_process(study)).objective(study.starting_model, 1).stage
    assert_term_gradient(
        DELAYS, stage, 1e-4 * np.random.default_rng(0).normal(size=stage.parametrisation.model.coefficients.size), 1e-5
    )


def test_faulty_term_is_named(copy):
    class Short:
        def evaluate(self, m, stage):
            return LeastSquares([1.0], np.ones((1, 3)))

    with pytest.raises(InputError, match=r"The data term short: .* Jacobian of \d+ columns"):
        boxtomo.Study(copy).branch("wrong").run(iterations=2, terms={"short": Short()})
