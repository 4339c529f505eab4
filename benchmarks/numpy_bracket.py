"""Bounds on a random-effects index in batched NumPy. It shares no code with the engine.

Outcomes are measured from the prior mean. The last axis of an array runs over paths.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.optimize import newton
from scipy.special import gammainccinv, logit, ndtr, roots_hermitenorm

Floats = NDArray[np.floating]
#: Means [time, cluster, draw, path], where draw 0 is the real one; the others' weights; the truth.
Paths = tuple[Floats, Floats, Floats]
# About the least work that reaches ±0.002 at the paper's prior and discount 0.8.
HORIZON, DRAWS, BATCH, NOISE_NODES, CLUSTER_NODES = 16, 8, 256, 5, 6
KNOTS = np.float32([[-0.7], [0], [0.7]])


def variance_nodes(shape: float, scale: float, count: int) -> Floats:
    """Gauss-Hermite nodes, mapped to an inverse gamma's quantiles, and their chances."""
    normal, weights = roots_hermitenorm(count)
    return np.array([scale / gammainccinv(shape, ndtr(normal)), weights / weights.sum()])


class Arm:
    """A mixture over pairs of variances, each of which is a linear-Gaussian model."""

    def __init__(self, mean_sd: float, noise: Floats, cluster: Floats, pulls: Floats) -> None:
        self.noise = np.repeat(noise[0], cluster.shape[1])
        self.chances, self.pulls = np.outer(noise[1], cluster[1]).ravel(), pulls
        eye, noises = np.eye(pulls.shape[1]), self.noise[:, None, None]
        self.prior = mean_sd**2 + np.tile(cluster[0], noise.shape[1])[:, None, None] * eye
        counts = np.vstack([0 * pulls[0], pulls[:HORIZON].cumsum(axis=0)])
        # The clusters are known ahead, so all paths share the covariances [time, node, :, :].
        covariance = np.linalg.inv(np.linalg.inv(self.prior) + counts[:, None, None] * eye / noises)
        constant = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(self.prior)[1]
        constant -= np.outer(counts.sum(axis=1), np.log(2 * np.pi * self.noise))
        gains = (covariance / noises).reshape(*constant.shape, -1)
        terms = constant + 2 * np.log(self.chances), -1 / self.noise + 0 * constant
        # A node's log weight is linear in 1, the sum of squares and products of clusters' sums.
        self.log_terms = np.float32(np.dstack([*terms, gains / self.noise[:, None]]) / 2)
        self.gains = np.float32(gains.transpose(0, 2, 1))
        spread = np.einsum("tnii,ti->tn", covariance[:-1], pulls[:HORIZON]) + self.noise
        self.outcome_sd = np.sqrt(spread @ self.chances)

    def posterior(self, time: int, sums: Floats, squares: Floats) -> tuple[Floats, Floats]:
        """The clusters' means and the data's log density, from sums by cluster and of squares."""
        products = (sums[:, None] * sums).reshape(-1, len(squares))
        weights = self.log_terms[time] @ np.vstack([np.ones_like(squares), squares, products])
        weights -= (top := weights.max(axis=0))
        total = np.exp(weights.clip(-60, out=weights), out=weights).sum(axis=0)
        gains = (self.gains[time] @ weights).reshape(len(sums), *sums.shape)
        return (gains * sums).sum(axis=1) / total, top + np.log(total)


def simulate(arm: Arm, count: int, random: Generator) -> Paths:
    clusters, node = arm.pulls.shape[1], random.choice(len(arm.noise), count, p=arm.chances)
    normal = random.standard_normal((count, clusters))
    truth = np.einsum("pij,pj->ip", np.linalg.cholesky(arm.prior)[node], normal)
    means = np.empty((HORIZON, clusters, 1 + DRAWS, count), np.float32)
    weights = np.empty((HORIZON, DRAWS, count), np.float32)
    now, sums, squares, density = np.zeros((clusters, count)), *np.zeros((3, 1), np.float32)
    for time, pull in enumerate(arm.pulls[:HORIZON]):
        # Stratified draws from a logistic, reweighted: its wide tails make the average smooth.
        strata = (np.arange(DRAWS)[:, None] + random.random(count)) / DRAWS
        scale = 1.3 * arm.outcome_sd[time]
        real = pull @ truth + np.sqrt(arm.noise[node]) * random.standard_normal(count)
        outcomes = np.float32(np.vstack([real, pull @ now + scale * logit(strata)]))
        sums, squares = sums + pull[:, None, None] * outcomes, squares + outcomes**2
        after, densities = arm.posterior(time + 1, sums.reshape(clusters, -1), squares.ravel())
        means[time], densities = after.reshape(sums.shape), densities.reshape(squares.shape)
        weights[time] = np.exp(densities[1:] - density) * scale / (DRAWS * strata * (1 - strata))
        now, sums, squares, density = means[time, :, 0], sums[:, :1], squares[0], densities[0]
    return means, weights, truth


