"""Quadrature nodes over the two variances, placed by the posterior given the observed data.

A grid in the two log variances closes in on the posterior. Gauss rules for the grid's weights then
reduce it to a few nodes: one rule for the noise, and at each of its nodes one for the clusters.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from sbgia.compiled import Floats
from sbgia.models.random_effects.layout import AVERAGES, COUNTS, SQUARES, Prior, block

# The grid ends where the log density has fallen this far.
_DEPTH = 24.0
_GRID_POINTS = 65
_MOST_ZOOMS = 30
_MOST_NODES = 32
_NARROWEST_BULK = 1.0


class Nodes(NamedTuple):
    """A discrete prior: `log_weight` plus the log likelihood gives the posterior's weights."""

    noise: Floats
    cluster: Floats
    log_weight: Floats


class _Density:
    """The posterior of the two log variances."""

    def __init__(self, prior: Prior, data: Floats, clusters: int) -> None:
        counts = block(data, COUNTS, clusters)[:, 0]
        self.prior, self.squares = prior, data[SQUARES, 0]
        self.counts = counts[counts > 0]
        self.gaps = block(data, AVERAGES, clusters)[counts > 0, 0] - prior.mean

    def log_likelihood(self, noise: Floats, cluster: Floats) -> Floats:
        """With the arm's mean and the cluster effects integrated out."""
        # Clusters come first, as sums along a short last axis are slow.
        ratios = np.multiply.outer(self.counts, np.exp(cluster - noise))
        gaps = self.gaps.reshape(-1, *[1] * (ratios.ndim - 1))
        precisions = np.multiply.outer(self.counts, np.exp(-noise)) / (1 + ratios)
        total = self.prior.precision + precisions.sum(axis=0)
        centre = (precisions * gaps).sum(axis=0) / total
        misfit = (precisions * (gaps - centre) ** 2).sum(axis=0)
        misfit += self.prior.precision * centre**2 + self.squares * np.exp(-noise)
        volume = self.counts.sum() * noise + np.log1p(ratios).sum(axis=0) + np.log(total)
        return -(misfit + volume) / 2

    def on_grid(self, noise: Floats, cluster: Floats) -> Floats:
        """The log density [noise, cluster], with its peak at 0."""
        prior, noise = self.prior, noise[:, None]
        values = self.log_likelihood(noise, cluster)
        values += _log_prior(noise, prior.noise_shape, prior.noise_scale)
        values += _log_prior(cluster, prior.cluster_shape, prior.cluster_scale)
        return values - values.max()

    def widest_range(self, shape: float, scale: float, seen: float, tilt: float) -> Floats:
        """Log variances that surely enclose the posterior."""
        scatter = self.squares + self.counts @ self.gaps**2 + seen / self.prior.precision
        peak = math.log((scale + scatter) / min(shape + seen / 2, 1 + shape))
        tail = _DEPTH / (shape + seen / 2 - tilt)
        return np.array([math.log(scale / (shape + seen / 2 + 1)) - 5, peak + 5 + tail])


def place_nodes(
    prior: Prior, data: Floats, clusters: int, unseen: bool, fineness: float = 1
) -> Nodes:
    """`unseen` says that a pull may fall in an empty cluster, so that far tails count for more."""
    density = _Density(prior, data, clusters)
    ranges = _close_in(density, tilt=0.5 * unseen)
    noise_grid, cluster_grid = (np.linspace(low, high, 2 * _GRID_POINTS) for low, high in ranges)
    marginal = np.exp(density.on_grid(noise_grid, cluster_grid)).sum(axis=1)
    parts = []
    for node, weight in zip(*_gauss_rule(noise_grid, marginal, 3, fineness), strict=True):
        given = np.exp(density.on_grid(np.array([node]), cluster_grid)[0])
        points, weights = _gauss_rule(cluster_grid, given, 4, fineness)
        parts.append([np.full_like(points, node), points, weight * weights])
    table = np.concatenate(parts, axis=1)
    table = table[:, table[2] > 0]
    # In this order a uniform picks ever wider outcomes, which helps stratified draws.
    noise, cluster, weights = table[:, np.argsort(np.exp(table[0]) + unseen * np.exp(table[1]))]
    log_weight = np.log(weights) - density.log_likelihood(noise, cluster)
    return Nodes(np.exp(noise), np.exp(cluster), log_weight)


def _log_prior(log_variance: Floats, shape: float, scale: float) -> Floats:
    """Inverse-gamma, measured from its peak so that a huge shape loses no digits."""
    offset = log_variance - math.log(scale / shape)
    return -shape * (offset + np.expm1(-offset))


def _close_in(density: _Density, tilt: float) -> list[Floats]:
    """The ranges that matter to the expectation of the cluster variance to the power `tilt`."""
    prior, counts = density.prior, density.counts
    ranges = [
        density.widest_range(prior.noise_shape, prior.noise_scale, counts.sum(), 0),
        density.widest_range(prior.cluster_shape, prior.cluster_scale, counts.size, tilt),
    ]
    for _ in range(_MOST_ZOOMS):
        noise, cluster = (np.linspace(low, high, _GRID_POINTS) for low, high in ranges)
        values = density.on_grid(noise, cluster)
        values += tilt * np.maximum(cluster - cluster[values.max(axis=0).argmax()], 0)
        before = ranges
        ranges = [_span(noise, values.max(axis=1)), _span(cluster, values.max(axis=0))]
        if (np.diff(ranges) >= np.diff(before) / 2).all():
            break
    return ranges


def _span(grid: Floats, peaks: Floats) -> Floats:
    first, last = np.flatnonzero(peaks > -_DEPTH)[[0, -1]]
    return grid[[max(first - 2, 0), min(last + 2, grid.size - 1)]]


def _gauss_rule(grid: Floats, masses: Floats, least: int, fineness: float) -> tuple[Floats, Floats]:
    """Nodes and weights for a discrete measure, by Lanczos steps: more of them if it is wide."""
    masses = masses / masses.sum()
    centre = masses @ grid
    spread = math.sqrt(masses @ (grid - centre) ** 2)
    # Drawing the tails in keeps most nodes in the bulk, where later data will need them.
    bulk = max(spread, _NARROWEST_BULK)
    offsets = np.arcsinh((grid - centre) / bulk)
    size = round(fineness * min(least + 6 * spread, _MOST_NODES))
    basis, diagonal, beside = [np.sqrt(masses)], [masses @ offsets], []
    while len(basis) < size:
        vector, known = offsets * basis[-1], np.array(basis)
        for _ in range(2):
            vector -= known.T @ (known @ vector)
        length = math.sqrt(vector @ vector)
        if length <= 1e-6 * (grid[1] - grid[0]) / bulk:
            break
        basis.append(vector / length)
        diagonal.append(offsets @ basis[-1] ** 2)
        beside.append(length)
    points, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside))
    return centre + bulk * np.sinh(points), vectors[0] ** 2
