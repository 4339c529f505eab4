"""Tables of indices, entry by entry."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbgia
from sbgia import Bernoulli, Gaussian, InputError
from sbgia.indices.table import index_array
from sbgia.monitor import Monitor
from tests.reference.brute_force import bernoulli_index, gaussian_index

counts = st.floats(-3, 3).map(lambda exponent: 10**exponent)


@settings(max_examples=20)
@given(counts, counts, st.floats(0.05, 1), st.sampled_from(["maximize", "minimize"]))
def test_every_bernoulli_entry_is_within_the_error_of_brute_force(alpha, beta, discount, direction):
    arm = Bernoulli(alpha=alpha, beta=beta)
    table = sbgia.table(arm, discount=discount, observations=5, remaining=16, direction=direction)
    assert table.converged
    assert len({(a, b) for a, b, _ in table.rows}) == 21
    for a, b, index in table.rows:
        left = 16 - round(a + b - alpha - beta)
        if direction == "maximize":
            truth = bernoulli_index(a, b, discount, left)
        else:
            truth = 1 - bernoulli_index(b, a, discount, left)
        assert abs(index - truth) <= table.max_error + 1e-13


def test_a_trial_sized_table_meets_its_tolerance_to_the_corners():
    table = sbgia.table(Bernoulli(), discount=0.99, observations=99, tolerance=1e-6)
    assert table.columns == ["alpha", "beta", "index"]
    assert len(table.rows) == 5050
    assert table.max_error <= 1e-6
    for alpha, beta, index in [*table.rows[::37], table.rows[-100], table.rows[-1]]:
        alone = sbgia.index(Bernoulli(alpha=alpha, beta=beta), discount=0.99, tolerance=1e-8)
        assert index == pytest.approx(alone.index, abs=1.01e-6)
    assert table.rows[-1] == pytest.approx([100, 1, 0.993279], abs=1.5e-6)


def test_a_gaussian_table_has_a_row_for_each_later_count():
    arm = Gaussian(mean=3, n=2.5, sd=2)
    table = sbgia.table(arm, discount=0.9, observations=11, remaining=12, direction="minimize")
    assert table.columns == ["mean", "n", "index"]
    assert table.converged
    assert len(table.rows) == 12
    for time, (mean, n, index) in enumerate(table.rows):
        assert (mean, n) == (3, 2.5 + time)
        assert abs(index - (3 - 2 * gaussian_index(n, 0.9, 12 - time))) <= table.max_error


def test_the_array_form_goes_further_than_a_table_may():
    with pytest.raises(InputError, match="observations: gives 251,695 rows"):
        sbgia.table(Bernoulli(), discount=0.5, observations=708, tolerance=1e-3)
    array = index_array(Bernoulli(), Monitor(), discount=0.5, observations=708, tolerance=1e-3)
    states = Bernoulli().table_states(708)
    assert array.converged
    assert np.all(array.indices >= states["alpha"] / (states["alpha"] + states["beta"]))


def test_a_tolerance_out_of_reach_is_reported():
    table = sbgia.table(Bernoulli(), discount=0.5, observations=3, tolerance=1e-15)
    assert not table.converged
    assert 1e-15 < table.max_error < 1e-10


def test_a_table_must_leave_a_pull():
    with pytest.raises(InputError, match="observations: must be less than `remaining`"):
        sbgia.table(Bernoulli(), discount=1, observations=5, remaining=5)
