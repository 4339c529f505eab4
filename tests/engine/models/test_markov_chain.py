import json
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbgia
from sbgia import InputError, MarkovChain
from sbgia.indices.table import parse_table_request, plan_table, solve_table

FORK = {
    "transitions": [[0, 1, 0, 0], [0, 0, 0.5, 0.5], [0, 0, 1, 0], [0, 0, 0, 1]],
    "rewards": [0, 0.2, 1, -0.5],
}
# At discount 0.9, from markovianbandit-pkg 0.4.
FORK_INDICES = [0.7109243697, 0.8545454545, 1.0, -0.5]


def indices(table):
    return np.array(table.rows)[:, -1]


def random_chain(size, ways):
    random = np.random.default_rng(size)
    moves = np.zeros((size, size))
    for row in moves:
        row[random.choice(size, ways, replace=False)] = random.dirichlet(np.ones(ways))
    return moves, random.integers(-2, 3, size).astype(float)


def by_bisection(moves, rewards, discount, pulls, state):
    low, high = rewards.min(), rewards.max()
    for _ in range(45):
        charge, worth = (low + high) / 2, np.zeros(rewards.size)
        for _ in range(pulls):
            worth = rewards - charge + discount * moves @ np.maximum(worth, 0)
        low, high = (charge, high) if worth[state] > 0 else (low, charge)
    return low


def best_rates(moves, rewards, discount):
    """Each state's best reward per unit of time over all sets to go on in, in fractions."""
    size, rates = len(rewards), []
    for going in product([0, 1], repeat=size):
        system = np.hstack(
            [np.eye(size, dtype=int) - discount * moves * going, [[r, 1] for r in rewards]]
        )
        for pivot in range(size):
            row = system[pivot] / system[pivot, pivot]
            system -= np.outer(system[:, pivot], row)
            system[pivot] = row
        rates.append(system[:, -2] / system[:, -1])
    return np.max(rates, axis=0)


@st.composite
def small_chains(draw):
    size = draw(st.integers(1, 4))
    row = st.lists(st.sampled_from([0, 0, 1, 3, 10**6]), min_size=size, max_size=size).filter(any)
    moves = [[Fraction(x, sum(r)) for x in r] for r in (draw(row) for _ in range(size))]
    return np.array(moves), [draw(st.integers(-3, 3)) for _ in range(size)]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(small_chains(), st.sampled_from(["0.3", "0.9", "0.999999"]), st.sampled_from([1, -1]))
def test_tables_hold_the_exact_fractions(chain, discount, sign):
    moves, rewards = chain
    model = MarkovChain(transitions=moves.astype(float), rewards=rewards)
    direction = "maximize" if sign > 0 else "minimize"
    table = sbgia.table(model, discount=float(discount), direction=direction)
    exact = sign * best_rates(moves, [sign * r for r in rewards], Fraction(discount))
    assert np.abs(indices(table) - exact).max() <= table.max_error < 1e-8


@pytest.mark.parametrize("method", ["auto", "bracket"])
@pytest.mark.parametrize("current", range(4))
def test_reference_chain(method, current):
    result = sbgia.index(MarkovChain(**FORK, current=current), discount=0.9, method=method)
    assert result.method["name"] == method.replace("auto", "calibration")
    assert result.converged
    assert result.interval.lower - 1e-9 <= FORK_INDICES[current] <= result.interval.upper + 1e-9


@pytest.mark.parametrize(
    ("size", "ways", "discount", "remaining"),
    [(101, 101, 0.8, None), (70, 2, 0.8, None), (9, 3, 1, 12), (9, 9, 0.9, 2), (9, 2, 0.5, 10**9)],
)
def test_tables_agree_with_bisection(size, ways, discount, remaining):
    moves, rewards = random_chain(size, ways)
    model = MarkovChain(transitions=moves, rewards=rewards)
    table = sbgia.table(model, discount=discount, remaining=remaining)
    states, pulls = range(0, size, 1 + size // 10), min(remaining or 120, 120)
    expected = [by_bisection(moves, rewards, discount, pulls, state) for state in states]
    assert table.columns == ["current", "index"]
    assert np.abs(indices(table)[states] - expected).max() <= table.max_error < 1e-8


@pytest.mark.parametrize(("size", "ways"), [(30, 3), (1000, 3), (1000, 1000)])
def test_sampling_methods_with_tied_rewards(size, ways):
    moves, rewards = random_chain(size, ways)
    model = MarkovChain(transitions=moves, rewards=rewards, current=rewards.argmin())
    exact = sbgia.index(model, discount=0.7).index
    bracket = sbgia.index(model, discount=0.7, method="bracket", confidence=0.999)
    assert bracket.converged
    assert bracket.interval.lower <= exact <= bracket.interval.upper
    # With one level, the SBGIA stops with foresight and so lies above the index.
    assert exact <= sbgia.index(model, discount=0.7, method="sbgia").interval.upper < exact + 0.5


def test_a_plan_travels_as_json_and_can_be_cancelled():
    request = {"model": "markov_chain", "state": FORK, "discount": 0.9}
    problem = json.loads(json.dumps((plan := plan_table(parse_table_request(request))).problem))
    assert indices(plan.present(solve_table(problem))) == pytest.approx(FORK_INDICES, abs=1e-9)
    with pytest.raises(ZeroDivisionError):
        solve_table(problem, lambda share: 1 / 0)


def test_observed_states_move_the_chain():
    result = sbgia.index(MarkovChain(**FORK), observed=[1, 3], discount=0.9)
    assert MarkovChain(**result.state) == MarkovChain(**FORK, current=3)
    with pytest.raises(InputError, match="state 1 never leads to state 0"):
        sbgia.index(MarkovChain(**FORK), observed=[1, 0], discount=0.9)


def test_rounded_rows_count_as_whole():
    model = MarkovChain(transitions=[[0.333333333] * 3] * 3, rewards=[0, 1, 1])
    assert sbgia.index(model, discount=0.999999).index == pytest.approx(0.999999 * 2 / 3, abs=1e-11)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"transitions": [[1, 0], [0.5, 0.49]]}, r"transitions\.1: .*sums to 0\.99"),
        ({"transitions": [[1, 0], [1]]}, r"transitions\.1: must be a list of 2"),
        ({"transitions": [[-0.1, 1.1], [0, 1]]}, r"transitions\.0\.0: must be a chance"),
        ({"transitions": [[1, 0], [0, "1"]]}, r"transitions\.1\.1"),
        ({"transitions": [[1, 0], [0, True]]}, r"transitions\.1\.1"),
        ({"transitions": [[1, 0], [0, 10**400]]}, r"transitions\.1\.1"),
        ({"transitions": [[1, float("nan")], [0, 1]]}, r"transitions\.0"),
        ({"transitions": [[1]] * 2001}, "1 to 2,000 rows"),
        ({"transitions": "AAAAAAAA8D8="}, "must be a list"),
        ({"rewards": [1]}, "rewards: must have 2"),
        ({"current": 2}, "current: must be a state from 0 to 1"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(InputError, match=words):
        MarkovChain(**{"transitions": [[1, 0], [0, 1]], "rewards": [0, 1]} | change)


def test_endless_work_is_refused():
    with pytest.raises(InputError, match="remaining: would take"):
        sbgia.table(MarkovChain(**FORK), discount=1, remaining=10**9)
