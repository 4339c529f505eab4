"""Indices with two or three pulls left under two unknowns, by brute force on a dense grid.

It shares no code with the engine: the prior is a fixed grid in the parameters' fourth roots, the
likelihoods are written out, and every run of outcomes is summed.
"""

import numpy as np
from scipy import optimize, special, stats

_POINTS = 110


def _log_grid(prior):
    """Values of one parameter, with their weights. It is a number, a gamma or a log-normal."""
    if not isinstance(prior, dict):
        return np.array([float(prior)]), np.ones(1)
    if prior["family"] == "gamma":
        frozen = stats.gamma(prior["shape"], scale=1 / prior["rate"])
    else:
        frozen = stats.lognorm(prior["sigma"], scale=np.exp(prior["mu"]))
    low, high = max(frozen.ppf(1e-14), prior.get("lower", 0)), frozen.isf(1e-20)
    places, weights = np.polynomial.legendre.leggauss(_POINTS)
    roots = low**0.25 + (high**0.25 - low**0.25) * (places + 1) / 2
    return roots**4, weights * roots**3 * frozen.pdf(roots**4)


def _product(first, second):
    (a, a_weights), (b, b_weights) = _log_grid(first), _log_grid(second)
    return np.repeat(a, b.size), np.tile(b, a.size), np.outer(a_weights, b_weights).ravel()


def negative_binomial(mean, size, observed=()):
    """Weights [node], mean outcomes [node], and the chance of each count [count, node]."""
    m, k, weights = _product(mean, size)

    def chance(y):
        ways = special.gammaln(y + k) - special.gammaln(k) - special.gammaln(y + 1)
        return np.exp(ways - k * np.log1p(m / k) - y * np.log1p(k / m))

    for count in observed:
        weights = weights * chance(count)
    table = chance(np.arange(300.0)[:, None])
    return weights / weights.sum(), m, np.vstack([table, 1 - table.sum(axis=0)])


def weibull(scale, shape, observed=()):
    """The same, with times in 400 narrow cells. A censored time is {"time", "event": False}."""
    s, k, weights = _product(scale, shape)
    for outcome in observed:
        if isinstance(outcome, dict):
            weights = weights * np.exp(-((outcome["time"] / s) ** k))
        else:
            weights = weights * k / s * (outcome / s) ** (k - 1) * np.exp(-((outcome / s) ** k))
    weights /= weights.sum()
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
