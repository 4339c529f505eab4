"""Optimal stopping of any bounded process, by the expansion alone (Theorems 1 and 2)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from sbgia.compiled import Floats
from sbgia.errors import InputError
from sbgia.methods.expansion import Expansion, Parents
from sbgia.monitor import Monitor
from sbgia.sampling.streams import DEFAULT_SEED, Stream
from sbgia.validation import Fields, Seed, whole

Step = Callable[[Floats, int, Floats], Floats]
Cost = Callable[[Floats, int], Floats]


class StoppingValue(NamedTuple):
    """The sum of the expansion's first terms, and its sampling error."""

    value: float
    standard_error: float


class _Sizes(Fields):
    horizon: Annotated[int, *whole(1, 10**5)]
    levels: Annotated[int, *whole(1, 100)]
    inner_paths: Annotated[int, *whole(1, 10**9)]
    paths: Annotated[int, *whole(2, 10**12)]
    draws: Annotated[int, *whole(1, 10**4)]
    seed: Seed


@dataclass(frozen=True)
class _Process:
    step: Step
    cost: Cost
    sizes: _Sizes

    def paths(self, states: Floats, time: int, stream: Stream) -> "_Paths":
        steps, count = self.sizes.horizon - time, states.shape[1]
        history, costs = np.empty((len(states), steps, count)), np.zeros((2, steps, count))
        for row, uniforms in enumerate(stream.uniforms(steps, self.sizes.draws, count)):
            states = self.step(states.copy(), time + row, uniforms)
            history[:, row] = states
            costs[0, row] = self.cost(states, time + row + 1)
        if not np.isfinite(costs).all():
            raise InputError.at("/cost", "must give finite numbers")
        return _Paths(self, time, history, costs)


@dataclass(frozen=True)
class _Paths:
    process: _Process
    time: int
    history: Floats
    values: Floats

    @property
    def count(self) -> int:
        return self.values.shape[2]

    def costs(self) -> Floats:
        return self.values

    def minimum(self, past: Floats) -> Floats:
        return np.minimum(past, self.values.min(axis=1))  # all slopes are 0

    def branch(self, parents: Parents, stream: Stream) -> "_Paths":
        return self.process.paths(parents.pick(self.history), self.time + parents.row + 1, stream)


def stopping_value(
    start: Sequence[float],
    step: Step,
    cost: Cost,
    *,
    horizon: int,
    levels: int = 1,
    inner_paths: int = 1,
    paths: int = 10_000,
    draws: int = 1,
    seed: int = DEFAULT_SEED,
) -> StoppingValue:
    """Approximate the least E[cost] over rules that stop at a time from 1 to `horizon`.

    `step(states, time, uniforms)` moves states [component, path] on from `time`, with uniforms
    [draw, path], and `cost(states, time)` is what stopping there costs. As `inner_paths` grows,
    the value comes to lie below the optimum by at most (range of the cost) / (`levels` + 1).
    """
    sizes = _Sizes(
        horizon=horizon, levels=levels, inner_paths=inner_paths, paths=paths, draws=draws, seed=seed
    )
    process, monitor = _Process(step, cost, sizes), Monitor()
    origin = np.asarray(start, dtype=float).reshape(-1, 1)
    batch = max(1, 2**18 // (sizes.horizon * (origin.size + sizes.draws)))
    expansion = Expansion(sizes.levels, sizes.inner_paths, batch, monitor)

    def moments(first: int) -> tuple[int, float, float]:
        stream = Stream.seeded(sizes.seed).from_path(first)
        states = np.repeat(origin, min(batch, sizes.paths - first), axis=1)
        values = expansion.sample(process.paths(states, 0, stream), stream)[0]
        return values.size, values.mean(), values.var()

    counts, means, variances = np.array(monitor.map(moments, range(0, sizes.paths, batch))).T
    mean = np.average(means, weights=counts)
    variance = np.average(variances + (means - mean) ** 2, weights=counts)
    return StoppingValue(float(mean), math.sqrt(variance / (sizes.paths - 1)))
