"""The index of a gamma belief about the mean of Poisson counts."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use

from sbgia.compiled import Floats
from sbgia.costs import Work
from sbgia.exact.charge import ROUGHNESS, ChargeSearch
from sbgia.exact.gamma_sweep import pull
from sbgia.exact.horizon import Horizon, bonus_bound
from sbgia.exact.lines import LIKELY_SHARE, both_ways, chords, fan, tangents
from sbgia.exact.normal import NormalSolver
from sbgia.exact.perfect_information import gamma_gain
from sbgia.exact.solver import EPSILON, STATE_ROUNDING, Enclosure, Solver, first_accuracy
from sbgia.monitor import Monitor

# How far the bounds part, over the bonus, times the square of the number of pairs.
_GRID_ERROR = 1.5
_LEAST_PAIRS = 8
_MOST_PAIRS = 3000
# Past these the totals do not fit in memory, or in a float, and only bounds without a sweep remain.
_MOST_OUTCOMES = 8_000_000
_LARGEST_SHAPE = 1e14
# Past this the belief's skewness is under 0.002. Below it, only a rate under 0.003 stops a sweep.
_NORMAL_SHAPE = 1e6


@dataclass(frozen=True)
class GammaSolver(Solver):
    """Gamma(shape, rate), for `sign` times the count."""

    shape: float
    rate: float
    sign: int
    pulls: Horizon

    def finest(self) -> float:
        return _GRID_ERROR * self._bonus_size() / _MOST_PAIRS**2

    def preferred(self) -> float:
        return 0.01 * self._bonus_size()

    def work(self, accuracy: float) -> float:
        if self._can_sweep():
            rough = self._sweep_work(ROUGHNESS * accuracy)
            return 3 * self._sweep_work(accuracy) + 12 * rough
        if self.shape > _NORMAL_SHAPE:
            normal, accuracy = self._normal_limit()
            return normal.work(accuracy)
        return Work.GAMMA_SETUP

    def enclose(self, accuracy: float, monitor: Monitor) -> Enclosure:
        mean, length = self.shape / self.rate, self.pulls.discounted_length()
        lower = estimate = self.sign * mean
        upper = lower + bonus_bound(length, self._spread())
        upper = upper if self.sign > 0 else min(upper, 0.0)
        rounding = STATE_ROUNDING
        if upper - lower > rounding * mean and self._can_sweep():
            rough = _Sweep(self, self._sizes(ROUGHNESS * accuracy), monitor)
            sweep = _Sweep(self, self._sizes(accuracy), monitor)
            search = ChargeSearch(length, accuracy, LIKELY_SHARE, monitor)
            lower, estimate, upper = search.between(lower, upper, rough, sweep)
            # A pair's line magnifies the rounding of its two values.
            rounding += 16 * EPSILON * min(length, sweep.sizes.size) * self.width(mean, 1)
        elif upper - lower > rounding * mean:
            estimate = min(self._limiting_index(lower, upper, monitor), upper)
        slack = rounding * max(mean, upper)
        return Enclosure(*np.array([[lower - slack], [estimate], [upper + slack]]))

    def width(self, mean: float, time: int) -> float:
        """The span of totals over which the value function bends, near this mean."""
        learning = min(self.pulls.discounted_length(time), 2 * (self.rate + time))
        return 1 + math.sqrt(max(mean, 0) * (1 + learning))

    def _limiting_index(self, lower: float, upper: float, monitor: Monitor) -> float:
        """Without a sweep: either counts are all but normal, or one of them reveals the mean."""
        if self.shape > _NORMAL_SHAPE:
            normal, accuracy = self._normal_limit()
            bonus = normal.enclose(accuracy, monitor).estimate.item()
            return lower + bonus * math.sqrt(self.shape / self.rate)

        def value(charge: float) -> float:
            gain = gamma_gain(np.array(self.shape), self.rate, self.sign, charge).item()
            return lower - charge + (self.pulls.discounted_length() - 1) * gain

        if value(upper) >= 0:
            return upper
        return scipy.optimize.brentq(value, lower, upper, xtol=EPSILON * abs(lower), disp=False)

    def _normal_limit(self) -> tuple[NormalSolver, float]:
        """The solver for normal outcomes of the same variance, and the accuracy to ask of it."""
        normal = NormalSolver(self.rate, self.pulls)
        return normal, first_accuracy(normal, normal.preferred())

    def _spread(self) -> float:
        return math.sqrt(self.shape) / self.rate

    def _bonus_size(self) -> float:
        length = self.pulls.discounted_length()
        return self._spread() * math.sqrt(min(length / (self.rate + 1), math.log(1 + length)))

    def _can_sweep(self) -> bool:
        return self.shape < _LARGEST_SHAPE and _outcomes(self.shape, self.rate) < _MOST_OUTCOMES

    def _sizes(self, accuracy: float) -> Floats:
        """The number of pairs at each time up to the horizon: fewer where errors matter less."""
        times = np.arange(self.pulls.horizon(self.rate, self._spread(), accuracy / 16))
        learnt = self.rate / (self.rate + times)
        shares = (
            self.pulls.discount**times * learnt**0.5 * (self.rate + 1) / (self.rate + 1 + times)
        )
        first = math.sqrt(_GRID_ERROR * self._bonus_size() / accuracy)
        sizes: Floats = np.clip(np.ceil(first * shares ** (1 / 3)), _LEAST_PAIRS, _MOST_PAIRS)
        return sizes

    def _sweep_work(self, accuracy: float) -> float:
        sizes, mean = self._sizes(accuracy), self.shape / self.rate + self._spread()
        nodes = 2 * np.minimum(sizes, 2 * np.sqrt(sizes * self.width(mean, 0)))
        rows = Work.GAMMA_ROW + Work.GAMMA_OUTCOME * nodes * (30 + 20 * math.sqrt(mean))
        return float(rows.sum()) + Work.GAMMA_OUTCOME * _outcomes(self.shape, self.rate)


def _outcomes(shape: float, rate: float) -> float:
    """Room for every outcome that is not negligible, on both sides of the likeliest."""
    return 24 * math.sqrt(shape * (rate + 1)) / rate + 160 * (1 + 1 / rate)


class _Sweep:
    """One pass from the horizon to the present. It bounds the continuation value, at any charge."""

    def __init__(self, solver: GammaSolver, sizes: Floats, monitor: Monitor) -> None:
        self.solver, self.sizes, self.monitor = solver, sizes, monitor
        self._room = np.empty(0)

    def __call__(self, charge: float) -> tuple[float, float]:
        arm, horizon = self.solver, self.sizes.size
        later, boundary = self._last_lines(horizon, charge), arm.sign * charge
        for time in range(horizon - 1, 0, -1):
            self.monitor.check()
            rate, nodes = arm.rate + time, self._nodes(boundary, time, int(self.sizes[time]))
            low, high = self._pull(later, nodes, time, charge)
            nodes = nodes[-low.size :]
            later = (
                tangents(nodes[::2].copy(), low[::2].copy(), low[1::2] - low[::2]),
                chords(nodes, high, arm.pulls.discounted_length(time) / rate),
            )
            # Where even the extreme total gives no root, the next nodes may stay where these are.
            if low[0] < 0 < low[-1]:
                boundary = (arm.shape + arm.sign * float(np.interp(0, low, nodes))) / rate
        lower, upper = self._pull(later, np.zeros(1), 0, charge)[:, 0]
        return float(lower), float(upper)

    def _pull(
        self, later: tuple[Floats, Floats], nodes: Floats, time: int, charge: float
    ) -> Floats:
        arm = self.solver
        needed = _outcomes(arm.shape + max(-nodes[0], nodes[-1]), arm.rate + time)
        if needed > self._room.size:
            self._room = np.empty(int(1.25 * needed))
        belief = float(arm.shape), float(arm.rate + time), float(arm.sign)
        return pull(later, nodes, belief, (float(charge), float(arm.pulls.discount)), self._room)

    def _nodes(self, mean: float, time: int, size: int) -> Floats:
        """Pairs of whole totals, times the sign, that fan out from where the belief has `mean`."""
        arm = self.solver
        centre = max(mean * (arm.rate + time) - arm.shape, 0)
        totals = np.maximum(centre + arm.width(mean, time) * both_ways(fan(size)), 0)
        evens = 2 * np.unique(totals // 2)
        return np.ascontiguousarray(arm.sign * (evens[:, None] + [0, 1]).ravel()[:: arm.sign])

    def _last_lines(self, time: int, charge: float) -> tuple[Floats, Floats]:
        """The value of never learning again, and of knowing everything."""
        arm = self.solver
        rate, length = arm.rate + time, arm.pulls.discounted_length(time)
        nodes = self._nodes(arm.sign * charge, time, 512)
        known = length * gamma_gain(arm.shape + arm.sign * nodes, rate, arm.sign, charge)
        never = length * (arm.sign * arm.shape / rate - charge)
        below = tangents(np.zeros(1), np.array([never]), np.array([length / rate]))
        return below, chords(nodes, known, length / rate)
