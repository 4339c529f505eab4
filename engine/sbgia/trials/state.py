"""Where each trial of a batch stands: its open arms, its counts and its sufficient statistics."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from sbgia.compiled import Booleans, Floats, Integers, kernel
from sbgia.models.base.trial import with_rows
from sbgia.monitor import checkpoint
from sbgia.outcomes.family import Family
from sbgia.trials.design.trial import TrialArm
from sbgia.trials.patients import Observations, Patients

#: Patients are summed at least this many at a time, and more while the memory stays small.
PATIENTS_AT_ONCE = 64
_NUMBERS_AT_ONCE = 2**17


class TrialState:
    """Arrays are [arm, trial]. A trial without an open arm has ended."""

    def __init__(self, arms: Sequence[TrialArm], trials: int) -> None:
        self._models = [arm.belief for arm in arms]
        self._families = tuple(model.family() for model in self._models)
        self.open = np.ones((len(arms), trials), dtype=bool)
        self.close(np.array([[arm.closed] for arm in arms]))
        self.counts = np.zeros(self.open.shape, dtype=np.int64)
        #: [arm, statistic, trial], of the outcomes that the arms' beliefs do not hold already.
        self.sufficient_statistics = np.zeros((len(arms), self._families[0].size, trials))
        self._known_at, self._every_arm = 0, np.ones(len(arms), dtype=bool)

    def count(self, arms: Integers) -> None:
        """Enrol patients on `arms` [patient, trial]."""
        ones = np.ones((1, len(arms), 1), dtype=np.int64)
        _add_by_arm(self.counts[:, None], ones, arms, self._every_arm)

    def learn(self, patients: Patients, now: int) -> None:
        """Take in what has become known. A replaced outcome must leave no rounding error behind."""
        if patients.is_revised(self._known_at, now):
            self._known_at = 0
            for model, statistics in zip(self._models, self.sufficient_statistics, strict=True):
                statistics[:] = model.forget(statistics)
        news, self._known_at = patients.observed(self._known_at, now), now
        if self._families[0].summed:  # What `learn` does, for all arms in one pass.
            self.sufficient_statistics += sufficient_statistics(self._families, news)
            return
        for arm, model in enumerate(self._models):
            before = self.sufficient_statistics[arm]
            after = model.learn(before, news.values, news.sites, news.events, news.arms == arm)
            self.sufficient_statistics = with_rows(self.sufficient_statistics, len(after))
            self.sufficient_statistics[arm] = after

    def close(self, arms: Booleans) -> None:
        """Close the arms that are marked, in every trial or as [arm, trial]."""
        self.open &= ~arms
        alike = (self.open == self.open[:, :1]).all()
        sets, places = (self.open[:, :1], 0) if alike else np.unique(self.open, False, True, axis=1)
        #: Each set of open arms, with the trials that have it.
        self.groups = [
            (np.flatnonzero(each), slice(None) if alike else np.flatnonzero(places == at))
            for at, each in enumerate(sets.T)
            if each.any()
        ]


def sufficient_statistics(
    families: tuple[Family, ...], data: Observations, *, exact: bool = False
) -> NDArray[Any]:
    """Each arm's sums over its patients, as [arm, statistic, trial].

    A ledger asks for `exact` sums, in fractions, which do not depend on the order of the outcomes.
    """
    size, trials = families[0].size, data.arms.shape[1]
    sums = np.zeros((len(families), size, trials), dtype=object if exact else float)
    step = max(PATIENTS_AT_ONCE, _NUMBERS_AT_ONCE // (size * trials))
    add = cast(Any, _add_by_arm).py_func if exact else _add_by_arm
    for family, wanted in _distinct(families):
        for rows in (slice(first, first + step) for first in range(0, len(data.arms), step)):
            checkpoint()
            tallies = family.tally(data.values[rows], data.sites[rows], data.events[rows])
            add(sums, _as_fractions(tallies) if exact else tallies, data.arms[rows], wanted)
    return sums


def sum_by_arm(terms: Floats, arms: Integers, count: int) -> Floats:
    """Sum `terms` [term, patient, trial] over each arm's patients, as [arm, term, trial]."""
    sums = np.zeros((count, len(terms), arms.shape[1]))
    _add_by_arm(sums, terms, arms, np.ones(count, dtype=bool))
    return sums


@kernel
def _add_by_arm(sums: NDArray[Any], terms: NDArray[Any], arms: Integers, wanted: Booleans) -> None:
    """Terms may have one column that serves every trial."""
    stride = int(terms.shape[2] > 1)
    for term in range(terms.shape[0]):
        for patient in range(arms.shape[0]):
            for trial in range(arms.shape[1]):
                arm = arms[patient, trial]
                if arm >= 0 and wanted[arm]:
                    sums[arm, term, trial] += terms[term, patient, trial * stride]


@lru_cache(64)
def _distinct(families: tuple[Family, ...]) -> list[tuple[Family, Booleans]]:
    """Each distinct family, with the arms that have it."""
    return [(each, np.array([f == each for f in families])) for each in dict.fromkeys(families)]


def _as_fractions(numbers: Floats) -> NDArray[Any]:
    return np.frompyfunc(lambda number: Fraction(number) if number else 0, 1, 1)(numbers)
