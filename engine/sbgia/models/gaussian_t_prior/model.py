"""Normal outcomes of known standard deviation, with a Student prior on their mean."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from sbgia.caching import cached_property
from sbgia.compiled import Floats, Integers
from sbgia.errors import InputError
from sbgia.models.base import Canonical
from sbgia.models.base.ranking import Anchored
from sbgia.models.base.trial import TrialModel
from sbgia.models.gaussian_t_prior.batch import Posteriors
from sbgia.models.gaussian_t_prior.mean_table import MeanTable
from sbgia.models.gaussian_t_prior.mixture import Mixture
from sbgia.models.gaussian_t_prior.nodes import normal_mixture
from sbgia.models.shared.summaries import MeanSummary
from sbgia.outcomes.normal import Normal
from sbgia.validation import Number, Positive, between

#: In units of `sd`: the widest prior, and the farthest data. Its inverse is the narrowest prior.
_FARTHEST = 1e12
# Caps the prior's variance, in squared scales, where it serves only as a unit.
_MOST_VARIANCE = 9.0
_KEPT_TIMES = 8192


class Beliefs:
    """The posteriors that may follow `count` outcomes whose mean is `mean`, in standard units."""

    def __init__(self, scale: float, df: float, count: int, mean: float) -> None:
        self.count, self.mean = count, mean
        self._prior = normal_mixture(scale, df, count, mean)
        self.mixture = lru_cache(_KEPT_TIMES)(self._mixture)
        self.table = lru_cache(_KEPT_TIMES)(self._table)
        self.now = self._mixture(0)
        weights = self.now.weights(np.array([mean]))[0]
        self._likely = weights >= 1e-3 * weights.max()

    def _mixture(self, time: int) -> Mixture:
        return Mixture(*self._prior, self.count + time)

    def _table(self, time: int) -> MeanTable:
        """Spans nearly all the means that the outcomes may have after `time` more."""
        count, likely = self.count + time, self._likely
        centres = abs(self.mean) * (self.count + time * self.now.shares[likely]) / count
        reach = 4 * np.sqrt(time**2 * self.now.variances[likely] + time) / count
        if time == count == 1:  # first outcomes are drawn from far out in the tails
            reach *= 1e4
        low, high = max((centres - reach).min(), 0.0), (centres + reach).max()
        return MeanTable(self.mixture(time), low, high)


class GaussianTPrior(TrialModel):
    """Outcomes are normal with known sd, and their mean is location + scale × Student's t."""

    name = "gaussian_t_prior"
    example: ClassVar[dict[str, Any]] = {
        "state": {"location": 3200, "scale": 300, "df": 4, "sd": 650},
        "observed": [3490, 2350, 3615],
        "discount": 0.9,
    }
    Outcome = Number
    Summary = MeanSummary
    martingale = True

    location: Number = Field(description="The centre of the prior on the mean.")
    scale: Positive = Field(description="The scale of that prior.")
    df: Annotated[float, *between(1e-3, 1e12)] = Field(
        description="Its degrees of freedom: the fewer, the sooner it yields to conflicting data."
    )
    sd: Positive = Field(description="The known standard deviation of one outcome.")
    observed: MeanSummary | None = Field(None, description="The outcomes so far.")

    @model_validator(mode="after")
    def _is_within_reach(self) -> Self:
        if not 1 / _FARTHEST <= self.scale / self.sd <= _FARTHEST:
            raise InputError.at("/scale", f"must be within a factor of {_FARTHEST:g} of `sd`")
        if abs(self.start()[0]) > _FARTHEST:
            raise InputError.at("/observed/mean", f"must be within {_FARTHEST:g} sd of `location`")
        return self

    def start(self) -> Floats:
        """By how many sd the outcomes' mean lies above the location."""
        mean = self._data().pooled_mean(self.location, 0)
        return np.array([(mean - self.location) / self.sd])

    def draws(self) -> int:
        return 2

    def step(self, states: Floats, time: int, uniforms: Floats) -> Floats:
        return self.fan_out(states, time, uniforms)

    def fan_out(self, states: Floats, time: int, uniforms: Floats) -> Floats:
        mixture = self._beliefs.mixture(time)
        if not mixture.count:
            return mixture.first_outcomes(uniforms[0])[None]
        means = np.repeat(states, uniforms.shape[1] // states.shape[1], axis=1)
        return means + (mixture.outcomes(states[0], uniforms) - means) / (mixture.count + 1)

    def reward(self, states: Floats, time: int) -> Floats:
        beliefs = self._beliefs
        means = beliefs.table(time).at(states[0]) if time else beliefs.now.mean(states[0])
        return self.location + self.sd * means

    def step_seconds(self) -> float:
        return 1e-7

    def features(
        self, states: Floats, time: int, sign: int, charge: float, discount: float
    ) -> Floats:
        """The worth of a clearly good arm is linear in its reward, though not in its state."""
        return self.reward(states, time)[None]

    def gain_bound(self, states: Floats, time: int, sign: int, charge: float) -> Floats:
        """What knowing the mean would gain."""
        level = (charge - sign * self.location) / self.sd
        return self.sd * self._beliefs.mixture(time).excess(sign * states[0], level)

    def has_heavy_tails(self, sign: int) -> bool:
        return self.df <= 2 and not self._data().count

    def reward_spread(self) -> float:
        if self._data().count:
            return self.sd * math.sqrt(self._beliefs.now.variance(self._beliefs.mean))
        return self.scale / math.sqrt(max(1 - 2 / self.df, 1 / _MOST_VARIANCE))

    def outcome_scale(self) -> float:
        return math.hypot(self.sd, self.reward_spread())

    def canonical(self, sign: int) -> Canonical:
        self._require_a_mean()
        count = self._data().count
        data = MeanSummary(count=count, mean=sign * float(self.start()[0])) if count else None
        model = type(self)(location=0, scale=self.scale / self.sd, df=self.df, sd=1, observed=data)
        return Canonical(model, 1, self.location, sign * self.sd)

    def family(self) -> Normal:
        return Normal(self.location, self.sd)

    def draw_parameters(self, statistics: Floats, draws: int, random: Generator) -> Floats:
        means = self.location + self.sd * self._posteriors(statistics).draws(draws, random)
        return np.array([means, np.full_like(means, self.sd)])

    def mean_draws(
        self, statistics: Floats, sites: Integers, draws: int, random: Generator
    ) -> Anchored:
        return Anchored(self.location, self.sd * self._posteriors(statistics).draws(draws, random))

    def tail_quantile(
        self, statistics: Floats, sites: Integers, tail: float, side: int
    ) -> Anchored:
        return Anchored(self.location, self.sd * self._posteriors(statistics).quantiles(tail, side))

    def posterior_seconds(self) -> float:
        return 1e-5

    def _posteriors(self, statistics: Floats) -> Posteriors:
        before = self._data().count
        counts, totals = before + statistics[0], before * self.start()[0] + statistics[1] / self.sd
        return Posteriors(self.scale / self.sd, self.df, counts, totals / np.maximum(counts, 1))

    @classmethod
    def summarise(cls, outcomes: Sequence[float]) -> MeanSummary:
        return MeanSummary.of(outcomes)

    def updated(self, summary: MeanSummary) -> Self:
        before = self._data()
        count = before.count + summary.count
        mean = summary.pooled_mean(before.mean or 0.0, before.count)
        data = MeanSummary(count=count, mean=mean) if count else None
        return type(self)(**self.model_dump(exclude={"observed"}), observed=data)

    def _data(self) -> MeanSummary:
        return self.observed or MeanSummary(count=0)

    def _require_a_mean(self) -> None:
        if self.df <= 1 and not self._data().count:
            raise InputError.at(
                "/state/df",
                "must be above 1 until there is an outcome: the prior has no mean, so no index",
            )

    @cached_property
    def _beliefs(self) -> Beliefs:
        self._require_a_mean()
        return Beliefs(self.scale / self.sd, self.df, self._data().count, float(self.start()[0]))
