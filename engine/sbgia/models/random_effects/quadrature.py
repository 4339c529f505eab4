"""The posterior as a mixture over nodes, at each of which the model is linear and Gaussian.

Kernels work on `_LANES` paths at once, with the path as the inner loop, so that they vectorise.
The costly part, `_condition`, is done once for all the successors of a state.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbgia.compiled import Floats, kernel
from sbgia.models.random_effects.layout import (
    AVERAGES,
    CLUSTER,
    CLUSTER_SD,
    HEAD,
    MEANS,
    NOISE_SD,
    SQUARES,
    Prior,
    block,
    record,
)
from sbgia.models.random_effects.nodes import Nodes
from sbgia.sampling.normal import normal_quantile

_LANES = 64
_TABLE_NUMBERS = 2**15
_LOG_2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52
_TAYLOR = tuple(1 / math.factorial(power) for power in range(9))
# The tables of `_forecast`, each [node, lane].
_BELOW, _MEAN, _SD, _PRECISION, _HEIGHT, _OWN_GAIN, _CENTRE_GAIN, _FORECASTS = range(8)


class Mixture(NamedTuple):
    """The posterior of some paths. Tables are [node, lane], and `shrink` [node, cluster, lane]."""

    states: Floats
    weight: Floats
    #: The mean and variance of the arm's overall mean.
    centre: Floats
    centre_variance: Floats
    #: How far a cluster's mean is drawn from its average toward the centre.
    shrink: Floats

    def means(self) -> Floats:
        """Of each cluster's true mean, as [node, cluster, lane]."""
        averages = block(self.states, AVERAGES, self.shrink.shape[1])
        return averages + self.shrink * (self.centre[:, None] - averages)

    def sds(self, between: Floats) -> Floats:
        """The same means' standard deviations, given each node's cluster variance."""
        common = self.shrink * self.centre_variance[:, None]
        return np.sqrt(self.shrink * (between[:, None, None] + common))


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The posterior given `data`, a batch of one state."""

    prior: Prior
    data: Floats
    clusters: int
    nodes: Nodes

    def start(self) -> Floats:
        mixture, state = self._mixture(self.data, 0, 1), self.data.copy()
        weight, averages = mixture.weight[:, 0], block(state, AVERAGES, self.clusters)[:, 0]
        moves = mixture.shrink[:, :, 0] * (mixture.centre - averages)
        block(state, MEANS, self.clusters)[:, 0] = averages + weight @ moves
        state[NOISE_SD] = weight @ np.sqrt(self.nodes.noise)
        state[CLUSTER_SD] = weight @ np.sqrt(self.nodes.cluster)
        return state

    def step(self, states: Floats, time: int, outcome: Floats, choice: Floats) -> Floats:
        """One or more successors of each state, from two uniforms for each successor."""
        after = np.empty((len(states), outcome.size))
        outcomes, mixture = normal_quantile(outcome), self._mixture(states, None, _LANES)
        _advance(after, outcomes, choice, states, self.prior, self.nodes, mixture)
        record(after, states, outcomes, self.clusters)
        return after

    def step_seconds(self) -> float:
        return 3e-8 + self.nodes.noise.size * (2.5e-9 + 6e-10 * self.clusters)

    def each_path(self, figure: Callable[..., Floats], states: Floats, *terms: object) -> Floats:
        """For all paths, `figure(mixture, the nodes' cluster variances, *terms)` as [..., path]."""
        states, paths = np.ascontiguousarray(states), states.shape[1]
        lanes = min(paths, max(_TABLE_NUMBERS // (self.nodes.noise.size * self.clusters), 8))
        mixtures = (self._mixture(states, first, lanes) for first in range(0, paths, lanes))
        figures = [figure(mixture, self.nodes.cluster, *terms) for mixture in mixtures]
        return np.hstack(figures)[..., :paths]

    def cluster_sds(self) -> Floats:
        """Each cluster's posterior sd, averaged over the variances, so finite in heavy tails."""
        mixture = self._mixture(self.data, 0, 1)
        return mixture.weight[:, 0] @ mixture.sds(self.nodes.cluster)[:, :, 0]

    def _mixture(self, states: Floats, first: int | None, lanes: int) -> Mixture:
        """Room for a mixture, filled for the paths from `first` on if that is given."""
        size = self.nodes.noise.size
        weight, centre, variance = np.empty((3, size, lanes))
        shrink = np.empty((size, self.clusters, lanes))
        mixture = Mixture(np.empty((len(states), lanes)), weight, centre, variance, shrink)
        if first is not None:
            _condition(mixture, states, first, self.prior, self.nodes)
        return mixture


