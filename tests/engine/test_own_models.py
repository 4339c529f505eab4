"""A user's own model: passed directly, and examined by check_model."""

import numpy as np
import pytest
from scipy.stats import lognorm, uniform

import sbgia
from examples.job_scheduling.sbgia_job_scheduling import Job
from sbgia.models.base import checks


class Coin(sbgia.Model):
    martingale = True
    heads: float = 1
    tails: float = 1

    def start(self):
        return np.array([self.heads])

    def reward(self, states, time):
        return states[0] / (self.heads + self.tails + time)

    def step(self, states, time, uniforms):
        states += uniforms[0] < self.reward(states, time)  # in place is allowed
        return states

    def reward_range(self, horizon=None):
        return 0, 1


def coin_with(**members):
    return type(Coin)("Broken", (Coin,), {"__module__": __name__, **members})


@pytest.mark.parametrize("age", [0, 3, 20])
def test_the_example_has_the_closed_form_index_of_a_job(age):
    """The only choice is for how many slots to go on (Gittins, 1979)."""
    unfinished = lognorm(0.5, scale=6).sf(age + np.arange(200))
    weights = 0.9 ** np.arange(199)
    rates = np.cumsum(weights * -np.diff(unfinished)) / np.cumsum(weights * unfinished[:-1])
    job = Job(value=100, median=6, spread=0.5, age=age)
    result = sbgia.index(job, discount=0.9, confidence=0.999)
    assert result.interval.lower <= 100 * rates.max() <= result.interval.upper
    assert result.converged
    assert result.interval.covers == "gittins_index"


def test_a_plain_numpy_class_gets_the_index_of_its_built_in_twin():
    result = sbgia.index(Coin(heads=2, tails=3), discount=0.9, confidence=0.999)
    assert result.interval.lower <= 0.51632033 <= result.interval.upper  # R package gittins
    assert result.converged
    limit = sbgia.index(Coin(heads=1, tails=6), discount=0.8, method="sbgia", tolerance=0.001)
    assert limit.index == pytest.approx(0.191, abs=0.003)  # the paper's table


@pytest.mark.parametrize("model", [Coin, Job, Coin(heads=0.2, tails=9)])
def test_sound_models_pass(model):
    assert sbgia.check_model(model) is None


def uneven_branches(self, states, time):
    return states[..., None] + [0, 1], np.tile([0.9, 0.1], (states.shape[1], 1))


def slow_step(self, states, time, uniforms):
    """Each path on its own, by a frozen distribution's inverse."""
    pairs = zip(uniforms[0], self.reward(states, time), strict=True)
    return states + np.array([FLAT.ppf(draw) < mean for draw, mean in pairs])


def same(self, data):
    return self


class Heads(sbgia.Fields):
    heads: int


FLAT, TAKES_DATA = uniform(), {"Outcome": int, "Summary": Heads}


def test_a_slow_step_passes_once_it_says_so():
    members = {"step": slow_step, "step_seconds": lambda self: 1e-3}
    assert not list(checks._speed(coin_with(**members)()))


@pytest.mark.parametrize(
    ("members", "member", "words"),
    [
        ({"name": "My coin"}, "name", "lower-case"),
        ({"example": {"state": {"head": 2}}}, "example/state/head", 'did you mean "heads"'),
        ({"start": lambda self: [1.0]}, "start", "NumPy array, not list"),
        ({"step": lambda self, s, t, u: s[0]}, "step", "[component, path]"),
        ({"step": lambda self, s, t, u: s + u[1]}, "step", "raised IndexError"),
        ({"step": lambda self, s, t, u: s + np.random.rand()}, "step", "randomness"),
        ({"step": lambda self, s, t, u: s + u.mean()}, "step", "without regard to the others"),
        ({"step": lambda self, s, t, u: s * np.nan}, "step", "NaN"),
        ({"reward_range": lambda self, horizon=None: (0, 0.6)}, "reward_range", "ran from"),
        ({"step": lambda self, s, t, u: s + (u < 0.8)}, "martingale", "drifts"),
        ({"gain_bound": lambda self, s, *_: s[0] * 0}, "gain_bound", "below sampled gains"),
        ({"lasting_reward": lambda self, s, *_: s[0]}, "lasting_reward", "above sampled"),
        ({"features": lambda self, s, *_: s.__imul__(2)}, "features", "must not change"),
        ({"branches": uneven_branches}, "branches", "another mean reward"),
        (TAKES_DATA, "summarise", "must both be defined"),
        (TAKES_DATA | {"updated": same, "summarise": same}, "summarise", "@classmethod"),
        ({"step": slow_step}, "step", "have `step_seconds` return"),
        ({"canonical": lambda self, sign: (self, 1, 0, sign)}, "canonical", "sign -1"),
    ],
)
def test_check_model_names_the_fault(members, member, words):
    with pytest.raises(sbgia.InputError) as caught:
        sbgia.check_model(coin_with(**members))
    assert words in dict(caught.value.problems)[f"/{member}"]


def test_check_model_names_missing_methods():
    class Empty(sbgia.Model):
        pass

    with pytest.raises(sbgia.InputError, match="reward: is missing; start: is missing"):
        sbgia.check_model(Empty)


def test_a_faulty_model_gets_no_index():
    cheat = coin_with(step=lambda self, s, t, u: s + (np.random.rand(s.shape[1]) < 0.5))
    with pytest.raises(sbgia.InputError, match="step: must take all its randomness"):
        sbgia.index(cheat(), discount=0.9)
