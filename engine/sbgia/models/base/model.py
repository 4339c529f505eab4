"""The interface between an outcome model and every method.

An instance is a belief about one arm, and its fields are the `state` of a request. Methods see it
as a Markov chain with rewards, moved for a whole batch of paths at once:

    class Coin(Model):
        name = "coin"
        heads: float = 1
        tails: float = 1

        def start(self):
            return np.array([self.heads])

        def reward(self, states, time):
            return states[0] / (self.heads + self.tails + time)

        def step(self, states, time, uniforms):
            return states + (uniforms[0] < self.reward(states, time))

`states` is an array [component, path], and `time` counts the pulls made since `start`. Only
`step` may change it. Several threads call a model at once, so it must keep no scratch arrays.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic.alias_generators import to_snake

from sbgia.compiled import Floats
from sbgia.sampling.streams import Stream
from sbgia.validation import Fields


class Walk(NamedTuple):
    """Where a batch of paths went: `states` [step, component, path], `rewards` [step, path]."""

    states: Floats
    rewards: Floats


class Branches(NamedTuple):
    """Every way that one step can go: `states` [component, path, way], `chances` [path, way]."""

    states: Floats
    chances: Floats


class Canonical(NamedTuple):
    """A standard arm that stands for many, so that they share one computation.

    With x the index of `sign` times `model`'s reward, the index that was asked for is
    `shift + stretch * x`.
    """

    model: "Model"
    sign: int
    shift: float
    stretch: float


class Model(Fields):
    """A belief about one arm. `start`, `step` and `reward` are all that a subclass must have."""

    #: What requests call it; by default the class's name, as in `my_model` for `MyModel`.
    name: ClassVar[str]
    #: Part of the cache key: raise it when a change alters results.
    version: ClassVar[int] = 1
    #: A request that runs, without its `model`.
    example: ClassVar[dict[str, Any]] = {"discount": 0.9}
    #: The type of one outcome and of a summary of many; None if the model takes no data.
    Outcome: ClassVar[Any] = None
    Summary: ClassVar[Any] = None
    #: Whether pulls only teach, so that every later reward is expected to equal the present one.
    martingale: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):
            cls.name = to_snake(cls.__name__)

    # The chain

    @abstractmethod
    def start(self) -> Floats:
        """The present state, as a vector."""

    @abstractmethod
    def step(self, states: Floats, time: int, uniforms: Floats) -> Floats:
        """The states after one more pull, drawn from `uniforms` [draw, path] alone."""

    @abstractmethod
    def reward(self, states: Floats, time: int) -> Floats:
        """The expected outcome of the next pull, for each path."""

    def draws(self) -> int:
        """How many uniforms one step takes. The one that matters most should come first."""
        return 1

    def walk(self, states: Floats, time: int, uniforms: Floats) -> Walk:
        """Many steps, from `uniforms` [step, draw, path]. Override it only for speed."""
        steps, _, paths = uniforms.shape
        walk = Walk(np.empty((steps, *states.shape)), np.empty((steps, paths)))
        for step in range(steps):
            walk.states[step] = self.step(states.copy(), time + step, uniforms[step])
            states = walk.states[step]
            walk.rewards[step] = self.reward(states, time + step + 1)
        return walk

    def fan_out(self, states: Floats, time: int, uniforms: Floats) -> Floats:
        """Several steps from each state, side by side. Override it only to share their work."""
        ways = uniforms.shape[1] // states.shape[1]
        return self.step(np.repeat(states, ways, axis=1), time, uniforms)

    def approximations(self) -> dict[str, str]:
        """Warnings by code, if this chain only imitates the model; no interval then covers it."""
        return {}

    def step_seconds(self) -> float:
        """Roughly the CPU time of one step of one path, for budgets and limits on work."""
        return 2e-8

    # What narrows the bracket. Below, the gain of a pull is `sign * reward - charge`.

    def branches(self, states: Floats, time: int) -> Branches | None:
        """All next states with their chances, if they are few enough to sum exactly."""
        return None

    def features(
        self, states: Floats, time: int, sign: int, charge: float, discount: float
    ) -> Floats:
        """What the worth of playing on depends on, as [feature, path].

        The fit is a spline in the first feature, with slopes in the others at each knot.
        """
        if len(states) == 1:
            return states
        return np.vstack([self.reward(states, time), states[:12]])

    def gain_bound(self, states: Floats, time: int, sign: int, charge: float) -> Floats | None:
        """For each path, at least E[max(gain, 0)] of every pull after the next.

        Without it, or a bounded reward, an interval can cover only the truncated index.
        """
        low, high = sorted(sign * end for end in self.reward_range())
        if not math.isfinite(high):
            return None
        if self.martingale and -math.inf < low < charge < high:
            return (sign * self.reward(states, time) - low) * (high - charge) / (high - low)
        return np.full(states.shape[1], max(high - charge, 0.0))

    def lasting_reward(self, states: Floats, time: int, sign: int) -> Floats:
        """For each path, at most E[sign * reward] of every pull after the next."""
        if self.martingale:
            return sign * self.reward(states, time)
        return np.full(states.shape[1], min(sign * end for end in self.reward_range()))

    def has_heavy_tails(self, sign: int) -> bool:
        """Whether gains have infinite variance, so that no sample's error can be trusted."""
        return False

    # Sizes

    def expected_reward(self) -> float:
        """The expected outcome of the very next pull."""
        return float(self.reward(self.start().astype(float)[:, None], 0)[0])

    def reward_range(self, horizon: float = math.inf) -> tuple[float, float]:
        """Bounds that no reward leaves within `horizon` pulls."""
        return -math.inf, math.inf

    def reward_spread(self) -> float:
        """How far the reward may yet move, as a standard deviation."""
        paths = 256
        uniforms = Stream.seeded(0).uniforms(64, self.draws(), paths)
        starts = np.repeat(self.start().astype(float)[:, None], paths, axis=1)
        rewards = self.walk(starts, 0, uniforms).rewards
        return float(np.sqrt(((rewards - self.expected_reward()) ** 2).mean(axis=1).max()))

    def outcome_scale(self) -> float:
        """The unit of default tolerances: one outcome's predictive standard deviation."""
        low, high = self.reward_range()
        return (high - low if math.isfinite(high - low) else self.reward_spread()) or 1.0

    def canonical(self, sign: int) -> Canonical:
        """This arm in standard form. `sign` is 1 to maximise and -1 to minimise."""
        return Canonical(self, sign, 0.0, sign)

    # Data

    @classmethod
    def summarise(cls, outcomes: Sequence[Any]) -> Any:
        """The `Summary` of a list of valid outcomes."""
        raise TypeError(f"{cls.name} takes no observed data")

    def updated(self, summary: Any) -> Self:
        """The belief after the data in `summary`.

        A model whose fields cannot hold a posterior pools the data in a field named `observed`.
        """
        raise TypeError(f"{self.name} takes no observed data")
