"""The one loop of a trial: learn what is known, find the probabilities, assign, and go on."""

from typing import Generic, TypeVar

import numpy as np
from numpy.random import Generator

from sbgia.monitor import Monitor
from sbgia.trials.patients import Patients
from sbgia.trials.policy import Policy
from sbgia.trials.rules.beliefs import choose
from sbgia.trials.state import TrialState

PatientsT = TypeVar("PatientsT", bound=Patients)


class TrialRun(Generic[PatientsT]):
    """A batch of trials under way. `patients.arms` holds their assignments."""

    def __init__(self, patients: PatientsT, policy: Policy, random: Generator) -> None:
        self.patients, self.enrolled, self._random = patients, 0, random
        #: [arm, patient, trial]: whether the arm was open when the patient enrolled.
        self.was_open = np.zeros((0, *patients.arms.shape), dtype=bool)
        #: For each trial, the sum over its patients of the largest probability.
        self.right_guesses = np.zeros(len(patients.arms[0]))
        self.adopt(policy)

    def adopt(self, policy: Policy) -> None:
        """Follow this design from the next patient on. It may append arms and sites."""
        arms = policy.trial.arms
        self._policy, self.state = policy, TrialState(arms, self.right_guesses.size)
        self.state.count(self.patients.arms[: self.enrolled])
        self.was_open = np.pad(self.was_open, [(0, len(arms) - len(self.was_open)), (0, 0), (0, 0)])

    def advance(self, stop: int, monitor: Monitor) -> None:
        """Start a block, and enrol until there are `stop` patients."""
        policy, state, patients = self._policy, self.state, self.patients
        self.was_open[:, self.enrolled : stop] = state.open[:, None]
        while (first := self.enrolled) < stop:
            monitor.report(first / len(patients.arms))
            step = policy.next_step(first)
            if policy.rule.uses_outcomes and not step.burn_in:
                state.learn(patients, first)
            self.enrolled = min(first + step.size, stop)
            # Beliefs are fixed through a block, but probabilities follow each patient's site.
            together = 1 if policy.trial.site_chances.size > 1 else self.enrolled - first
            for patient in range(first, self.enrolled, together):
                monitor.check()
                rows, sites = slice(patient, patient + together), patients.sites[patient]
                probabilities = policy.probabilities(step, state, sites, self._random, monitor)
                arms = choose(probabilities, patients.uniforms[rows])
                patients.assign(rows, arms)
                state.count(arms)
                self.right_guesses += together * probabilities.max(axis=0)
