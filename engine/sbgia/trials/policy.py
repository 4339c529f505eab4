"""A design's rule at work: from where trials stand to their next patients' probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from sbgia.compiled import Floats, Integers
from sbgia.monitor import Monitor
from sbgia.trials.design.trial import Trial
from sbgia.trials.index_sources.base import IndexSource
from sbgia.trials.index_sources.choice import choose_sources
from sbgia.trials.index_sources.fit import Fit
from sbgia.trials.index_sources.fitted import FittedSource
from sbgia.trials.index_sources.pilot import Pilot
from sbgia.trials.protocol import Step, next_step
from sbgia.trials.rules.base import Rule, burn_in_probabilities
from sbgia.trials.rules.beliefs import AllocationContext, Beliefs
from sbgia.trials.state import TrialState
from sbgia.validation import Json

#: Draws behind each sampled probability in a simulation, where their errors average out.
SIMULATION_SAMPLES = 100
# With sites each patient of a block has a look-ahead, and up to so many share those draws.
_MOST_SHARING = 4


@dataclass(frozen=True)
class Policy:
    """A rule with all that it needs. Making one costs nothing: indices are found on demand."""

    trial: Trial
    rule: Rule
    #: One for each arm.
    sources: Sequence[IndexSource]
    #: Draws behind each probability; 0 if the rule's probabilities are exact.
    samples: int

    @classmethod
    def for_trials(
        cls, trial: Trial, rule: Rule, pilot: Pilot, monitor: Monitor, fitted: Json | None = None
    ) -> Self:
        """For simulated trials or reruns. `fitted` is the solution of its `fit`, if known."""
        has_sites = rule.uses_indices and trial.site_chances.size > 1
        default = SIMULATION_SAMPLES // min(rule.block if has_sites else 1, _MOST_SHARING)
        samples = rule.sample_count(default, rule.block, trial.family.binary)
        return cls(trial, rule, choose_sources(trial.arms, pilot, monitor, fitted), samples)

    @property
    def fitted_sources(self) -> list[FittedSource]:
        """The distinct ones that the rule uses, in the order of their fit."""
        used = dict.fromkeys(self.sources if self.rule.uses_indices else ())
        return [source for source in used if isinstance(source, FittedSource)]

    @property
    def fit(self) -> Fit | None:
        return next((source.fit for source in self.fitted_sources), None)

    def fit_solutions(self) -> list[Json]:
        """That of `fit`, if there is one. Unless it was given, it is computed."""
        return [source.solution for source in self.fitted_sources[:1]]

    @property
    def dearest_source(self) -> IndexSource:
        return max(self.sources, key=lambda source: source.effort)

    def next_step(self, enrolled: int) -> Step:
        return next_step(enrolled, self.rule.burn_in, self.rule.block, self.trial.design.patients)

    def probabilities(
        self,
        step: Step,
        state: TrialState,
        sites: Integers,
        random: Generator,
        monitor: Monitor,
        *,
        constrained: bool = True,
    ) -> Floats:
        """As [arm, trial], for a patient at each trial's site. A closed arm gets 0."""
        trial, probabilities = self.trial, np.zeros(state.open.shape)
        for arms, trials in state.groups:
            if step.burn_in:
                shares = burn_in_probabilities(state.counts[arms][:, trials], step.burn_in)
            else:
                places = arms.tolist()
                beliefs = Beliefs(
                    [trial.arms[arm].belief for arm in places],
                    [self.sources[arm] for arm in places],
                    state.sufficient_statistics[arms][..., trials],
                    sites[trials],
                    trial.sign,
                )
                control = places.index(trial.control) if trial.control in places else None
                context = AllocationContext(
                    step, trial.design.patients, control, self.samples, random, monitor
                )
                with monitor.as_current():
                    shares = self.rule.probabilities(beliefs, context)
                shares = self.rule.constrain(shares, control) if constrained else shares
            probabilities[arms if isinstance(trials, slice) else arms[:, None], trials] = shares
        return probabilities
