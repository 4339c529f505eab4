"""Least squares on a state's features: piecewise linear in the first, and at each knot linear in
the others. It needs no smoothness, and it is exact on a feature with few values.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from sbgia.compiled import Floats, Integers, kernel

# Pulls slopes to 0 where a knot has too few points to tell them, in units of one point's weight.
_RIDGE = 1e-2


class Spline(NamedTuple):
    """A fitted function of features [feature, point]."""

    knots: Floats
    #: [knot, feature]: the value, then the slope in each further feature.
    coefficients: Floats
    #: How far each further feature is followed: a little past its range in the fit.
    low: Floats
    high: Floats

    def at(self, features: Floats) -> Floats:
        features = np.ascontiguousarray(features, dtype=float)
        cells, shares = _locate(self.knots, features[0])
        return _evaluate(self.coefficients, cells, shares, features, self.low, self.high)


def fit_spline(features: Floats, values: Floats, most_knots: int) -> Spline:
    """Fit `values`, which are 0 where play ends and bend most just above that."""
    features = np.ascontiguousarray(features, dtype=float)
    low, high = features.min(axis=1), features.max(axis=1)
    knots = _place_knots(features[0], values, most_knots)
    spread = features.std(axis=1)
    varies = spread > 1e-12 * np.maximum(np.abs(low), np.abs(high))
    unit = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
    cells, shares = _locate(knots, features[0])
    # Measured from their mean in a cell, the further features add only what the first does not say.
    centres = _local_means(cells, shares, features, max(knots.size, 2))
    band, moments = _normal_equations(cells, shares, features, values, centres, unit)
    band[0].reshape(centres.shape)[:] += np.where(np.arange(len(features)), _RIDGE, 1e-12)
    solution = solveh_banded(band, moments, lower=True, check_finite=False)
    coefficients = solution.reshape(centres.shape)
    coefficients[:, 1:] *= unit[1:]
    coefficients[:, 0] -= (coefficients * centres)[:, 1:].sum(axis=1)
    return Spline(knots, coefficients, 3 * low - 2 * high, 3 * high - 2 * low)


def _place_knots(first: Floats, values: Floats, most: int) -> Floats:
    """Knots at data points, so that each has data to fit: all distinct ones if they are few."""
    ordered = np.sort(first)
    apart = 1e-9 * (ordered[-1] - ordered[0]) + 1e-14 * np.abs(ordered[[0, -1]]).max()
    if np.count_nonzero(np.diff(ordered) > apart) >= most:
        playing = np.flatnonzero(values > 0)
        by_value = first[playing[np.argsort(values[playing], kind="stable")]]
        # At least a few points between knots, and most knots near the boundary.
        near = min(most * 2 // 3, by_value.size // 8)
        ranks = np.linspace(0, 1, near, endpoint=False) ** 1.5 * by_value.size
        even = np.linspace(0, ordered.size - 1, most - near)
        ordered = np.sort(np.append(by_value[ranks.astype(int)], ordered[even.astype(int)]))
    return ordered[np.diff(ordered, prepend=-np.inf) > apart]


@kernel
def _locate(knots: Floats, points: Floats) -> tuple[Integers, Floats]:
    """Each point's cell, and how far across it the point lies."""
    cells, shares = np.zeros(points.size, dtype=np.int64), np.zeros(points.size)
    if knots.size < 2:
        return cells, shares
    span = knots.size - 1
    while span > 1:  # bisects all points at once, without a branch to mispredict
        half = span // 2
        for i in range(points.size):
            cells[i] += half * (knots[np.uint64(cells[i] + half)] <= points[i])
        span -= half
    for i in range(points.size):
        left, right = knots[np.uint64(cells[i])], knots[np.uint64(cells[i] + 1)]
        shares[i] = (points[i] - left) / (right - left)
    # A narrow end cell has a noisy slope, which must not be carried far.
    reach = knots[-1] - knots[0]
    lowest, highest = -reach / (knots[1] - knots[0]), 1 + reach / (knots[-1] - knots[-2])
    for i in range(points.size):
        shares[i] = min(max(shares[i], max(lowest, -8.0)), min(highest, 9.0))
    return cells, shares


@kernel
def _evaluate(
    coefficients: Floats,
    cells: Integers,
    shares: Floats,
    features: Floats,
    low: Floats,
    high: Floats,
) -> Floats:
    values = np.zeros(cells.size)
    for feature in range(features.shape[0]):
        column = coefficients[:, feature].copy()
        for i in range(cells.size):
            left, right = column[np.uint64(cells[i])], column[np.uint64(cells[i] + 1)]
            x = min(max(features[feature, i], low[feature]), high[feature]) if feature else 1.0
            values[i] += (left + shares[i] * (right - left)) * x
    return values


@kernel
def _local_means(cells: Integers, shares: Floats, features: Floats, knots: int) -> Floats:
    means, weights = np.zeros((knots, features.shape[0])), np.full(knots, 1e-300)
    for i in range(cells.size):
        nearest = cells[i] + (shares[i] > 0.5)
        weights[nearest] += 1
        for feature in range(1, features.shape[0]):
            means[nearest, feature] += features[feature, i]
    for knot in range(knots):
        for feature in range(1, features.shape[0]):
            means[knot, feature] /= weights[knot]
    return means


@kernel
def _normal_equations(
    cells: Integers, shares: Floats, features: Floats, values: Floats, centres: Floats, unit: Floats
) -> tuple[Floats, Floats]:
    """XᵀX in LAPACK's lower band form, and Xᵀy."""
    knots, width = centres.shape
    band, moments = np.zeros((knots * width, 2 * width)), np.zeros(knots * width)
    row = np.empty(2 * width)
    for i in range(cells.size):
        for side in range(2):
            weight = shares[i] if side else 1 - shares[i]
            row[side * width] = weight
            for feature in range(1, width):
                offset = features[feature, i] - centres[cells[i] + side, feature]
                row[side * width + feature] = weight * offset * unit[feature]
        for a in range(2 * width):
            column, entry = cells[i] * width + a, row[a]
            moments[column] += entry * values[i]
            products, rest = band[column], row[a:]
            for b in range(rest.size):
                products[b] += entry * rest[b]
    return band.T.copy(), moments
