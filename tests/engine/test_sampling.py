from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.special import ndtri
from scipy.stats import kstest

from sbgia.sampling.normal import normal_quantile
from sbgia.sampling.streams import Stream, _uniform


def test_the_normal_quantile_agrees_with_scipy_into_the_far_tails():
    tail = np.geomspace(2.0**-53, 0.5, 100_000)
    levels = np.concatenate([tail, 1 - tail, np.linspace(0.001, 0.999, 100_001)])
    assert np.abs(normal_quantile(levels) - ndtri(levels)).max() < 1e-9


@given(st.integers(0, 2**64 - 1))
@example(0)
@example(2**64 - 1)
def test_a_uniform_is_the_exact_middle_of_its_cell_and_so_never_0_or_1(bits):
    assert _uniform(np.uint64(bits)) == Fraction(2 * (bits // 4096) + 1, 2**53)


@given(st.sampled_from([1, 2, 8, 64, 1024]), st.integers(0, 2500), st.integers(0, 40))
def test_any_part_of_a_stream_can_be_made_alone(group, first_path, first_step):
    stream = Stream.seeded(1).child("test", group=group)
    whole = stream.uniforms(45, 2, 2600)
    part = stream.from_path(first_path).uniforms(5, 2, 100, first_step)
    assert (part == whole[first_step : first_step + 5, :, first_path : first_path + 100]).all()


@pytest.mark.parametrize("group", [1, 4, 32])
def test_each_member_of_a_group_sees_independent_uniforms(group):
    draws = Stream.seeded(2).child(group=group).uniforms(12, 1, 20_000 * group)[:, 0]
    member = draws[:, group - 1 :: group]
    assert min(kstest(row, "uniform").pvalue for row in member) > 1e-4
    between_draws = np.corrcoef(np.vstack([member[:, 1:], member[:, :-1]])) - np.eye(24)
    assert np.abs(between_draws).max() < 5 / np.sqrt(20_000)


def test_a_lattice_evens_out_the_mean():
    def spread(group):
        draws = Stream.seeded(3).child(group=group).uniforms(4, 1, 256 * 200)[:, 0]
        return draws.prod(axis=0).reshape(200, 256).mean(axis=1).std()

    assert spread(256) < spread(1) / 5