class Stopping(NamedTuple):
    """When to stop pulling, if each pull costs a charge."""

    pulls: Floats  # [time, cluster], one-hot
    discount: float

    def known_value(self, gains: Floats) -> Floats:
        """The value at the horizon, were each cluster's gain known."""
        # Past the list, clusters come at random: go on until one outside the best few comes.
        best, few = np.sort(gains, axis=0)[::-1].cumsum(axis=0), np.arange(len(gains))[:, None] + 1
        value = (best / (len(gains) - self.discount * few)).max(axis=0).clip(0)
        for pull in self.pulls[HORIZON:][::-1]:
            value = np.maximum(pull @ gains + self.discount * value, 0)
        return value

    def features(self, time: int, gains: Floats) -> Floats:
        """Hinges of each cluster's gain, and of the best discounted sum of coming gains."""
        ahead = self.pulls[time : time + 12]
        ahead = (ahead * self.discount ** np.arange(len(ahead))[:, None]).cumsum(axis=0)
        best = (np.float32(ahead) @ gains).max(axis=0)
        hinges = np.maximum(np.vstack([best, gains])[:, None] - KNOTS, 0)
        return np.vstack([np.ones_like(best), best, gains, *hinges])

    def going_on(self, time: int, means: Floats, charge: float, fit: Floats) -> Floats:
        gains = means.reshape(len(means), -1) - charge
        return (fit @ self.features(time, gains)).reshape(means.shape[1:])

    def fit(self, pilot: Paths, charge: float) -> tuple[list[Floats], float]:
        """Least-squares values of going on after each pull, and the value at the start."""
        means, weights, _ = pilot
        fits, target = [], self.known_value(means[-1, :, 0] - charge)
        for time in reversed(range(HORIZON)):
            features = np.float64(self.features(time + 1, means[time, :, 0] - charge))
            gram = features @ features.T + 1e-3 * np.eye(len(features))
            fits.insert(0, np.float32(np.linalg.solve(gram, features @ target)))
            later = self.going_on(time + 1, means[time, :, 1:], charge, fits[0]).clip(0)
            reward = self.pulls[time] @ means[time - 1, :, 0] if time else 0
            target = reward - charge + self.discount * (later * weights[time]).sum(axis=0)
        return fits, float(target.mean())

    def summarise(self, paths: Paths, charge: float, fits: list[Floats]) -> list[Floats]:
        """Rewards less the martingale up to each pull, the rule's stop, and the last state."""
        means, weights, truth = paths
        worth = np.array([self.going_on(t + 1, means[t], charge, fits[t]) for t in range(HORIZON)])
        steps = (worth[:, 1:].clip(0) * weights).sum(axis=1) - worth[:, 0].clip(0)
        steps *= self.discount
        steps[1:] += np.einsum("tc,tcp->tp", self.pulls[1:HORIZON], means[:-1, :, 0])
        totals = (steps * self.discount ** np.arange(HORIZON)[:, None]).cumsum(axis=0)
        stops = np.logical_and.accumulate(worth[:-1, 0] > 0).sum(axis=0)
        return [totals, stops, means[-1, :, 0], truth]

    def value(self, summary: list[Floats], upper: bool, charge: float) -> Floats:
        """By path: with foresight and then the truth, or by the rule and then no more learning."""
        totals, stops, means, truth = summary
        values = totals - charge * (self.discount ** np.arange(HORIZON)).cumsum()[:, None]
        beyond = self.known_value((truth if upper else means) - charge)
        values[-1] += self.discount**HORIZON * beyond
        return values.max(axis=0) if upper else values[stops, np.arange(len(stops))]


def root(value: Callable[[float], Floats], charge: float) -> tuple[float, float]:
    """Where the mean value is zero, by Newton's method, and the 95% sampling error of that."""
    step = 1.0
    while abs(step) > 1e-4:
        values = value(charge)
        slope = (values.mean() - value(charge + 1e-4).mean()) / 1e-4
        charge += (step := float(values.mean() / slope))
    return charge, float(1.96 * values.std() / np.sqrt(len(values)) / slope)


def random_effects_interval(
    *,
    mean: float,
    mean_sd: float,
    noise_shape: float,
    noise_scale: float,
    cluster_shape: float,
    cluster_scale: float,
    clusters: int,
    upcoming: Sequence[int],
    discount: float,
    radius: float,
    seed: int = 0,
) -> tuple[float, float]:
    """A 95% interval for the index, no wider than twice `radius`."""
    if len(upcoming) <= HORIZON:
        raise ValueError(f"upcoming must list more than {HORIZON} pulls")
    random, pulls = np.random.default_rng(seed), np.eye(clusters, dtype=np.float32)[list(upcoming)]
    noise = variance_nodes(noise_shape, noise_scale, NOISE_NODES)
    arm = Arm(mean_sd, noise, variance_nodes(cluster_shape, cluster_scale, CLUSTER_NODES), pulls)
    problem, pilot = Stopping(pulls, discount), simulate(arm, BATCH, random)
    near = newton(lambda at: problem.fit(pilot, float(at))[1], 0, x1=arm.outcome_sd[0] / 2, tol=0.1)
    charge, batches = float(near), []
    fits = problem.fit(pilot, charge)[0]
    for _ in range(200):
        batches.append(problem.summarise(simulate(arm, BATCH, random), charge, fits))
        summary = [np.concatenate(part, axis=-1) for part in zip(*batches, strict=True)]
        low, below = root(partial(problem.value, summary, False), charge)
        high, above = root(partial(problem.value, summary, True), charge)
        if (high + above) - (low - below) <= 2 * radius:
            return mean + low - below, mean + high + above
    raise ValueError(f"radius {radius} needs a longer horizon, a better fit or more paths")
