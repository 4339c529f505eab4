"""Plan a simulation as chunks that any worker can run, and merge what they give.

The chunks follow from the design alone, so the number of workers changes no digit.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sbgia.costs import Timing
from sbgia.errors import InputError
from sbgia.indices.result import Notice
from sbgia.monitor import Monitor, Progress
from sbgia.trials.costs import batch_size, setup_seconds
from sbgia.trials.design.conflicts import biased_method, misplaced_data, truth_conflict
from sbgia.trials.design.fields import FEWEST_REPLICATIONS
from sbgia.trials.design.result import IndexFit
from sbgia.trials.design.trial import Pause, Trial, no_pause, parse_trial
from sbgia.trials.index_sources.accuracy import fit_warnings
from sbgia.trials.index_sources.fit import Fit
from sbgia.trials.index_sources.per_belief import ComputedSource
from sbgia.trials.policy import Policy
from sbgia.trials.simulation.chunk import (
    cost_of_a_trial,
    simulated_policy,
    solve_chunk,
    trials_per_stream,
)
from sbgia.trials.simulation.critical import Grid
from sbgia.trials.simulation.operating_characteristics import rule_figures
from sbgia.trials.simulation.result import Simulation
from sbgia.trials.simulation.scenarios import Scenario, Scenarios, plan_scenarios
from sbgia.trials.simulation.totals import Totals
from sbgia.validation import Json
from sbgia.version import __version__

MOST_CPU_HOURS = 12
_MOST_CHUNKS = 64

_DEGENERATE = Notice(
    code="degenerate_test",
    detail="At the null the statistic is nearly always undefined or not above 0, so any difference "
    "in favour of an arm rejects. The power says little; add a `null` with more events.",
)


class Chunk(NamedTuple):
    """Some trials of one scenario under one rule."""

    #: A place in the trial's rules.
    rule: int
    #: The fields of the problem that all chunks of the rule share.
    design: Json
    scenario: str
    trials: range
    #: The estimated CPU time.
    seconds: float

    @property
    def own_fields(self) -> Json:
        return {"scenario": self.scenario, "trials": [self.trials.start, self.trials.stop]}

    @property
    def problem(self) -> Json:
        return self.design | self.own_fields


@dataclass(frozen=True)
class SimulationPlan:
    """One request, ready to be solved here or elsewhere."""

    trial: Trial
    scenarios: Scenarios
    #: One for each rule.
    policies: list[Policy]
    chunks: list[Chunk]
    pause: Pause

    @property
    def fit(self) -> Fit | None:
        """What the chunks of all rules that use indices need first."""
        return next((each.fit for each in self.policies if each.fit), None)

    def effort(self) -> float:
        trials = sum(scenario.trials for scenario in self.scenarios.all())
        return trials * sum(cost_of_a_trial(policy).effort for policy in self.policies)

    def present(self, solutions: Iterable[Json]) -> Simulation:
        """From the solutions of `chunks`, in order."""
        trial, scenarios = self.trial, self.scenarios
        totals: list[dict[str, Totals]] = [defaultdict(Totals) for _ in trial.rules]
        fit = None
        for chunk, solution in zip(self.chunks, solutions, strict=True):
            fit = IndexFit(**solution["fit"]) if "fit" in solution else fit
            totals[chunk.rule][chunk.scenario].merge(solution)
        warnings = misplaced_data(trial) + biased_method(trial) + fit_warnings(fit)
        for arm, truth in zip(trial.open_arms, scenarios.main.truths or [], strict=False):
            self.pause()
            warnings += truth_conflict(arm, trial.family.true_mean(truth))
        pairs = zip(self.policies, totals, strict=True)
        rules = [rule_figures(policy, scenarios, each) for policy, each in pairs]
        least = Grid.of(trial).spacing
        if scenarios.calibrating and any((rule.critical_value or 0) < least for rule in rules):
            warnings.append(_DEGENERATE)
        return Simulation(
            rules=rules,
            test=trial.family.test if scenarios.fresh else None,
            calibration_trials=next((each.trials for each in scenarios.calibrating), None),
            warnings=warnings,
            index_fit=fit,
            design=trial.resolved(),
            design_hash=trial.hash(),
            version=__version__,
        )


def plan_simulation(data: object, pause: Pause = no_pause) -> SimulationPlan:
    """Validate a design for simulation, or refuse work past the limit.

    `pause` is called between arms, here and in `present`. It may wait, or raise to abandon.
    """
    trial = parse_trial(data, pause)
    scenarios = plan_scenarios(trial)
    design, chunks = trial.from_here(), []
    policies = [simulated_policy(trial, rule, Monitor()) for rule in trial.rules]
    for place, policy in enumerate(policies):
        pause()
        alone = design | {"rule": policy.rule.model_dump(mode="json"), "compare": []}
        shared, each = trial.problem(alone), cost_of_a_trial(policy).seconds
        for scenario in scenarios.all():
            for first, last in _ranges(scenario, policy, each):
                trials = range(first, last)
                chunks.append(Chunk(place, shared, scenario.name, trials, len(trials) * each))
    _refuse_days(policies, scenarios, sum(chunk.seconds for chunk in chunks), pause)
    return SimulationPlan(trial, scenarios, policies, chunks, pause)


def compute_simulation(data: object, progress: Progress | None = None) -> Simulation:
    """Plan, solve and present in this process, on all cores."""
    monitor = Monitor(progress)
    plan = plan_simulation(data, monitor.check)
    weights, done, given = [chunk.seconds for chunk in plan.chunks], 0.0, []
    if fit := plan.fit:
        done = fit.seconds / (fit.seconds + sum(weights))
        given = [fit.compute((), monitor.part(0, done))]

    def solve(place: int, part: Monitor) -> Json:
        return solve_chunk(plan.chunks[place].problem | {"given": given}, part.report)

    return plan.present(monitor.part(done, 1).share(solve, weights))


def _ranges(scenario: Scenario, policy: Policy, seconds: float) -> Iterator[tuple[int, int]]:
    """Whole batches, unless trials are so slow that one batch must be shared out."""
    unit = batch_size(policy, policy.trial.design.patients or 0)
    size = math.ceil(max(Timing.CHUNK / seconds, scenario.trials / _MOST_CHUNKS))
    if unit * seconds >= 10 * Timing.CHUNK and size < unit:
        unit = trials_per_stream(policy) if policy.samples else 1
    size = math.ceil(size / unit) * unit
    for first in range(0, scenario.trials, size):
        yield first, min(first + size, scenario.trials)


def _refuse_days(
    policies: list[Policy], scenarios: Scenarios, trial_seconds: float, pause: Pause
) -> None:
    """It advises only what would help, and what the design does not do already."""
    setup, trial = max(setup_seconds(each, pause) for each in policies), policies[0].trial
    if (hours := (setup + trial_seconds) / 3600) <= MOST_CPU_HOURS:
        return
    in_full = setup and isinstance(policies[0].dearest_source, ComputedSource)
    if in_full and trial.arms[0].request.method.has_fixed_work():
        pointer, ways = "/method", ["leave it out, as it computes an index for every belief"]
    elif setup > trial_seconds:
        pointer, ways = "/discount", ["lower it or `patients`, or raise `tolerance`"]
    else:
        can_fall = trial.design.replications > FEWEST_REPLICATIONS
        pointer, ways = "/replications" if can_fall else "/patients", ["lower `patients`"]
        ways = ["lower `replications` or `patients`"] if can_fall else ways
        if any(policy.samples > 1 for policy in policies):
            ways.append("lower the rule's `samples`")
        if calibrating := sum(each.trials for each in scenarios.calibrating):
            ways.append(
                f"give `test` a `critical_value`, which spares {calibrating:,} calibrating trials"
            )
    estimate = f"this would take about {hours:,.1f} CPU-hours, and the limit is {MOST_CPU_HOURS}"
    raise InputError.at(pointer, f"{estimate}; {', or '.join(ways)}")
