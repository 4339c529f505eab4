"""Sources that work on one belief at a time, for models and methods without a table."""

import math
from dataclasses import dataclass

import numpy as np

from sbgia.caching import cached_property
from sbgia.compiled import Floats, Integers
from sbgia.costs import Effort, Timing
from sbgia.methods.base import Arm
from sbgia.methods.bracket.scout import rough_index
from sbgia.models.base.trial import TrialModel
from sbgia.trials.design.trial import TrialArm
from sbgia.trials.index_sources.base import IndexSource

#: Up to this many beliefs, trials meet the same ones again and again.
FEW_BELIEFS = 25_000
_LOOK_UPS_AT_ONCE = 10_000


def belief_count(arm: TrialArm, observations: int) -> float:
    """About how many beliefs the arm can reach in that many outcomes."""
    family = arm.belief.family()
    if not family.discrete:  # and its scale can be dear
        return math.inf
    return family.distinct_statistics(observations, arm.belief.outcome_scale())


class ComputedSource(IndexSource):
    """Computes the index of each distinct belief by the design's method."""

    effort = Effort.COMPUTED
    computes_each = True

    def indices(self, statistics: Floats, sites: Integers, /) -> Floats:
        known = self._known
        if len(known) > 4 * FEW_BELIEFS:
            known.clear()
        beliefs, indices = np.column_stack([sites, statistics.T]), np.empty(sites.size)
        for trial, belief in enumerate(beliefs):
            if not trial % _LOOK_UPS_AT_ONCE:
                self.monitor.check()
            if (index := known.get(key := belief.tobytes())) is None:
                model = self.arm.belief.after(belief[1:]).at_site(int(belief[0]))
                index = known[key] = self._index(model)
            indices[trial] = index
        return indices

    @cached_property
    def seconds(self) -> float:
        return self.arm.belief.setup_seconds() + self.setup_seconds()

    def setup_seconds(self) -> float:
        return self.arm.index_plan.seconds

    @cached_property
    def _known(self) -> dict[bytes, float]:
        return {}

    def _index(self, belief: TrialModel) -> float:
        return self._true_index(belief)


class RememberedSource(ComputedSource):
    """The same for an arm with few beliefs, each of which a process computes only once."""

    effort = Effort.REMEMBERED

    @cached_property
    def seconds(self) -> float:
        return Timing.REMEMBERED

    def setup_seconds(self) -> float:
        return belief_count(self.arm, self.observations) * super().setup_seconds()

    @cached_property
    def _known(self) -> dict[bytes, float]:
        return self._memory(20 * FEW_BELIEFS).values


@dataclass(eq=False)
class CarriedSource(ComputedSource):
    """Approximates the indices a few outcomes ahead, where each true one is dear.

    A later index is that belief's mean plus the present bonus (index less mean), scaled as a rough
    estimate of the bonus changes.
    """

    effort = Effort.CARRIED

    site: int = 0

    @cached_property
    def seconds(self) -> float:
        # The planned belief is set up already.
        step = Timing.ROUGH_STEP + 256 * self.arm.index_plan.task.arm.model.step_seconds()
        return self.arm.belief.setup_seconds() + self._horizon * step

    def _index(self, belief: TrialModel) -> float:
        return belief.expected_reward() + self._scale * self._rough_bonus(belief)

    @cached_property
    def _scale(self) -> float:
        present = self.arm.belief.at_site(self.site)
        rough = self._rough_bonus(present)
        return (self._true_index(present) - present.expected_reward()) / rough if rough else 0.0

    @property
    def _horizon(self) -> int:
        return min(int(3 / (1 - self.arm.request.discount)), 1000)

    def _rough_bonus(self, belief: TrialModel) -> float:
        arm = Arm(belief, self.arm.request.sign, self.arm.request.discount)
        return rough_index(arm, self._horizon, self.monitor) - arm.mean()


@dataclass(eq=False)
class PresentSource(ComputedSource):
    """The present belief's index, found elsewhere, for a rule that does not look ahead."""

    index: float = np.nan

    def indices(self, statistics: Floats, sites: Integers, /) -> Floats:
        return np.full(sites.size, self.index)
