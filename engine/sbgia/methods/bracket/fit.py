"""Fit the value function, backward in time, at a charge near the index."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sbgia.compiled import Floats, kernel
from sbgia.methods.bracket.cost import Costs, Effort
from sbgia.methods.bracket.pilot import Pilot, fair_paths
from sbgia.methods.bracket.scout import Outlook
from sbgia.methods.bracket.spline import fit_spline
from sbgia.methods.bracket.successors import successors
from sbgia.methods.bracket.tail import Tail
from sbgia.methods.bracket.value import ValueFit, View
from sbgia.monitor import Monitor
from sbgia.sampling.lattice import LARGEST_GROUP
from sbgia.sampling.streams import Stream

_MOST_SWEEPS = 8
_LONG_PLAY = 8.0


class _Pull(NamedTuple):
    """One pull of a batch of pilot paths."""

    before: View
    #: [path, way]
    chances: Floats
    after: View


class Fitter:
    """Fits on one set of pilot paths."""

    def __init__(
        self,
        tail: Tail,
        costs: Costs,
        outlook: Outlook,
        effort: Effort,
        stream: Stream,
        monitor: Monitor,
    ) -> None:
        self.tail, self.effort, self.stream, self.monitor = tail, effort, stream, monitor
        stride = costs.pilot_stride(outlook.horizon, effort.pilot_paths)
        self.pilot = Pilot(tail, outlook, effort.pilot_paths, stride, stream, monitor)
        self.sweeps, self._outlook, self._costs = 0, outlook, costs
        self._shared = costs.shares_sweep(outlook.horizon, effort)

    def fit_near_index(self, closeness: float) -> tuple[ValueFit, Outlook]:
        """Newton steps on the charge, until the fit's own index is within `closeness` of it."""
        charge, lowest = self._outlook.charge, self.tail.arm.mean()
        for _ in range(_MOST_SWEEPS):
            fit, value, duration = self.sweep(charge)
            charge = max(charge + value / duration, lowest)
            # Where the rule plays long the value falls steeply, so a small step proves little.
            if abs(charge - fit.charge) * max(duration / _LONG_PLAY, 1) <= closeness:
                break
        return fit, self._outlook._replace(charge=charge, duration=duration)

    def sweep(self, charge: float) -> tuple[ValueFit, float, float]:
        """The fit at one charge, with the value and discounted time of playing from the start."""
        fit = ValueFit(self.tail, charge, self._outlook.horizon, [], {})
        induction = _Induction(fit, self.pilot, self.effort)
        for stretch in self.pilot.stretches():
            batches = [
                (time, paths)
                for time, states in stretch.items()
                for paths in self._costs.batches(states.shape[1], self.effort.draws)
            ]
            pull = partial(self._pull, fit, stretch)
            self.monitor.pipeline(pull, induction.add, batches, shared=self._shared)
            stretch.clear()  # before the next is drawn
        self.sweeps += 1
        fit.draws.extend(self._share_draws(induction.surprises))
        return fit, induction.value, induction.duration

    def _pull(self, fit: ValueFit, stretch: dict[int, Floats], batch: tuple[int, slice]) -> _Pull:
        time, paths = batch
        states = np.ascontiguousarray(stretch[time][:, paths])
        stream = self.stream.child(time, paths.start)
        ways = successors(self.tail, states, time, self.effort.draws, stream)
        return _Pull(fit.view(states, time), ways.chances, fit.view(ways.states, time + 1))

    def _share_draws(self, variances: Floats) -> list[int]:
        """More draws at times when the value moves most; stratified error falls as 1/draws."""
        need = np.cbrt(variances * self.tail.arm.discount ** (2 * np.arange(variances.size)))
        shares = np.clip(need / (need.mean() or 1), 1 / 4, 16)
        draws = np.clip(self.effort.draws * 2 ** np.round(np.log2(shares)), 2, LARGEST_GROUP)
        return draws.astype(int).tolist()


class _Induction:
    """Takes the pilot's pulls from the last to the first, and fills in the fit's splines."""

    def __init__(self, fit: ValueFit, pilot: Pilot, effort: Effort) -> None:
        self._fit, self._effort, tail = fit, effort, fit.tail
        self._pilot = pilot.generations
        self._views: list[View] = []
        self._moments: list[Floats] = []
        forever = tail.least(pilot.last_states, fit.horizon - 1, fit.charge) > 0
        self._durations = forever * tail.time_left(fit.horizon)
        #: By time: the mean variance of V̂ after one more pull.
        self.surprises = np.zeros(fit.horizon)
        #: The continuation value and the discounted time at the start, once the last pull is in.
        self.value = self.duration = np.nan

    def add(self, pull: _Pull) -> None:
        time = pull.before.time
        self._views.append(pull.before)
        self._moments.append(_moments(self._fit.value(pull.after), pull.chances))
        if sum(view.rewards.size for view in self._views) < self._pilot[time].shares.size:
            return
        ahead, variances = np.concatenate(self._moments, axis=1)
        self.surprises[time] = variances.sum() / variances.size
        if time:
            rewards = np.concatenate([view.rewards for view in self._views])
            features = np.concatenate([view.features for view in self._views], axis=1)
            self._step_back(View(time, rewards, features), ahead)
        else:
            self._start(float(ahead.mean()))
        self._views, self._moments = [], []

    def _step_back(self, view: View, ahead: Floats) -> None:
        fit, (paths, knots, _) = self._fit, self._effort
        knots = max(knots * ahead.size // paths, min(knots, 12))
        fit.splines[view.time] = fit_spline(view.features, ahead, knots)
        discount = fit.tail.arm.discount
        playing = view.rewards + discount * ahead > fit.charge
        durations = playing * (1 + discount * self._durations)
        now, before = self._pilot[view.time], self._pilot[view.time - 1]
        self._durations = np.zeros(before.shares.size)
        np.add.at(self._durations, now.parents, now.shares * durations)

    def _start(self, ahead: float) -> None:
        tail, arm = self._fit.tail, self._fit.tail.arm
        later = self._durations[: fair_paths(tail, self._durations.size)].mean()
        self.value = arm.mean() - self._fit.charge + arm.discount * ahead
        self.duration = float(1 + arm.discount * later)


@kernel
def _moments(values: Floats, chances: Floats) -> Floats:
    """Each path's mean and variance over its ways."""
    (paths, ways), moments = chances.shape, np.empty((2, len(chances)))
    for path in range(paths):
        mean = square = 0.0
        for way in range(ways):
            value = values[path * ways + way]
            mean += chances[path, way] * value
            square += chances[path, way] * value * value
        moments[0, path], moments[1, path] = mean, max(square - mean * mean, 0.0)
    return moments
