"""Impossible designs are refused by field, and resolved ones are accepted back."""

import pytest

from sbgia.errors import InputError
from sbgia.trials.allocation.plan import plan_allocation
from sbgia.trials.design.trial import parse_trial
from sbgia.trials.simulation.plan import plan_simulation

DESIGN = {
    "model": "bernoulli",
    "discount": 0.9,
    "arms": [{"name": "a"}, {"name": "b"}, {"name": "c"}],
    "control": "a",
    "patients": 300,
    "truth": {"a": {"p": 0.3}, "b": {"p": 0.6}, "c": {"p": 0.5}},
}


def with_arm(**fields):
    return {"arms": [*DESIGN["arms"][:2], {"name": "c"} | fields]}


def pointers(plan, fields):
    with pytest.raises(InputError) as caught:
        plan(DESIGN | fields)
    return [problem.pointer for problem in caught.value.problems]


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"model": "markov_chain"}, "/model"),
        ({"discount": 1}, "/discount"),
        ({"control": "d"}, "/control"),
        ({"arms": [{"name": "a"}]}, "/arms"),
        ({"arms": [{"name": name, "closed": True} for name in "ab"]}, "/arms"),
        (with_arm(name=" A"), "/arms/2/name"),
        (with_arm(state={"alpha": -1}), "/arms/2/state/alpha"),
        (with_arm(observed=[0, 2]), "/arms/2/observed/1"),
        (with_arm(observed=3), "/arms/2/observed"),
        (with_arm(observed=[0, 1], enrolled=1), "/arms/2/enrolled"),
        ({"state": {"beta": 0}}, "/state/beta"),
        ({"method": 3}, "/method"),
        ({"rule": "flgii"}, "/rule"),
        ({"rule": {"name": "flgi", "block": 0}}, "/rule/block"),
        ({"rule": {"name": "equal", "exponent": 1}}, "/rule/exponent"),
        ({"rule": {"floor": 0.4}}, "/rule/floor"),
        ({"rule": {"burn_in": 301}}, "/rule/burn_in"),
        ({"rule": {"name": "controlled_flgi", "control_share": 0.8, "floor": 0.2}}, "/rule/floor"),
        ({"rule": "controlled_flgi", "control": None}, "/control"),
        ({"rule": {"name": "bayes_ucb", "exponent": 6}, "patients": None}, "/patients"),
        ({"compare": ["equal", {"floor": 0.4}]}, "/compare/1/floor"),
        ({"clusters": ["north"]}, "/clusters"),
        ({"cluster": "north"}, "/cluster"),
        ({"truth": "priors"}, "/truth"),
        ({"truth": {"a": {"p": float("nan")}}}, "/truth"),
        ({"null": 0.3}, "/null"),
    ],
)
def test_every_use_refuses(fields, pointer):
    assert pointers(plan_allocation, fields) == pointers(plan_simulation, fields) == [pointer]


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"patients": None}, "/patients"),
        ({"truth": None}, "/truth"),
        ({"truth": {"a": {"p": 0.3}, "b": {"p": 0.6}}}, "/truth/c"),
        ({"truth": DESIGN["truth"] | {"d": {"p": 0.1}}}, "/truth/d"),
        ({"truth": DESIGN["truth"] | {"b": {"p": 1.1}}}, "/truth/b/p"),
        ({"drift": 0.5}, "/drift"),
        ({"drift": 0.2, "null": {"p": 0.9}}, "/drift"),
        ({"null": [{"p": 0.3}, {"p": 2}]}, "/null/1/p"),
        ({"accrual": 2}, "/accrual"),
        ({"follow_up": 2}, "/follow_up"),
        ({"rule": "thompson", "replications": 10**8}, "/replications"),
        ({"method": {"name": "sbgia", "iterations": 9999}, "patients": 5000}, "/method"),
    ],
)
def test_a_simulation_refuses(fields, pointer):
    assert pointers(plan_simulation, fields) == [pointer]


def test_the_hash_names_the_trial_not_its_data_or_assumptions():
    name = parse_trial(DESIGN).hash()
    for fields in with_arm(observed=[1], pending=2), {"seed": 5, "truth": None, "rule": "gittins"}:
        assert parse_trial(DESIGN | fields).hash() == name
    for fields in with_arm(state={"alpha": 2}), {"rule": {"floor": 0.1}}, {"discount": 0.8}:
        assert parse_trial(DESIGN | fields).hash() != name
