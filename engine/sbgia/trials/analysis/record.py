"""What happened in a real trial, without anybody's name. Patients are numbered from 0."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sbgia.compiled import Booleans
from sbgia.monitor import Monitor
from sbgia.trials.design.trial import Trial
from sbgia.trials.index_sources.pilot import Pilot
from sbgia.trials.patients import Observations, RecordedPatients, Report
from sbgia.trials.policy import Policy
from sbgia.trials.run import TrialRun


class Phase(NamedTuple):
    """A design, and the first patient under it. A later one may only append arms and sites."""

    trial: Trial
    first: int


@dataclass(frozen=True)
class TrialRecord:
    """Arms and sites are places in the last design; reports are in the order they came."""

    phases: list[Phase] = field(default_factory=list)
    arms: list[int] = field(default_factory=list)
    sites: list[int] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)

    @property
    def trial(self) -> Trial:
        return self.phases[-1].trial

    def spans(self) -> list[tuple[Trial, range]]:
        """Each design, with the patients whom it assigned."""
        ends = [*(phase.first for phase in self.phases[1:]), len(self.arms)]
        pairs = zip(self.phases, ends, strict=True)
        return [(trial, range(first, end)) for (trial, first), end in pairs]

    def observed(self) -> Observations:
        """The outcomes as they stand, as a batch of one trial."""
        patients = RecordedPatients(self.sites, self.reports, np.zeros((len(self.arms), 1)))
        patients.arms[:, 0] = self.arms
        return patients.observed()

    def was_open(self) -> Booleans:
        """As `TrialRun.was_open`, for the trial itself."""
        was_open = np.zeros((len(self.trial.arms), len(self.arms), 1), dtype=bool)
        for trial, patients in self.spans():
            was_open[: len(trial.arms), patients] = [[[not arm.closed]] for arm in trial.arms]
        return was_open

    def policies(self, monitor: Monitor) -> list[tuple[Policy, range]]:
        """The same spans, each with its rule as a simulation applies it."""
        policies = []
        for trial, patients in self.spans():
            ahead = patients.stop + trial.rules[0].block - 1
            reach = max(1, min(trial.design.patients or ahead, ahead))
            pilot = Pilot(reach - 1, recorded=self._outcomes_at(trial.site_chances.size))
            policies.append((Policy.for_trials(trial, trial.rules[0], pilot, monitor), patients))
        return policies

    def _outcomes_at(self, sites: int) -> list[tuple[float, bool, int]]:
        """All that was ever reported from the first so many sites."""
        return [
            (value, not censored, site)
            for patient, _, value, censored in self.reports
            if value is not None and (site := self.sites[patient]) < sites
        ]

    def rerun(
        self, policies: list[tuple[Policy, range]], trials: int, random: Generator, monitor: Monitor
    ) -> TrialRun[RecordedPatients]:
        """Assign the same patients again, as if no arm made any difference to an outcome."""
        uniforms = random.random((len(self.arms), trials))
        run = TrialRun(RecordedPatients(self.sites, self.reports, uniforms), policies[0][0], random)
        for policy, patients in policies:
            run.adopt(policy)
            run.advance(patients.stop, monitor)
        return run
