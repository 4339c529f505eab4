import numpy as np
import pytest

import sbgia
from sbgia import GaussianTPrior, InputError
from tests.reference.student_prior import posterior, student_index

# scale, df, count, mean
HARD_POSTERIORS = [
    (0.1, 3, 1, 5.0),  # 50 scales away, with two modes
    (0.05, 30, 1, 15.0),
    (1, 4, 2, -50.0),
    (1e4, 2, 1, 3.0),
    (1e-4, 1, 5, 2.0),
    (1, 0.1, 1, 0.0),
    (0.5, 5, 10**9, 0.7),
    (1, 1e6, 3, 40.0),
]


def arm(scale=1, df=3, count=0, mean=None):
    observed = {"count": count, "mean": mean} if count else None
    return GaussianTPrior(location=0, scale=scale, df=df, sd=1, observed=observed)


def holds(result, value, room=0.0):
    return result.interval.lower - room <= value <= result.interval.upper + room


@pytest.mark.parametrize("case", HARD_POSTERIORS)
def test_posterior_agrees_with_a_sum_over_the_mean(case):
    model, (values, chances) = arm(*case), posterior(*case)
    mean = chances @ values
    spread = np.sqrt(chances @ (values - mean) ** 2)
    assert model.expected_reward() == pytest.approx(mean, abs=1e-5 * spread)
    assert model.reward_spread() == pytest.approx(spread, rel=1e-5)


@pytest.mark.parametrize("case", HARD_POSTERIORS[:4])
def test_both_methods_agree_on_a_hard_posterior(case):
    exact = sbgia.index(arm(*case), discount=0.8)
    assert exact.converged
    assert holds(
        sbgia.index(arm(*case), discount=0.8, method="bracket", confidence=0.999), exact.index
    )


def test_a_design_keeps_the_method_and_the_hash_that_it_had_in_release_1_0_0():
    state = {"location": 3200, "scale": 300, "df": 4, "sd": 650}
    design = {"model": "gaussian_t_prior", "discount": 0.5, "state": state}
    for method in {}, {"method": "auto"}, {"method": {"name": "auto"}}:
        result = sbgia.allocate(design | method | {"arms": [{"name": "a"}, {"name": "b"}]})
        assert result.design["method"] == {"name": "bracket"}
        assert (
            result.design_hash == "e1d5c7949493dde6d12949ec3ead3345b3decf5064eb9a6de8b2351ee27af646"
        )


def test_auto_with_the_brackets_settings_still_means_the_bracket():
    names = [
        sbgia.index(arm(), discount=0.5, method=method).method["name"]
        for method in ("auto", {"name": "auto"}, {"name": "auto", "knots": 20})
    ]
    assert names == ["calibration", "calibration", "bracket"]


def test_index_of_a_long_tailed_prior():
    """0.815999 is from plain backward induction on a fine grid."""
    result = sbgia.index(arm(), discount=0.8, confidence=0.999)
    assert result.converged
    assert holds(result, 0.815999, 1e-5)


def test_the_brute_force_gives_both_known_indices():
    assert student_index(1, 3, 0.8) == pytest.approx(0.815999, abs=1e-4)
    assert student_index(0.5, 4, 0.8, count=3, mean=3) == pytest.approx(2.657193, abs=1e-4)


def test_index_under_conflict_in_other_units():
    """2.657193 is from plain backward induction on a fine grid."""
    model = GaussianTPrior(location=100, scale=5, df=4, sd=10)
    fields = {"discount": 0.8, "direction": "minimize", "confidence": 0.999}
    result = sbgia.index(model, observed=[60, 70, 80], **fields)
    assert result.observed == {"count": 3, "mean": 70}
    assert result.converged
    assert holds(result, 100 - 10 * 2.657193, 1e-4)


def test_many_degrees_of_freedom_give_the_gaussian_model():
    fields = {"discount": 1, "remaining": 10, "observed": [1.5, 0.5], "confidence": 0.999}
    normal = sbgia.index(sbgia.Gaussian(mean=0, n=4, sd=1), **fields)
    assert holds(sbgia.index(arm(0.5, 1e12), **fields), normal.index, 1e-4)


def test_heavy_tails_are_declared():
    expected = student_index(1, 1.5, 0.5, horizon=15)
    assert holds(sbgia.index(arm(df=1.5), discount=0.5), expected, 1e-5)
    result = sbgia.index(arm(df=1.5), discount=0.5, method="bracket", max_paths=2048)
    assert "heavy_tails" in [warning.code for warning in result.warnings]
    assert holds(result, expected)


def test_a_prior_without_a_mean_needs_data():
    with pytest.raises(InputError, match=r"state\.df.*no mean"):
        sbgia.index(arm(df=1), discount=0.5, observed=[])
    assert sbgia.index(arm(df=1), discount=0.5, observed=[2.0]).converged
