"""Estimates and tests, as plain functions of patient-level data. Results are [arm, trial].

Each test compares an arm with a baseline arm, and is above 0 where the arm's outcomes are higher.
With n outcomes of mean m and sample variance s² in the arm, and n₀, m₀ and s₀² in the baseline:

    Welch       (m − m₀) / √(s²/n + s₀²/n₀)
    pooled z    (m − m₀) / √(v·(1/n + 1/n₀)), where v is the variance at the mean of both arms
    log-rank    (expected − observed events) / √(their hypergeometric variance)

A figure that the data do not define is NaN.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from sbgia.compiled import Booleans, Floats, Integers, kernel
from sbgia.outcomes.family import Family, PooledFamily, ratio
from sbgia.trials.design.trial import Trial
from sbgia.trials.patients import Observations
from sbgia.trials.state import sum_by_arm

# Equal outcomes differ from their computed mean by rounding, which is no variance.
_ROUNDING = 1e-13


def estimates(family: Family, data: Observations, arms: int) -> Floats:
    """Each arm's mean outcome; for times, its time at risk per event."""
    return _counts_and_means(family, data, arms)[1]


def arm_estimates(trial: Trial, data: Observations) -> Floats:
    """`estimates`, but the posterior median of the mean for times that need not be exponential.

    If such times are censored, the time at risk per event can be several times their mean.
    """
    family, trials = trial.family, data.arms.shape[1]
    found, sites = estimates(family, data, len(trial.arms)), np.zeros(trials, dtype=np.int64)
    for place, arm in enumerate(trial.arms if family.timed and not family.summed else []):
        news = data.values, data.sites, data.events, data.arms == place
        learnt = arm.belief.learn(family.empty_statistics(trials), *news)
        medians = arm.belief.mean_quantile(learnt, sites, 0.5)
        found[place] = np.where(np.isnan(found[place]), np.nan, medians)
    return found


def compare(
    family: Family, data: Observations, was_open: Booleans, baseline: int, sign: int
) -> Floats:
    """Each arm's test statistic, high where it does better, and −∞ where it is undefined.

    Two arms are compared on the patients who enrolled while both were open. Otherwise a change in
    the patients over time would count as an effect of an arm that opened late or closed early.
    """
    statistics, alike = np.full((len(was_open), data.arms.shape[1]), np.nan), defaultdict(list)
    for arm in set(range(len(was_open))) - {baseline}:
        alike[was_open[arm].tobytes()].append(arm)
    for arms in alike.values():
        shared = concurrent(data, was_open, arms[0], baseline)
        statistics[arms] = _TESTS[family.test](family, shared, len(was_open), baseline)[arms]
    return np.where(np.isnan(statistics), -np.inf, sign * statistics)


def concurrent(data: Observations, was_open: Booleans, first: int, second: int) -> Observations:
    """The data of the patients who could have got either arm."""
    both = (was_open[first] & was_open[second])[data.patients]
    return data if both.all() else data._replace(arms=np.where(both, data.arms, -1))


def _welch(family: Family, data: Observations, arms: int, baseline: int) -> Floats:
    counts, means = _counts_and_means(family, data, arms)
    gaps = family.value(data.values) - np.take_along_axis(means, data.arms, axis=0)
    squares = sum_by_arm(gaps[None] ** 2, data.arms, arms)[:, 0]
    squares *= squares > counts * (_ROUNDING * means) ** 2
    errors = ratio(squares, counts * (counts - 1))
    return ratio(means - means[baseline], np.sqrt(errors + errors[baseline]))


def _pooled_z(family: Family, data: Observations, arms: int, baseline: int) -> Floats:
    counts, means = _counts_and_means(family, data, arms)
    totals = counts * means
    pooled = ratio(totals + totals[baseline], counts + counts[baseline])
    variance = cast(PooledFamily, family).variance_at(pooled)
    errors = ratio(variance, counts) + ratio(variance, counts[baseline])
    return ratio(means - means[baseline], np.sqrt(errors))


def _log_rank(family: Family, data: Observations, arms: int, baseline: int) -> Floats:
    order = np.argsort(-data.values.T, axis=1)
    columns: Any = data.values, data.events, data.arms
    times, events, groups = (
        np.take_along_axis(np.broadcast_to(column, data.arms.shape).T, order, axis=1)
        for column in columns
    )
    scores, variances = np.zeros((2, arms, len(times)))
    _sum_risk_sets(scores, variances, baseline, times, events, groups)
    return ratio(scores, np.sqrt(variances))


_TESTS: dict[str, Callable[[Family, Observations, int, int], Floats]] = {
    "Welch": _welch,
    "pooled z": _pooled_z,
    "log-rank": _log_rank,
}


def _counts_and_means(family: Family, data: Observations, arms: int) -> tuple[Floats, Floats]:
    """A censored time adds to the total, but not to the count."""
    terms = np.array(np.broadcast_arrays(data.events, family.value(data.values)), dtype=float)
    counts, totals = sum_by_arm(terms, data.arms, arms).swapaxes(0, 1)
    return counts, ratio(totals, counts)


@kernel
def _sum_risk_sets(
    scores: Floats,
    variances: Floats,
    baseline: int,
    times: Floats,
    events: Booleans,
    arms: Integers,
) -> None:
    """Rows run from the longest time down, so each risk set is the one before and a few more."""
    count, patients = scores.shape[0], times.shape[1]
    for trial in range(times.shape[0]):
        at_risk, failing = np.zeros(count), np.zeros(count)
        for patient in range(patients):
            own = arms[trial, patient]
            if own >= 0:
                at_risk[own] += 1
                failing[own] += events[trial, patient]
            if patient + 1 < patients and times[trial, patient + 1] == times[trial, patient]:
                continue
            for arm in range(count):
                both, failed = at_risk[arm] + at_risk[baseline], failing[arm] + failing[baseline]
                if arm != baseline and failed and both > 1:
                    share = at_risk[arm] / both
                    scores[arm, trial] += failed * share - failing[arm]
                    ties = (both - failed) / (both - 1)
                    variances[arm, trial] += failed * share * (1 - share) * ties
            failing[:] = 0
