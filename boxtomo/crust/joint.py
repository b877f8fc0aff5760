"""Phase velocity, Z/H and the P wave's coda of one station, inverted together: Miao et al. (2021), section 2.6."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from boxtomo.crust.layers import flattened, rayleigh_waves
from boxtomo.crust.p_coda import CrossConvolution, PWave
from boxtomo.crust.profile import MOHO, PARAMETERS, SEDIMENT, ProfilePrior
from boxtomo.inversion.sampling import Exploration, convergence, explore
from boxtomo.support.threads import parallel_map

KINDS = "phase", "zh", "p_wave"
BEST = 3000

_RUNS, _CHAINS, _KEPT = 4, 64, 4000
_USUAL_ERRORS = 0.01, 0.03, 0.2  # relative, of each kind
_LEAST_ERROR = 0.002  # relative; the layers and the flattening are no better
_WORTH = 2.0  # of the prior on each noise level, in data
_GREATEST_R_HAT, _FEWEST_SAMPLES = 1.05, 100
_WORST_FITS = 3, 3, 2  # noise levels, in stated errors


@dataclass(frozen=True, eq=False)
class ObservedCurve:
    """A station's phase velocities in m/s or Z/H ratios, at periods in s."""

    periods: np.ndarray
    values: np.ndarray
    errors: np.ndarray  # NaN if unknown

    def relative_errors(self, usual: float) -> np.ndarray:
        """Return each value's relative error: at least half the median one, and `usual` if none is known."""
        errors = self.errors / self.values
        median = float(np.median(errors[known])) if (known := np.isfinite(errors)).any() else usual
        return np.asarray(np.nan_to_num(errors, nan=median).clip(max(median / 2, _LEAST_ERROR)))


NO_CURVE = ObservedCurve(np.empty(0), np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class StationProblem:
    """All that one station's inversion depends on. `window` (s) and `gaussian` (1/s) apply to the P wave."""

    phase: ObservedCurve  # m/s
    zh: ObservedCurve
    p_wave: PWave | None
    prior: ProfilePrior
    window: tuple[float, ...] = (-3.0, 7.0)
    gaussian: float = 2.5


class Likelihood:
    """The likelihood of a profile, given phase velocities, Z/H ratios and the P wave's coda.

    Each kind of data has an unknown noise level, with a weak inverse-gamma prior about its stated errors.

    The levels are integrated out, which leaves the logarithm of each sum of squares in the paper's eq. 5.
    """

    def __init__(self, problem: StationProblem) -> None:
        self.problem, self.curves = problem, (problem.phase, problem.zh)
        self.coda = CrossConvolution(problem.p_wave, problem.window, problem.gaussian) if problem.p_wave else None
        self.errors = [curve.relative_errors(usual) for curve, usual in zip(self.curves, _USUAL_ERRORS, strict=False)]
        self.counts = np.array([*(errors.size for errors in self.errors), self.coda.independent if self.coda else 0])
        medians = [np.median(errors) if errors.size else np.nan for errors in self.errors]
        self.stated = np.array([*medians, _USUAL_ERRORS[2] if self.coda else np.nan])

    def predicted(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the phase velocities in m/s and the Z/H ratios of layered columns, each as [column, period]."""
        count = self.problem.phase.periods.size
        waves = rayleigh_waves(flattened(columns), np.concatenate([curve.periods for curve in self.curves]))
        return waves.velocity[:, :count], waves.zh[:, count:]

    def squares(self, models: np.ndarray) -> np.ndarray:
        """Return the sums [model, kind] of squared residuals, in stated errors. Those of curves are of logarithms."""
        columns, shallow = self.problem.prior.columns(models)
        sums = [
            np.sum((np.log(predicted / curve.values) / errors) ** 2, axis=1)
            for predicted, curve, errors in zip(self.predicted(columns), self.curves, self.errors, strict=True)
        ]
        chi = self.coda.misfit(shallow) if self.coda else 0 * sums[0]
        return np.column_stack([*sums, 2 * chi * self.counts[2] / _USUAL_ERRORS[2] ** 2])

    def energy(self, fractions: np.ndarray) -> np.ndarray:
        """Return minus the log-likelihood of models that are given as fractions of the prior's ranges."""
        squares = self.squares(self.problem.prior.models(fractions))
        return np.asarray(np.log(squares + _WORTH) @ (self.counts + _WORTH) / 2)

    def noise_levels(self, models: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Return a random draw [model, kind] of each relative error, given the model. It is NaN without such data."""
        scales = np.sqrt((self.squares(models) + _WORTH) / random.chisquare(self.counts + _WORTH, (len(models), 3)))
        return np.asarray(scales * self.stated)


@dataclass(frozen=True, eq=False)
class Posterior:
    """One station's posterior samples, and how well the chains converged. Models are [model, parameter] in SI."""

    samples: np.ndarray
    noise_levels: np.ndarray  # [sample, kind]
    best: np.ndarray  # the `BEST` of all that were tried, the very best first
    r_hat: np.ndarray  # [parameter]
    effective_samples: np.ndarray
    acceptance: np.ndarray  # [run]


def invert(
    problem: StationProblem, models: int, seed: int = 0, computed: Callable[[int], None] = lambda count: None
) -> Posterior:
    """Sample the posterior with `models` trials, in independent runs that share the threads.

    `computed` is called with the size of each batch of models.
    """
    likelihood, prior = Likelihood(problem), problem.prior
    random, *streams = np.random.default_rng(seed).spawn(1 + _RUNS)

    def energy(fractions: np.ndarray) -> np.ndarray:
        computed(len(fractions))
        return likelihood.energy(fractions)

    def run(stream: np.random.Generator) -> Exploration:
        return explore(energy, prior.allows, (_CHAINS, len(PARAMETERS)), models // _RUNS, stream)

    runs = parallel_map(run, streams)
    length = min(exploration.chains.samples.shape[1] for exploration in runs)
    chains = np.array([exploration.chains.samples[:, -length:] for exploration in runs])
    pooled = chains.reshape(-1, len(PARAMETERS))
    samples = prior.models(pooled[random.choice(len(pooled), min(_KEPT, len(pooled)), replace=False)])
    order = np.argsort(np.concatenate([exploration.energies for exploration in runs]))[:BEST]
    best = prior.models(np.concatenate([exploration.tried for exploration in runs])[order])
    acceptance = np.array([exploration.chains.acceptance.mean() for exploration in runs])
    return Posterior(samples, likelihood.noise_levels(samples, random), best, *convergence(chains), acceptance)


def doubts(problem: StationProblem, posterior: Posterior) -> list[str]:
    """Return what a user should know before trusting the posterior."""
    low, high = problem.prior.limits
    fractions = (posterior.samples - low) / (high - low)
    excess = np.median(posterior.noise_levels, axis=0) / Likelihood(problem).stated
    checks = {
        "its chains have not converged; try more models": posterior.r_hat.max() > _GREATEST_R_HAT
        or posterior.effective_samples.min() < _FEWEST_SAMPLES,
        "its Moho piles up at an end of its range; widen that": np.mean(np.abs(fractions[:, MOHO] - 0.5) > 0.45) > 0.25,
        "its sediments pile up at the thickest that is tried; raise that": np.mean(fractions[:, SEDIMENT] > 0.95) > 0.2,
    }
    for kind, ratio, worst in zip(("phase velocities", "Z/H ratios", "P wave"), excess, _WORST_FITS, strict=True):
        checks[f"no profile fits its {kind} well"] = ratio > worst
    return [doubt for doubt, holds in checks.items() if holds]
