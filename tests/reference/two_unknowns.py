"""Indices with two or three pulls left under two unknowns, by brute force on a dense grid.

It shares no code with the engine: the prior is a dense grid in the parameters' fourth roots, the
likelihoods are written out, and every run of outcomes is summed.
"""

import numpy as np
from scipy import optimize, special, stats

_POINTS = 110


def _frozen(prior):
    if prior["family"] == "gamma":
        return stats.gamma(prior["shape"], scale=1 / prior["rate"])
    return stats.lognorm(prior["sigma"], scale=np.exp(prior["mu"]))


def _posterior(priors, log_likelihood):
    """Both parameters and the weights, on a grid that is laid thrice, ever closer around them."""
    frozen, (places, weights) = list(map(_frozen, priors)), np.polynomial.legendre.leggauss(_POINTS)
    ranges = [
        np.array([max(own.ppf(1e-100), prior.get("lower", 0)), own.isf(1e-100)]) ** 0.25
        for own, prior in zip(frozen, priors, strict=True)
    ]
    for _ in range(3):
        roots = [low + (high - low) * (places + 1) / 2 for low, high in ranges]
        a, b = np.repeat(roots[0] ** 4, _POINTS), np.tile(roots[1] ** 4, _POINTS)
        sizes = np.outer(weights * roots[0] ** 3, weights * roots[1] ** 3).ravel()
        logs = np.log(sizes) + frozen[0].logpdf(a) + frozen[1].logpdf(b) + log_likelihood(a, b)
        held = (logs > logs.max() - 40).reshape(_POINTS, _POINTS)
        for axis, (low, high) in enumerate(ranges):
            inside = np.flatnonzero(held.any(axis=1 - axis))
            ranges[axis] = np.array([low, *roots[axis], high])[[inside[0], inside[-1] + 2]]
    chances = np.exp(logs - logs.max())
    return a, b, chances / chances.sum()


def negative_binomial(mean, size, observed=()):
    """Weights [node], mean outcomes [node], and the chance of each count [count, node]."""

    def log_chance(y, m, k):
        ways = special.gammaln(y + k) - special.gammaln(k) - special.gammaln(y + 1)
        return ways - k * np.log1p(m / k) - y * np.log1p(k / m)

    m, k, weights = _posterior((mean, size), lambda *at: sum(log_chance(y, *at) for y in observed))
    table = np.exp(log_chance(np.arange(300.0)[:, None], m, k))
    return weights, m, np.vstack([table, 1 - table.sum(axis=0)])


@np.errstate(over="ignore")
def weibull(scale, shape, observed=()):
    """The same, with times in 400 narrow cells. A censored time is {"time", "event": False}."""

    def log_chance(y, s, k):
        if isinstance(y, dict):
            return -((y["time"] / s) ** k)
        return np.log(k / y) + k * np.log(y / s) - (y / s) ** k

    s, k, weights = _posterior(
        (scale, shape), lambda *at: sum(log_chance(y, *at) for y in observed)
    )
    edges = np.exp(weights @ np.log(s) + np.sinh(np.linspace(-3.2, 2.6, 400)))
    survival = np.exp(-((edges[:, None] / s) ** k))
    return weights, s * special.gamma(1 + 1 / k), -np.diff(survival, axis=0, prepend=1, append=0)


def short_index(weights, means, table, discount, remaining, sign=1):
    """The charge at which the first of two or three pulls is just worth making."""
    assert remaining in (2, 3)
    gains = sign * means * weights
    first = table @ gains, table @ weights
    second = (table * gains) @ table.T, (table * weights) @ table.T

    def value(charge):
        last = np.maximum(second[0] - charge * second[1], 0).sum(axis=1) * (remaining == 3)
        later = np.maximum(first[0] - charge * first[1] + discount * last, 0).sum()
        return gains.sum() - charge + discount * later

    reach = 3 * np.abs(gains).sum()
    return sign * optimize.brentq(value, gains.sum() - reach, gains.sum() + reach, xtol=1e-13)


def grid_of(arm):
    """For a `negative_binomial` or a `weibull`, from its fields and its data."""
    state = arm.model_dump()
    data = state.pop("observed") or {}
    seen = np.repeat(data.get("values", []), data.get("counts", 0))
    censored = np.repeat(data.get("censored", []), data.get("censored_counts", 0))
    observed = [*seen, *({"time": time, "event": False} for time in censored)]
    grids = {"negative_binomial": negative_binomial, "weibull": weibull}
    return grids[arm.name](**state, observed=observed)


def index_of(arm, discount, remaining, sign=1):
    return short_index(*grid_of(arm), discount, remaining, sign)
