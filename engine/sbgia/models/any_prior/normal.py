"""Normal outcomes of known standard deviation, under any prior on their mean."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.random import Generator
from pydantic import model_validator
from scipy.special import ndtr

from sbgia.compiled import Floats
from sbgia.errors import InputError
from sbgia.exact.walk_steps import NormalStep
from sbgia.models.any_prior.model import AnyPrior
from sbgia.models.shared.summaries import MeanSummary
from sbgia.outcomes.normal import Normal
from sbgia.priors.densities import MEANS
from sbgia.validation import Number

#: In units of `sd`: how far from the prior's centre the data may lie.
FARTHEST = 1e12


class NormalMean(AnyPrior):
    """A subclass has the fields `sd` and `observed`."""

    Outcome = Number
    Summary = MeanSummary
    likelihood = MEANS
    step_type = NormalStep

    if TYPE_CHECKING:
        sd: float
        observed: MeanSummary | None = None

    @abstractmethod
    def centre(self) -> float:
        """A point near the prior. Ledgers sum outcomes from it, so it must never change."""

    @model_validator(mode="after")
    def _has_data_within_reach(self) -> Self:
        count, total = self.data()
        if abs(total) > FARTHEST * count:
            raise InputError.at("/observed/mean", f"must be within {FARTHEST:g} sd of the prior")
        return self

    def units(self) -> tuple[float, float]:
        return self.centre(), self.sd

    def data(self) -> tuple[float, float]:
        if not (self.observed and self.observed.count):
            return 0.0, 0.0
        count, mean = self.observed.count, self.observed.mean or 0.0
        return count, count * (mean - self.centre()) / self.sd

    def cdf(self, outcomes: Floats, means: Floats) -> Floats:
        return ndtr((outcomes - means) / self.sd)

    def family(self) -> Normal:
        return Normal(self.centre(), self.sd)

    def draw_parameters(self, statistics: Floats, draws: int, random: Generator) -> Floats:
        means = super().draw_parameters(statistics, draws, random)
        return np.concatenate([means, np.full_like(means, self.sd)])

    @classmethod
    def summarise(cls, outcomes: Sequence[float]) -> MeanSummary:
        return MeanSummary.of(outcomes)

    def updated(self, summary: MeanSummary) -> Self:
        before = self.observed or MeanSummary(count=0)
        count = before.count + summary.count
        mean = summary.pooled_mean(before.mean or 0.0, before.count)
        return self._with(observed=MeanSummary(count=count, mean=mean) if count else None)
