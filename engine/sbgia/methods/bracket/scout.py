"""A first look along a few paths: roughly where the index lies, and how long paths must be."""

import math
from typing import NamedTuple

import numpy as np

from sbgia.compiled import Floats
from sbgia.errors import InputError
from sbgia.methods.bracket.tail import Tail
from sbgia.monitor import Monitor
from sbgia.sampling.streams import Stream

_PATHS = 256
# Foresight overstates the index's distance from the mean by about a fifth.
_WITHOUT_FORESIGHT = 0.85


class Outlook(NamedTuple):
    """A guess at the index, the discounted time played there, and the horizon."""

    charge: float
    duration: float
    horizon: int
    #: The most that the tail's bounds leave open on any path that gets there, discounted to now.
    slack: float


def scout(
    tail: Tail, allowed_error: float, horizons: range, stream: Stream, monitor: Monitor
) -> Outlook:
    """Lengthen paths, within `horizons`, until their end moves the index by `allowed_error`."""
    arm, model = tail.arm, tail.arm.model
    states, stream = arm.starts(_PATHS), stream.child("scout", group=_PATHS)
    mean = charge = arm.mean()
    rewards, scale = [np.full(_PATHS, mean)], model.outcome_scale()
    time = 0
    while True:
        horizon = min(max(horizons[0], time + 1 + time // 4), horizons[-1])
        for uniforms in (
            stream.uniforms(1, model.draws(), _PATHS, t) for t in range(time, horizon)
        ):
            monitor.check()
            walk = model.walk(states, time, uniforms)
            states, time = walk.states[-1], time + 1
            rewards.append(arm.sign * walk.rewards[-1])
        charge, duration = _with_foresight(tail, np.array(rewards[:-1]), states, charge)
        guess = mean + _WITHOUT_FORESIGHT * (charge - mean)
        if not math.isfinite(guess):
            raise InputError.at("/state", "the model's rewards are not finite from this state")
        # The tail's bounds may meet at one charge, and yet be far apart at a slightly higher one.
        near = guess, charge, 2 * charge - guess
        gaps = arm.discount**time * np.array([tail.gap(states, time, each) for each in near])
        unknown = gaps.mean(axis=1).max()
        if not tail.is_bounded:
            unknown = arm.discount**time * scale * tail.time_left(time)
        if time == horizons[-1] or unknown <= allowed_error * duration:
            return Outlook(guess, duration, time, float(gaps.max()))


def _with_foresight(
    tail: Tail, rewards: Floats, last: Floats, charge: float
) -> tuple[float, float]:
    """Newton steps toward the fair charge when each path is stopped at its best time."""
    horizon, paths = rewards.shape
    weights = tail.arm.discount ** np.arange(horizon + 1)
    times = np.cumsum(weights[:-1])
    for _ in range(3):
        gains = np.cumsum(weights[:-1, None] * (rewards - charge), axis=0)
        beyond = weights[-1] * tail.least(last, horizon, charge)
        gains[-1] += beyond
        stop = gains.argmax(axis=0)
        forever = (stop == horizon - 1) & (beyond > 0)
        duration = float(np.mean(times[stop] + forever * weights[-1] * tail.time_left(horizon)))
        charge += float(gains[stop, np.arange(paths)].mean()) / duration
    return charge, duration
