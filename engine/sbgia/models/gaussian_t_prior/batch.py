"""Many trials' posteriors at once, with the outcome's sd as unit and the location as origin."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sbgia.compiled import Floats, Integers
from sbgia.models.gaussian_t_prior.nodes import shared_mixture
from sbgia.models.shared.normal_mixtures import mixture_quantiles, pick_parts
from sbgia.monitor import checkpoint
from sbgia.sampling.inverses import log_student_quantiles

_TRIALS_AT_ONCE = 256
# A prior of almost no degrees of freedom reaches past what a float holds.
_FARTHEST = 1e60


@dataclass(frozen=True)
class Posteriors:
    """After `counts` outcomes whose means are `means`. With no outcome it is Student's own."""

    scale: float
    df: float
    counts: Floats
    means: Floats

    def quantiles(self, tail: float, side: int) -> Floats:
        prior = np.minimum(log_student_quantiles(np.array([self.df]), tail), np.log(_FARTHEST))
        quantiles = np.full(self.counts.size, side * self.scale * np.exp(prior))
        for trials, mixtures in self._mixtures():
            quantiles[trials] = mixture_quantiles(*mixtures, tail, side)
        return quantiles

    def draws(self, size: int, random: Generator) -> Floats:
        """As [trial, draw]."""
        draws, unseen = random.standard_normal((self.counts.size, size)), self.counts == 0
        precisions = random.chisquare(self.df, (unseen.sum(), size)) / self.df
        draws[unseen] *= self.scale / np.maximum(np.sqrt(precisions), 1 / _FARTHEST)
        for trials, (starts, weights, means, sds) in self._mixtures():
            picked = pick_parts(starts, weights, random.random((trials.size, size)))
            draws[trials] = means[picked] + sds[picked] * draws[trials]
        return draws

    def _mixtures(self) -> Iterator[tuple[Integers, tuple[Integers, Floats, Floats, Floats]]]:
        seen = np.flatnonzero(self.counts)
        for first in range(0, seen.size, _TRIALS_AT_ONCE):
            checkpoint()
            trials = seen[first : first + _TRIALS_AT_ONCE]
            counts, means = self.counts[trials, None], self.means[trials, None]
            priors, weights = shared_mixture(self.scale, self.df, counts, means)
            variances = priors / (1 + counts * priors)
            centres, sds = (counts * means * variances).ravel(), np.sqrt(variances).ravel()
            yield trials, (priors.size * np.arange(trials.size + 1), weights.ravel(), centres, sds)
