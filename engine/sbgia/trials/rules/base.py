"""What all rules share: blocks, a balanced burn-in, and a floor."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from sbgia.compiled import Floats, Integers
from sbgia.costs import Timing
from sbgia.errors import InputError
from sbgia.trials.rules.beliefs import AllocationContext, Beliefs
from sbgia.validation import Fields, between, whole

_NUMBERS_AT_ONCE = 2**18

Samples = Annotated[
    Annotated[int, *whole(1, 10**6)] | None,
    Field(description="Draws behind a sampled probability; by default fewer in a simulation."),
]


class Workload(NamedTuple):
    """What one trial's probabilities take, besides the indices of its present beliefs."""

    #: Random draws, or arithmetic that is as dear.
    operations: float = 0
    posteriors: int = 0
    imagined_indices: int = 0


class Rule(Fields):
    """A way to turn beliefs into the next patients' probabilities."""

    uses_outcomes: ClassVar[bool] = True
    uses_indices: ClassVar[bool] = False
    #: Whether its probabilities depend on the number enrolled.
    counts_patients: ClassVar[bool] = False

    name: str
    block: Annotated[int, *whole(1, 10**6)] = Field(1, description="Patients between updates.")
    burn_in: Annotated[int, *whole(0, 10**6)] = Field(
        0, description="Patients in all who come first, in balanced random order."
    )
    floor: Annotated[float, *between(0, 0.5)] = Field(
        0.0, description="The least probability of an open arm."
    )

    @abstractmethod
    def probabilities(self, beliefs: Beliefs, context: AllocationContext) -> Floats:
        """Probabilities [arm, trial] before `constrain`. If sampled, they are unbiased."""

    def sample_count(self, default: int, block: int, binary: bool) -> int:
        """Draws for each trial: the rule's own setting or else `default`, and 0 if it is exact."""
        return 0

    def work(self, arms: int, block: int, samples: int) -> Workload:
        return Workload()

    def seconds(self, arms: int, block: int, samples: int) -> float:
        """The estimated CPU time of the operations in `work`."""
        return self.work(arms, block, samples).operations * Timing.OPERATION

    def is_adaptive(self, arms: int) -> bool:
        """Whether outcomes can change the probabilities of that many open arms."""
        return self.uses_outcomes and arms > 1 and self.floor * arms < 1 - 1e-12

    def is_greedy(self) -> bool:
        """Whether the present indices alone decide."""
        return False

    def can_be_certain(self, arms: int) -> bool:
        """Whether an arm can get probability 1, which a recruiter could foresee."""
        return arms == 1 or not self.floor

    def fixed_arm(self, control: int | None) -> int | None:
        """The arm whose share neither data nor the floor can change."""
        return None

    def needs(self) -> set[str]:
        """The design's optional fields without which the rule cannot be followed."""
        return set()

    def resolved(self, arms: int, control: int | None, patients: int | None) -> Self:
        """The rule for this many open arms, or an `InputError` if it cannot be followed."""
        if self.floor * arms > 1 + 1e-12:
            raise InputError.at("/floor", f"must be at most {1 / arms:.4g} with {arms} open arms")
        if patients and self.burn_in > patients:
            raise InputError.at("/burn_in", f"must be at most the {patients:,} patients")
        return self

    def is_unresolved(self, probabilities: Floats, samples: int) -> bool:
        """Whether `probabilities` from that many draws are too coarse for `constrain`."""
        return False

    def constrain(self, probabilities: Floats, control: int | None) -> Floats:
        """Raise low arms to the floor and rescale the rest, until none is below it."""
        if not self.floor or not (probabilities < self.floor).any():
            return probabilities
        pinned, floored = np.zeros(probabilities.shape, dtype=bool), probabilities
        if (fixed := self.fixed_arm(control)) is not None:
            pinned[fixed] = True
        while (low := ~pinned & (floored < self.floor)).any():
            pinned |= low
            held, free = np.where(low, self.floor, floored) * pinned, probabilities * ~pinned
            total = free.sum(axis=0)
            floored = held + free * (1 - held.sum(axis=0)) / np.where(total > 0, total, 1)
        return floored


def burn_in_probabilities(counts: Integers, left: int) -> Floats:
    """As if drawn from a shuffled list that levels `counts` [arm, trial] in `left` patients."""
    # The level that the emptiest arms reach; one that is already above it takes no part.
    filled = np.cumsum(np.sort(counts, axis=0), axis=0) + left
    level = (filled // np.arange(1, len(counts) + 1)[:, None]).min(axis=0)
    short, may_get_spare = np.maximum(level - counts, 0), counts <= level
    spare = np.maximum(left - short.sum(axis=0), 0)
    places = short + may_get_spare * spare / may_get_spare.sum(axis=0)
    return places / places.sum(axis=0)


def in_slices(
    rule: Callable[[Beliefs], Floats], beliefs: Beliefs, context: AllocationContext, numbers: int
) -> Floats:
    """Apply `rule` to a few trials at a time, if each needs that many `numbers` in memory."""
    size, parts = max(1, _NUMBERS_AT_ONCE // numbers), []
    for first in range(0, beliefs.sites.size, size):
        context.monitor.check()
        parts.append(rule(beliefs.of_trials(slice(first, first + size))))
    return np.concatenate(parts, axis=1)
