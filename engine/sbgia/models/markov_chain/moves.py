"""What the sampling methods need of a chain, each part made when it is first asked for."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sbgia.caching import cached_property
from sbgia.compiled import Floats, Integers, kernel

_MOST_WAYS = 64
_OUTLOOK_PRODUCTS = 3 * 10**7


class Moves:
    """The moves out of each state. Targets are in the order of their rewards."""

    def __init__(self, chances: Floats, rewards: Floats) -> None:
        self.rewards = rewards
        self._order = np.argsort(rewards, kind="stable")
        self.chances = chances
        self.outlook = lru_cache(maxsize=8)(self._outlook)

    def draw(self, states: Integers, uniforms: Floats) -> Integers:
        """The next states, by inversion."""
        return self._order[_invert(self._cumulative, states, uniforms)]

    @cached_property
    def ways(self) -> tuple[Floats, Floats] | None:
        """Targets and their chances as [state, way], unless some state has too many."""
        width = np.count_nonzero(self.chances, axis=1).max()
        if width > _MOST_WAYS:
            return None
        targets = np.argsort(self.chances == 0, axis=1, kind="stable")[:, :width]
        return targets.astype(float), np.take_along_axis(self.chances, targets, axis=1)

    @cached_property
    def reach(self) -> dict[int, Floats]:
        """By sign, the most that sign times the reward can ever be from each state."""
        arrivals = np.ascontiguousarray(self.chances.T > 0)
        return {
            sign: sign * self.rewards[_first_reached(arrivals, self._order[::-sign].copy())]
            for sign in (1, -1)
        }

    def _outlook(self, sign: int, charge: float, discount: float) -> Floats:
        """Roughly what play is worth after one more pull, from each state."""
        gains, ahead = sign * self.rewards - charge, np.zeros(self.rewards.size)
        for _ in range(min(_OUTLOOK_PRODUCTS // self._sparse.nnz, 1000)):
            ahead = self._sparse @ np.maximum(gains + discount * ahead, 0)
        return ahead

    @cached_property
    def _sparse(self) -> csr_array:
        return csr_array(self.chances)

    @cached_property
    def _cumulative(self) -> Floats:
        totals = np.cumsum(self.chances.take(self._order, axis=1), axis=1)
        return totals / totals[:, -1:]


@kernel
def _invert(cumulative: Floats, states: Integers, uniforms: Floats) -> Integers:
    """For each path, the first column of its state's row that is above its uniform."""
    columns, span = np.zeros(states.size, dtype=np.int64), cumulative.shape[1]
    while span > 1:
        half = span // 2
        for path in range(states.size):
            passed = cumulative[states[path], columns[path] + half - 1] <= uniforms[path]
            columns[path] += half * passed
        span -= half
    return columns


@kernel
def _first_reached(arrivals: NDArray[np.bool], order: Integers) -> Integers:
    """For each state, the earliest in `order` that it is or can lead to."""
    first = np.full(order.size, -1)
    for goal in order:
        if first[goal] >= 0:
            continue
        first[goal], waiting = goal, [goal]
        while waiting:
            target = waiting.pop()
            for state in range(order.size):
                if arrivals[target, state] and first[state] < 0:
                    first[state] = goal
                    waiting.append(state)
    return first
