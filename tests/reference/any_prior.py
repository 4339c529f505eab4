"""Indices under any prior on one unknown, by plain backward induction on fine grids.

Times the density of the total, a value steps back by a kernel that does not depend on the prior.
"""

import numpy as np
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from scipy.signal import fftconvolve
from scipy.special import expit, logit, softmax


class LogitNormal:
    def __init__(self, mu, sigma):
        self.normal = stats.norm(mu, sigma)

    def cdf(self, x):
        return self.normal.cdf(logit(np.clip(x, 0, 1)))

    def ppf(self, level):
        return expit(self.normal.ppf(level))


def distribution(part):
    return {
        "beta": lambda: stats.beta(part["alpha"], part["beta"]),
        "gamma": lambda: stats.gamma(part["shape"], scale=1 / part["rate"]),
        "normal": lambda: stats.norm(part["mean"], part["sd"]),
        "student_t": lambda: stats.t(part["df"], part["location"], part["scale"]),
        "log_normal": lambda: stats.lognorm(part["sigma"], scale=np.exp(part["mu"])),
        "logit_normal": lambda: LogitNormal(part["mu"], part["sigma"]),
        "uniform": lambda: stats.uniform(part["lower"], part["upper"] - part["lower"]),
    }[part["family"]]()


def on_points(prior, size=400):
    """Values, chances and each one's component, at even steps of the normal score."""
    scores, found = np.linspace(-7, 7, size), []
    for place, part in enumerate(prior if isinstance(prior, list) else [prior]):
        lower, upper = part.get("lower", -np.inf), part.get("upper", np.inf)
        if part["family"] == "points":
            values = np.array(part["values"], dtype=float)
            chances = np.array(part.get("weights", 1.0)) * ((lower <= values) & (values <= upper))
        else:
            below, above = distribution(part).cdf([lower, upper])
            values = distribution(part).ppf(below + (above - below) * stats.norm.cdf(scores))
            chances = stats.norm.pdf(scores)
        found.append([values, part.get("weight", 1) * chances / chances.sum(), 0 * values + place])
    values, chances, places = np.hstack(found)
    return values[chances > 0], chances[chances > 0], places[chances > 0].astype(int)


def posterior(model, prior, count=0, total=0, size=400):
    """Mean outcomes, their chances, and each component's weight. A normal outcome has sd 1."""
    values, chances, places = on_points(prior, size)
    logs = np.zeros_like(values)
    if count or total:
        logs = {
            "bernoulli": lambda: stats.binom.logpmf(total, count, values),
            "poisson": lambda: stats.poisson.logpmf(total, count * values),
            "exponential": lambda: stats.poisson.logpmf(count, total * values),
            "gaussian": lambda: stats.norm.logpdf(total, count * values, count**0.5),
        }[model]()
    chances = softmax(np.log(chances) + logs)
    return 1 / values if model == "exponential" else values, chances, np.bincount(places, chances)


def _totals(model, means, pulls):
    """A grid of totals, its spacing, and each count's densities [total, node] there."""
    if model in ("bernoulli", "poisson"):
        most = pulls if model == "bernoulli" else stats.poisson.isf(1e-12, pulls * means.max())
        totals = np.arange(most + 1.0)[:, None]
        if model == "bernoulli":
            return totals[:, 0], 1.0, lambda t: stats.binom.pmf(totals, t, means)
        return totals[:, 0], 1.0, lambda t: stats.poisson.pmf(totals, t * means)
    if model == "gaussian":  # The grid is of the outcomes' mean.
        totals = np.arange(means.min() - 7, means.max() + 7, 0.004)[:, None]
        return totals[:, 0], 0.004, lambda t: stats.norm.pdf(totals, means, t**-0.5)
    logs = np.arange(np.log(means.min()) - 14, np.log(means.max() * (pulls + 30)), 0.002)[:, None]
    return logs[:, 0], 0.002, lambda t: stats.loggamma.pdf(logs - np.log(means), t)


def _earlier(model, grid, spacing, later, t):
    """Spread what stands at count t + 1 over the totals at count t."""
    if model == "bernoulli":
        return (later * (t + 1 - grid) + np.append(later[1:] * grid[1:], 0)) / (t + 1)
    if model == "poisson":
        return stats.binom.pmf(grid[:, None], grid, t / (t + 1)) @ later
    if model == "gaussian":
        bell = stats.norm.pdf(np.arange(-1500, 1501) * spacing, scale=(t * (t + 1)) ** -0.5)
        return fftconvolve(later, bell / bell.sum(), "same")
    above = cumulative_trapezoid((later * np.exp(-t * grid))[::-1], dx=spacing, initial=0)[::-1]
    return t * np.exp(t * grid) * above


def index(model, means, chances, discount, pulls, sign=1):
    """With that many pulls left."""
    means, chances = means[chances > 1e-11], chances[chances > 1e-11]
    grid, spacing, densities = _totals(model, means, pulls)
    sums = {t: densities(t) @ np.transpose([chances, chances * means]) for t in range(1, pulls)}

    def value(charge):
        later = np.zeros_like(grid)
        for t in range(pulls - 1, 0, -1):
            ahead = _earlier(model, grid, spacing, later, t)
            later = np.maximum(sums[t] @ [-charge, sign] + discount * ahead, 0)
        return sign * chances @ means - charge + discount * spacing * later.sum()

    best = (sign * means).max()
    return sign * brentq(value, sign * chances @ means - 1e-9, best + 1e-9, xtol=1e-10)
