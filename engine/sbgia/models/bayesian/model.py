"""The class that users derive from."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

from pydantic import Field

from sbgia.caching import cached_property
from sbgia.models.bayesian.axes import Axes
from sbgia.models.bayesian.clouds import Belief
from sbgia.models.bayesian.distribution import Distribution, Parameters
from sbgia.models.bayesian.placement import Placement
from sbgia.models.bayesian.posterior import Posterior
from sbgia.models.bayesian.sample import Observation, Observed, Sample
from sbgia.models.bayesian.trials import BayesianTrials
from sbgia.models.bayesian.zoom import Integrand
from sbgia.models.on_nodes.model import OnNodes
from sbgia.models.on_nodes.nodes import Grid, NodeSet


class BayesianModel(BayesianTrials, OnNodes):
    """An arm that is a prior and a likelihood. A subclass needs only `prior` and `outcome`.

    The reward is the expected outcome. The engine integrates the posterior, and its intervals allow
    for the error of doing so. A subclass's fields are a request's `state`, and data are pooled in
    the field `observed`. A prior under which the expected outcome is infinite raises `InputError`.

    >>> from scipy import stats
    >>> import sbgia
    >>> class Attacks(sbgia.BayesianModel):
    ...     def prior(self):
    ...         return {"mean": stats.gamma(3, scale=1 / 1.5), "size": stats.lognorm(0.6)}
    ...
    ...     def outcome(self, mean, size):
    ...         return stats.nbinom(size, size / (size + mean))
    >>> round(sbgia.index(Attacks(), discount=0.8).mean, 6)
    2.0
    """

    Outcome: ClassVar[Any] = Observation
    Summary = Sample
    #: Whether a trial treats outcomes as times to an event: censored, and tested by log-rank.
    time_to_event: ClassVar[bool] = False

    observed: Observed = Field(None, description="The outcomes so far.")

    @abstractmethod
    def prior(self) -> Mapping[str, Any]:
        """The prior of each parameter, by name. Up to four may be unknown.

        Each is a frozen SciPy distribution; a number, which fixes it; a prior as data, such as a
        mixture; or a function of earlier parameters, as in `lambda mean: stats.expon(scale=mean)`.
        """

    @abstractmethod
    def outcome(self, *parameters: Any, **named: Any) -> Any:
        """The distribution of one outcome, given an array for each parameter, by name.

        It is a frozen SciPy distribution, or any object with `mean()`, `cdf(y)`, and `logpmf(y)`
        or `logpdf(y)`, which broadcast as SciPy's do. `var`, `ppf` and `logsf` are optional.
        """

    @cached_property
    def _axes(self) -> Axes:
        return Axes(self.prior())

    def _distribution(self, parameters: Parameters) -> Distribution:
        return Distribution(self.outcome, parameters)

    def _sample(self) -> Sample:
        return self.observed or Sample()

    def _belief(self) -> Belief:
        return Belief(self._axes, self._distribution, self._sample())

    @classmethod
    def summarise(cls, outcomes: Sequence[Any]) -> Sample:
        return Sample.of(outcomes)

    def updated(self, summary: Sample) -> Self:
        pooled = self._sample().pooled(summary)
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return type(self)(**fields | {"observed": pooled if pooled.size() else None})

    def place_nodes(self, grid: Grid) -> NodeSet:
        return self._placement.nodes(grid)

    def has_nuisance(self) -> bool:
        return len(self._axes.unknowns) > 1

    def node_allowance(self) -> float:
        return super().node_allowance() + self._placement.posterior.error

    def posterior_weights(self) -> dict[str, list[float]] | None:
        return self._placement.posterior.component_weights() or None

    def cautions(self) -> dict[str, str]:
        return self._placement.posterior.cautions()

    def expected_reward(self) -> float:
        return self._placement.posterior.mean

    def reward_spread(self) -> float:
        return self._placement.posterior.spread

    def outcome_scale(self) -> float:
        return math.hypot(self.reward_spread(), self._placement.posterior.noise) or 1.0

    def has_heavy_tails(self, sign: int) -> bool:
        return sign in self._placement.posterior.heavy_sides

    @cached_property
    def _placement(self) -> Placement:
        return Placement(Posterior.of(Integrand(self._axes, self._distribution, self._sample())))
