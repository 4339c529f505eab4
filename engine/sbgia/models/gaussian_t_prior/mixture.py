"""The posterior under a mixture of centred normals, with the outcome's sd as unit."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from sbgia.caching import cached_property
from sbgia.compiled import Floats, Integers, kernel
from sbgia.exact.perfect_information import normal_gain
from sbgia.sampling.normal import normal_quantile

# Interpolating at this spacing is off by about 10⁻⁶ of an outcome.
_QUANTILE_SPACING = 0.002


class Mixture:
    """The belief after `count` outcomes, as a function of their mean."""

    def __init__(self, prior_variances: Floats, log_weights: Floats, count: int) -> None:
        self.count = count
        precisions = 1 + count * prior_variances
        #: Of each normal: its variance, and the share of the outcomes' mean that its own keeps.
        self.variances = prior_variances / precisions
        self.shares = count * self.variances
        # A normal's log weight is base − decay·mean². Only differences between decays matter.
        self._bases = log_weights - np.log(precisions) / 2
        self._decays = count * (self.shares.max() - self.shares) / 2
        if self.shares.max() > 0.5:
            self._decays = count * (1 / precisions - 1 / precisions.max()) / 2

    def weights(self, means: Floats) -> Floats:
        """The chance of each normal, as [path, normal]."""
        logs = self._bases - np.multiply.outer(means**2, self._decays)
        logs -= logs.max(axis=1, keepdims=True)
        weights = np.exp(np.maximum(logs, -700, out=logs), out=logs)
        weights /= weights.sum(axis=1, keepdims=True)
        return weights

    def mean(self, means: Floats) -> Floats:
        """The posterior mean."""
        return means * np.einsum("pn,n->p", self.weights(means), self.shares)

    def variance(self, mean: float) -> float:
        """The posterior variance."""
        weights = self.weights(np.array([mean]))[0]
        offsets = mean * (self.shares - math.fsum(weights * self.shares))
        return math.fsum(weights * (self.variances + offsets**2))

    def excess(self, means: Floats, level: float) -> Floats:
        """The expected excess of the unknown mean over `level`."""
        each = normal_gain(np.outer(means, self.shares) - level, np.sqrt(self.variances))
        return np.einsum("pn,pn->p", self.weights(means), each)

    def outcomes(self, means: Floats, uniforms: Floats) -> Floats:
        """Next outcomes, as many for each mean. Uniform 1 picks a normal, and 0 a point in it."""
        picked = _pick(self.weights(means), uniforms[1].reshape(means.size, -1))
        noise = np.sqrt(1 + self.variances)[picked] * normal_quantile(uniforms[0])
        return self.shares[picked] * np.repeat(means, picked.size // means.size) + noise

    def first_outcomes(self, uniforms: Floats) -> Floats:
        """Outcomes by inversion, where there has been none before."""
        unit, scores, positions = self._quantiles
        normals = normal_quantile(uniforms)
        return np.copysign(unit * np.sinh(np.interp(np.abs(normals), scores, positions)), normals)

    @cached_property
    def _quantiles(self) -> tuple[float, Floats, Floats]:
        """A unit, and the normal scores of outcomes at even steps of asinh(outcome / unit)."""
        sds, weights = np.sqrt(1 + self.variances), self.weights(np.zeros(1))[0]
        unit = 1 / math.fsum(weights / sds)
        positions = np.arange(0, math.asinh(9 * sds.max() / unit), _QUANTILE_SPACING)
        above = np.einsum("pn,n->p", ndtr(-np.outer(unit * np.sinh(positions), 1 / sds)), weights)
        return unit, -ndtri(above), positions


@kernel
def _pick(weights: Floats, uniforms: Floats) -> Integers:
    """A normal for each of `uniforms` [path, way]."""
    paths, ways = uniforms.shape
    picked = np.empty(paths * ways, dtype=np.int64)
    for path in range(paths):
        for way in range(ways):
            # The narrow normals come last, and hold most of the weight.
            normal, rest = weights.shape[1] - 1, uniforms[path, way]
            while normal > 0 and rest > weights[path, normal]:
                rest -= weights[path, normal]
                normal -= 1
            picked[path * ways + way] = normal
    return picked
