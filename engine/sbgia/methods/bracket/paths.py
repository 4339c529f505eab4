"""Both bounds along fresh paths.

With M the martingale of the fitted value and G_t the discounted gain of the first t pulls, the
continuation value at a charge is at most E[max_t (G_t − M_t)], the dual bound, and at least
E[G_τ − M_τ] for the fitted rule τ, the primal bound. A path may end at any stopping time, with the
tail's bounds for what follows.

Most paths end early. So all of them go through one stage of pulls at a time, and those that are
left are then put into new batches, which stay large.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sbgia.compiled import Floats, Integers, kernel
from sbgia.costs import Work
from sbgia.methods.bracket.cost import Costs
from sbgia.methods.bracket.rare_jumps import RareJumps
from sbgia.methods.bracket.successors import successors
from sbgia.methods.bracket.value import ValueFit
from sbgia.monitor import Monitor
from sbgia.sampling.streams import Stream

# The rows of the book, an array of running sums with a column for each path.
# From `_BEST` on there is one for each charge of the upper bound.
_REWARD, _TOTAL, _PLAYING, _RULE_GAIN, _RULE_TIME, _BEST = range(6)
# The place, among those charges, of the second one above the fit's charge.
_ABOVE = 4


class PathBounds(NamedTuple):
    """One figure for each path."""

    #: max_t (G_t − M_t), as [charge, path].
    upper: Floats
    #: The rule's G − M at the fit's charge, and its discounted time.
    gain: Floats
    duration: Floats
    jumps: RareJumps
    #: The estimated CPU time that they took.
    seconds: float


class _Paths(NamedTuple):
    book: Floats
    states: Floats

    def only(self, chosen: Integers) -> "_Paths":
        return _Paths(self.book.take(chosen, axis=1), self.states.take(chosen, axis=1))


class _Leg(NamedTuple):
    """A batch after one stage."""

    going: _Paths
    ended_book: Floats
    jumps: RareJumps


class Sampler(NamedTuple):
    """Samples the upper bound at `charges`, in rising order, and the lower bound."""

    fit: ValueFit
    charges: Floats
    #: A path ends once its tail's bounds are this close.
    negligible: float
    costs: Costs
    monitor: Monitor

    def sample(self, count: int, stream: Stream) -> PathBounds:
        paths, ended, jumps, seconds = self._start(count), [], RareJumps(), 0.0
        for times in _stages(self.fit.horizon):
            draws = self.fit.draws[times.start : times.stop]
            batches = self.costs.batches(count, max(draws))
            seconds += count * sum(map(self.costs.pull, draws))
            seconds += len(batches) * len(times) * Work.BRACKET_BATCH
            legs = self.monitor.map(partial(self._leg, paths, times, jumps, stream), batches)
            for leg in legs:
                ended.append(leg.ended_book)
                jumps.merge(leg.jumps)
            paths = _Paths(*map(np.hstack, zip(*(leg.going for leg in legs), strict=True)))
            if not (count := paths.book.shape[1]):
                break
        book = np.hstack(ended)
        return PathBounds(book[_BEST:], book[_RULE_GAIN], book[_RULE_TIME], jumps, seconds)

    def _start(self, count: int) -> _Paths:
        arm, book = self.fit.tail.arm, np.zeros((_BEST + self.charges.size, count))
        book[_REWARD], book[_PLAYING], book[_BEST:] = arm.mean(), 1, -np.inf
        return _Paths(book, arm.starts(count))

    def _leg(
        self, paths: _Paths, times: range, met: RareJumps, stream: Stream, batch: slice
    ) -> _Leg:
        book, states = (part[:, batch].copy() for part in paths)
        jumps = met.for_later_pulls()
        for time in times:
            self.monitor.check()
            states = self._pull(book, states, time, jumps, stream.child(batch.start, time))
        paths = _Paths(book, states)
        hopeless, settled = self._may_end(paths, times.stop)
        closed = self._close(paths.only(np.flatnonzero(settled)), times.stop)
        going = paths.only(np.flatnonzero(~(hopeless | settled)))
        return _Leg(going, np.hstack([book[:, hopeless], closed]), jumps)

    def _pull(
        self, book: Floats, states: Floats, time: int, jumps: RareJumps, stream: Stream
    ) -> Floats:
        fit, arm = self.fit, self.fit.tail.arm
        ways = successors(fit.tail, states, time, fit.draws[time], stream)
        view, chosen = fit.view(ways.states, time + 1), ways.choose(stream)
        values, played = fit.value(view), arm.discounted_time(time + 1)
        jumps.note(fit, view, ways, values, chosen, book[_PLAYING])
        terms = float(fit.charge), float(arm.discount**time), float(arm.discount)
        _add_pull(book, view.rewards, values, ways.chances, chosen, terms)
        _offer_stop(book, values, chosen, played, (fit.charge - self.charges) * played)
        return ways.take(chosen)

    def _upper_if_ended(self, book: Floats, time: int, most: Floats, charge: float) -> Floats:
        arm = self.fit.tail.arm
        rebate = (self.fit.charge - charge) * arm.discounted_time(time)
        return book[_TOTAL] + rebate + arm.discount**time * most

    def _may_end(self, paths: _Paths, time: int) -> tuple[Integers, Integers]:
        """Masks of paths whose future cannot matter, and of those whose future is all but known.

        A path is hopeless if playing on cannot raise its maximum. The lowest charge favours playing
        on the most, so it is enough to look there.
        """
        (book, states), tail, lowest = paths, self.fit.tail, self.charges[0]
        at_horizon = np.full(book.shape[1], time == self.fit.horizon)
        if not tail.is_bounded:
            return np.zeros_like(at_horizon), at_horizon
        most, weight = tail.most(states, time, lowest), tail.arm.discount**time
        hopeless = self._upper_if_ended(book, time, most, lowest) <= book[_BEST]
        hopeless &= book[_PLAYING] == 0
        known = ~hopeless & (weight * (most - tail.least(states, time, lowest)) <= self.negligible)
        if known.any():  # it must be known a little above the index too
            higher = self.charges[_ABOVE]
            known[known] = (
                weight * tail.gap(states.compress(known, axis=1), time, higher) <= self.negligible
            )
        return hopeless, ~hopeless & (at_horizon | known)

    def _close(self, paths: _Paths, time: int) -> Floats:
        """Their book, with the tail added to both bounds."""
        (book, states), tail = paths, self.fit.tail
        if not states.shape[1]:
            return book
        for best, charge in zip(book[_BEST:], self.charges, strict=True):
            most = tail.most(states, time, charge)
            np.maximum(best, self._upper_if_ended(book, time, most, charge), out=best)
        weight = tail.arm.discount**time
        least = book[_PLAYING] * tail.least(states, time, self.fit.charge)
        book[_RULE_GAIN] += weight * least
        book[_RULE_TIME] += weight * tail.time_left(time) * (least > 0)
        return book


def _stages(horizon: int) -> Iterator[range]:
    """Runs of pulls that lengthen as paths end more seldom."""
    start, stop = 0, 2
    while start < horizon:
        yield range(start, min(stop, horizon))
        start, stop = stop, stop + 1 + stop // 4


@kernel
def _add_pull(
    book: Floats,
    rewards: Floats,
    values: Floats,
    chances: Floats,
    chosen: Integers,
    terms: tuple[float, float, float],
) -> None:
    """Add one pull to G − M. M moves by the new state's value less its expectation."""
    (paths, ways), (charge, weight, discount) = chances.shape, terms
    for path in range(paths):
        surprise = values[chosen[path]]
        for way in range(ways):
            surprise -= chances[path, way] * values[path * ways + way]
        book[_TOTAL, path] += weight * (book[_REWARD, path] - charge - discount * surprise)
        book[_REWARD, path] = rewards[chosen[path]]


@kernel
def _offer_stop(
    book: Floats, values: Floats, chosen: Integers, played: float, rebates: Floats
) -> None:
    """Update the dual bound's maximum at every charge, and stop the fitted rule where V̂ is 0."""
    total = book[_TOTAL]
    for charge in range(rebates.size):
        best, rebate = book[_BEST + charge], rebates[charge]
        for path in range(total.size):
            best[path] = max(best[path], total[path] + rebate) + 0.0  # see `kernel`
    for path in range(total.size):
        if book[_PLAYING, path]:
            book[_RULE_GAIN, path], book[_RULE_TIME, path] = total[path], played
            book[_PLAYING, path] = values[chosen[path]] > 0