@kernel
def _exp(x: float) -> float:
    """Within 3e-10 for x up to 700, and unlike `math.exp` it vectorises. It stays above 0."""
    x = x if x > -300.0 else -300.0
    shifted = x * (1 / _LOG_2) + _ROUNDER
    r, c = x - (shifted - _ROUNDER) * _LOG_2, _TAYLOR
    r2 = r * r
    low, high = 1 + r + r2 * (c[2] + r * c[3]), c[4] + r * c[5] + r2 * (c[6] + r * c[7] + r2 * c[8])
    bits = np.float64(low + r2 * r2 * high).view(np.int64)
    return np.int64(bits + (np.float64(shifted).view(np.int64) << 52)).view(np.float64)


@kernel
def _condition(mixture: Mixture, states: Floats, first: int, prior: Prior, nodes: Nodes) -> None:
    """Fill `mixture` for the paths from `first` on. Spare lanes repeat the last path."""
    data, weight = mixture.states, mixture.weight
    clusters, lanes = mixture.shrink.shape[1:]
    for row in range(HEAD + MEANS * clusters):
        for i in range(lanes):
            data[row, i] = states[row, min(first + i, states.shape[1] - 1)]
    factor, seen = np.empty(weight.shape), np.zeros(lanes)
    for cluster in range(clusters):
        for i in range(lanes):
            seen[i] += data[HEAD + cluster, i]
    peak, total = np.full(lanes, -np.inf), np.zeros(lanes)
    for node in range(len(weight)):
        _locate_centre(mixture, node, prior, nodes.noise[node], nodes.cluster[node])
        _weigh(mixture, node, factor[node], prior, nodes.noise[node])
        constant, slope = nodes.log_weight[node], math.log(nodes.noise[node]) / 2
        for i in range(lanes):
            weight[node, i] += constant - slope * seen[i]
            peak[i] = max(peak[i], weight[node, i])
    for node in range(len(weight)):
        for i in range(lanes):
            weight[node, i] = _exp(weight[node, i] - peak[i]) * math.sqrt(factor[node, i])
            total[i] += weight[node, i]
    for node in range(len(weight)):
        for i in range(lanes):
            weight[node, i] /= total[i]


@kernel
def _locate_centre(mixture: Mixture, node: int, prior: Prior, noise: float, between: float) -> None:
    data, shrink = mixture.states, mixture.shrink[node]
    centre, variance = mixture.centre[node], mixture.centre_variance[node]
    clusters, lanes = shrink.shape
    for i in range(lanes):
        centre[i], variance[i] = prior.precision * prior.mean, prior.precision
    for cluster in range(clusters):
        counts, averages = data[HEAD + cluster], data[HEAD + clusters + cluster]
        for i in range(lanes):
            inverse = 1 / (noise + counts[i] * between)
            shrink[cluster, i] = noise * inverse
            variance[i] += counts[i] * inverse
            centre[i] += counts[i] * inverse * averages[i]
    for i in range(lanes):
        variance[i] = 1 / variance[i]
        centre[i] *= variance[i]


@kernel
def _weigh(mixture: Mixture, node: int, factor: Floats, prior: Prior, noise: float) -> None:
    """The likelihood but for its power of `noise`, as exp(weight) · sqrt(factor)."""
    data, shrink, weight = mixture.states, mixture.shrink[node], mixture.weight[node]
    centre, variance, half = mixture.centre[node], mixture.centre_variance[node], 0.5 / noise
    clusters, lanes = shrink.shape
    for i in range(lanes):
        weight[i] = -half * data[SQUARES, i] - prior.precision / 2 * (centre[i] - prior.mean) ** 2
        factor[i] = variance[i]
    for cluster in range(clusters):
        counts, averages = data[HEAD + cluster], data[HEAD + clusters + cluster]
        for i in range(lanes):
            # Moving the product's exponent into the weight prevents underflow without a logarithm.
            bits = np.float64(factor[i] * shrink[cluster, i]).view(np.int64)
            factor[i] = np.int64(bits & (2**52 - 1) | 1023 << 52).view(np.float64)
            misfit = counts[i] * shrink[cluster, i] * (averages[i] - centre[i]) ** 2
            weight[i] += np.int32((bits >> 52) - 1023) * (_LOG_2 / 2) - half * misfit


