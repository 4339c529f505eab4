"""What knowing every cluster's mean would gain: the bounds on the tail that the bracket needs.

At each node the means are normal, so every bound is a sum of normal excesses.
"""

import math

import numpy as np

from sbgia.compiled import Floats
from sbgia.models.random_effects.quadrature import Mixture

# A number of standard deviations, and at least E[max(Z − that, 0)].
_FAR, _BEYOND_FAR = 4.5, 7e-7


def cluster_gains(mixture: Mixture, between: Floats, sign: int, charge: float) -> Floats:
    """At least E[max(sign · true mean − charge, 0)], as [cluster, path]."""
    gains = _normal_excess(sign * mixture.means() - charge, mixture.sds(between))
    return np.einsum("np,ncp->cp", mixture.weight, gains)


def drawn_worth(
    mixture: Mixture, between: Floats, weights: Floats, sign: int, charge: float, discount: float
) -> Floats:
    """At least the worth of all pulls after the next, in clusters drawn by `weights`.

    Say that the clusters' gains were known, with mean m and the worst of them s below it. Either no
    cluster is worth stopping at, and the worth is m·γ/(1 − γ), or else the worth is below s.
    The larger is at most S + (m·γ/(1 − γ) − S)⁺ + (s − S)⁺, with an S that s seldom passes.
    """
    means, sds = sign * mixture.means(), mixture.sds(between)
    mean, kept = (np.einsum("c,ncp->np", weights, part) for part in (means, mixture.shrink))
    own = between[:, None] * np.einsum("c,ncp->np", weights**2, mixture.shrink)
    sd = np.sqrt(own + kept**2 * mixture.centre_variance)
    pulls = max(discount / (1 - discount), 1e-30)
    shortfall = mean + _FAR * sd - (means - _FAR * sds)[:, weights > 0].min(axis=1)
    lasting = _normal_excess(pulls * (mean - charge) - shortfall, pulls * sd)
    beyond = _BEYOND_FAR * (sds.sum(axis=1) + sd)
    return np.einsum("np,np->p", mixture.weight, shortfall + lasting + beyond)


def _normal_excess(mean: Floats, sd: Floats) -> Floats:
    """At least E[max(X, 0)]: by Mills' ratio, E[max(z + Z, 0)] ≤ max(z, 0) + φ(z) / (1 + z²)."""
    squares = np.square(np.clip(mean / sd, -25, 25))
    return np.maximum(mean, 0) + sd * np.exp(squares / -2) / (
        math.sqrt(2 * math.pi) * (1 + squares)
    )
