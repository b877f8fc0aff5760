"""Markov chain Monte Carlo: `sample` for many nearly linear problems at once, and `explore` for one that is not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

Residuals = Callable[[np.ndarray], np.ndarray]
"""From unknowns [chain, unknown] whose prior is the standard normal, to [chain, datum] in standard deviations."""

_STEP = 0.02
_REFINEMENTS = 4
_WIDENING = 1.1
_BURN_IN = 0.1
_WANTED_ACCEPTANCE = 0.4

_COOLING, _SETTLING = 0.3, 0.45  # the shares of an exploration at which these end
_HOTTEST = 0.01
_REMEMBERED = 150  # steps, from which proposals are made


@dataclass(frozen=True, eq=False)
class Chains:
    samples: np.ndarray  # [chain, sample, unknown]
    acceptance: np.ndarray  # [chain]


def _accepted(gains: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Metropolis' rule."""
    return np.asarray(np.log(random.random(gains.size)) < gains)


def _energy(residuals: Residuals, unknowns: np.ndarray) -> np.ndarray:
    """Minus the logarithm of the posterior."""
    return np.nan_to_num(np.sum(residuals(unknowns) ** 2, axis=1) + np.sum(unknowns**2, axis=1), nan=np.inf) / 2


def _laplace(residuals: Residuals, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The most probable unknowns, and a root [chain, unknown, unknown] of the covariance about them."""
    best, identity = np.zeros(shape), np.eye(shape[1])
    for _ in range(_REFINEMENTS):
        here = residuals(best)
        slopes = np.nan_to_num(
            np.stack([(residuals(best + _STEP * unit) - here) / _STEP for unit in identity], axis=-1)
        )
        precision = slopes.mT @ slopes + identity
        step = -np.linalg.solve(precision, slopes.mT @ np.nan_to_num(here)[..., None] + best[..., None])[..., 0]
        trials = np.array([best + share * step for share in (0.0, 0.3, 1.0)])
        best = trials[np.argmin([_energy(residuals, trial) for trial in trials], axis=0), np.arange(shape[0])]
    return best, np.linalg.cholesky(np.linalg.inv(precision))


def sample(residuals: Residuals, shape: tuple[int, int], count: int, random: np.random.Generator) -> Chains:
    """`shape` is the number of chains and of unknowns.

    Proposals are Crank-Nicolson steps that keep the posterior's Laplace approximation (Cotter et al. 2013), so a nearly
    linear problem gives nearly independent samples. During the burn-in each chain shortens its steps if it must.
    """
    centre, root = _laplace(residuals, shape)

    def unknowns(white: np.ndarray) -> np.ndarray:
        return centre + _WIDENING * (root @ white[..., None])[..., 0]

    def excess(white: np.ndarray) -> np.ndarray:
        return _energy(residuals, unknowns(white)) - np.sum(white**2, axis=1) / 2

    white, lengths, burn_in = np.zeros(shape), np.ones((shape[0], 1)), int(_BURN_IN * count)
    current, samples, taken = excess(white), [], []
    for number in range(burn_in + count):
        proposal = np.sqrt(1 - lengths**2) * white + lengths * random.normal(size=shape)
        proposed = excess(proposal)
        accepted = _accepted(current - proposed, random)
        white, current = np.where(accepted[:, None], proposal, white), np.where(accepted, proposed, current)
        if number < burn_in:
            lengths = np.minimum(lengths * np.exp(0.2 * (accepted[:, None] - _WANTED_ACCEPTANCE)), 1)
        else:
            samples.append(unknowns(white))
            taken.append(accepted)
    return Chains(np.stack(samples, axis=1), np.mean(taken, axis=0))


@dataclass(frozen=True, eq=False)
class Exploration:
    chains: Chains  # after the burn-in
    tried: np.ndarray  # [model, unknown]: every one whose energy was computed
    energies: np.ndarray  # [model]


def _jumps(pool: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Differences of earlier states have the posterior's shape (differential evolution). Their lengths vary widely,
    to follow curved valleys and to reach other peaks."""
    size, (first, second) = pool.shape[1], pool[random.integers(len(pool), size=(2, count))]
    lengths = np.exp(random.uniform(np.log(0.1), np.log(1.5), (count, 1))) * 1.7 / np.sqrt(size)
    lengths[random.random(count) < 0.03] = 1
    jumps = lengths * (first - second)
    few = random.random(count) < 0.2
    jumps[few] *= 3 * (random.random((few.sum(), size)) < 2 / size)
    return np.asarray(jumps + 1e-5 * random.normal(size=jumps.shape))


def explore(
    energy: Callable[[np.ndarray], np.ndarray],
    allowed: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, int],
    budget: int,
    random: np.random.Generator,
) -> Exploration:
    """`energy` is minus the log-likelihood of [chain, unknown], and is computed `budget` times. The prior is uniform
    wherever the unit cube is `allowed`.

    The chains start from the prior. While they cool, those that fall behind are replaced by others.
    """
    states = np.empty((0, shape[1]))
    while len(states) < shape[0]:
        states = np.vstack([states, (drawn := random.random(shape))[allowed(drawn)]])[: shape[0]]
    current = np.nan_to_num(energy(states), nan=1e30)
    history, tried, energies, taken = [states], [states], [current], []
    used, coldness, weights, pool = shape[0], 0.0, np.zeros(shape[0]), states
    while used < budget:
        if coldness < 1:
            colder = _HOTTEST ** max(0.0, 1 - used / (_COOLING * budget))
            weights, coldness = weights - (colder - coldness) * current, colder
            shares = special.softmax(weights)
            if coldness == 1 or np.sum(shares**2) * shape[0] > 1.5:
                chosen = np.searchsorted(np.cumsum(shares)[:-1], (np.arange(shape[0]) + random.random()) / shape[0])
                states, current, weights = states[chosen], current[chosen], 0 * weights
        if len(history) % 10 == 0 and used < _SETTLING * budget:
            pool = np.concatenate(history[-min(_REMEMBERED, len(history) // 4) :])
        proposal, proposed = states + _jumps(pool, shape[0], random), np.full(shape[0], np.inf)
        if (inside := np.flatnonzero(allowed(proposal))[: budget - used]).size:
            proposed[inside] = np.nan_to_num(energy(proposal[inside]), nan=1e30)
            tried.append(proposal[inside])
            energies.append(proposed[inside])
        accepted = _accepted(coldness * (current - proposed), random)
        states, current = np.where(accepted[:, None], proposal, states), np.where(accepted, proposed, current)
        history.append(states)
        taken += [accepted] * (used >= _SETTLING * budget)
        used += inside.size
    chains = Chains(np.stack(history[-len(taken) :], axis=1), np.mean(taken, axis=0))
    return Exploration(chains, np.concatenate(tried), np.concatenate(energies))


def convergence(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and the effective number of samples [unknown], from independent runs [run, chain, sample, unknown].

    R-hat compares the halves of the runs, each with its chains pooled. The effective number comes from the scatter of
    the chains' means or, if that is less favourable, of the runs' means.
    """
    half = samples.shape[2] // 2
    halves = np.concatenate([samples[:, :, :half], samples[:, :, -half:]])
    within, between = halves.var(axis=(1, 2)).mean(axis=0) + 1e-300, halves.mean(axis=(1, 2)).var(axis=0, ddof=1)
    means = samples.mean(axis=2).reshape(-1, samples.shape[-1]), samples.mean(axis=(1, 2))
    error = np.max([own.var(axis=0, ddof=1) / len(own) for own in means], axis=0) + 1e-300
    return np.sqrt(1 + between / within), np.minimum((within + between) / error, samples[..., 0].size)