@kernel
def _forecast(tables: Floats, mixture: Mixture, nodes: Nodes) -> None:
    """At each node, the next outcome's distribution, and how a surprise in it moves the means."""
    data = mixture.states
    size, clusters, lanes = mixture.shrink.shape
    pulled, average, shrink = data[CLUSTER].astype(np.uint64), np.empty(lanes), np.empty(lanes)
    below = np.zeros(lanes)
    for i in range(lanes):
        average[i] = data[HEAD + clusters + int(pulled[i]), i]
    for node in range(size):
        noise, between, weight = nodes.noise[node], nodes.cluster[node], mixture.weight[node]
        centre, variance = mixture.centre[node], mixture.centre_variance[node]
        for i in range(lanes):
            shrink[i] = mixture.shrink[node, pulled[i], i]
        for i in range(lanes):
            tables[_BELOW, node, i] = below[i]
            below[i] += weight[i]
        for i in range(lanes):
            tables[_MEAN, node, i] = average[i] + shrink[i] * (centre[i] - average[i])
        for i in range(lanes):
            tables[_SD, node, i] = math.sqrt(
                noise + shrink[i] * (between + shrink[i] * variance[i])
            )
        sd, precision = tables[_SD, node], tables[_PRECISION, node]
        for i in range(lanes):
            inverse = 1 / sd[i]
            precision[i], tables[_HEIGHT, node, i] = inverse * inverse, weight[i] * inverse
        for i in range(lanes):
            tables[_OWN_GAIN, node, i] = 1 - noise * precision[i]
            tables[_CENTRE_GAIN, node, i] = shrink[i] * variance[i] * precision[i]


@kernel
def _draw(outcomes: Floats, choices: Floats, tables: Floats) -> None:
    """Turn standard normal draws into outcomes, at the nodes that `choices` pick."""
    picked = np.zeros(outcomes.size, dtype=np.int64)
    for node in range(1, tables.shape[1]):
        for i in range(outcomes.size):
            picked[i] += tables[_BELOW, node, i] <= choices[i]
    for i in range(outcomes.size):
        outcomes[i] = tables[_MEAN, picked[i], i] + tables[_SD, picked[i], i] * outcomes[i]


@kernel
def _learn(sums: Floats, outcomes: Floats, tables: Floats, mixture: Mixture, nodes: Nodes) -> None:
    """Weighted sums given the outcomes: each cluster's move, the pulled one's mean, 2 sds, 1."""
    size, clusters, lanes = mixture.shrink.shape
    own, noise_sd, cluster_sd, total = sums[clusters], sums[-3], sums[-2], sums[-1]
    weight, centre = np.empty(lanes), np.empty(lanes)
    sums.fill(0)
    for node in range(size):
        mean, precision, height = (
            tables[_MEAN, node],
            tables[_PRECISION, node],
            tables[_HEIGHT, node],
        )
        for i in range(lanes):
            weight[i] = height[i] * _exp(-0.5 * precision[i] * (outcomes[i] - mean[i]) ** 2)
        for i in range(lanes):
            surprise = outcomes[i] - mean[i]
            own[i] += weight[i] * (mean[i] + tables[_OWN_GAIN, node, i] * surprise)
            centre[i] = mixture.centre[node, i] + tables[_CENTRE_GAIN, node, i] * surprise
        within, between = math.sqrt(nodes.noise[node]), math.sqrt(nodes.cluster[node])
        for i in range(lanes):
            total[i] += weight[i]
            noise_sd[i] += weight[i] * within
            cluster_sd[i] += weight[i] * between
        for cluster in range(clusters):
            for i in range(lanes):
                gap = centre[i] - mixture.states[HEAD + clusters + cluster, i]
                sums[cluster, i] += weight[i] * mixture.shrink[node, cluster, i] * gap


@kernel
def _store(after: Floats, column: int, sums: Floats, data: Floats, lane: int) -> None:
    clusters, scale = len(sums) - 4, 1 / sums[-1, lane]
    means = HEAD + MEANS * clusters
    for cluster in range(clusters):
        average = data[HEAD + clusters + cluster, lane]
        after[means + cluster, column] = average + scale * sums[cluster, lane]
    after[means + int(data[CLUSTER, lane]), column] = scale * sums[clusters, lane]
    after[NOISE_SD, column] = scale * sums[-3, lane]
    after[CLUSTER_SD, column] = scale * sums[-2, lane]


@kernel
def _advance(
    after: Floats,
    outcomes: Floats,
    choices: Floats,
    states: Floats,
    prior: Prior,
    nodes: Nodes,
    mixture: Mixture,
) -> None:
    """Fill in the beliefs of `after`. `outcomes` come in as standard normal draws."""
    paths, (size, clusters, lanes) = states.shape[1], mixture.shrink.shape
    ways = outcomes.size // paths
    tables, sums = np.empty((_FORECASTS, size, lanes)), np.empty((clusters + 4, lanes))
    drawn, choice = np.zeros(lanes), np.zeros(lanes)
    for first in range(0, paths, lanes):
        _condition(mixture, states, first, prior, nodes)
        _forecast(tables, mixture, nodes)
        used = min(lanes, paths - first)
        for way in range(ways):
            for i in range(lanes):
                column = (first + min(i, used - 1)) * ways + way
                drawn[i], choice[i] = outcomes[column], choices[column]
            _draw(drawn, choice, tables)
            _learn(sums, drawn, tables, mixture, nodes)
            for i in range(used):
                outcomes[(first + i) * ways + way] = drawn[i]
                _store(after, (first + i) * ways + way, sums, mixture.states, i)
