"""One chunk of a simulation: a range of one scenario's trials, under one rule.

Trials are numbered, and their numbers alone seed them. So it changes no trial how they are shared
out in chunks.
"""

from collections.abc import Iterator

import numpy as np

from sbgia.compiled import Floats
from sbgia.costs import Effort
from sbgia.monitor import Monitor, Progress, checkpoint
from sbgia.trials.costs import Cost, batch_size, trial_cost
from sbgia.trials.design.trial import Trial, read_trial
from sbgia.trials.index_sources.accuracy import measured_fit
from sbgia.trials.index_sources.pilot import Pilot
from sbgia.trials.patients import SimulatedPatients
from sbgia.trials.policy import Policy
from sbgia.trials.rules.base import Rule
from sbgia.trials.run import TrialRun
from sbgia.trials.simulation.critical import Grid
from sbgia.trials.simulation.scenarios import Scenario, plan_scenarios
from sbgia.trials.simulation.totals import Totals
from sbgia.trials.statistics import arm_estimates, compare
from sbgia.validation import Json

#: Means that differ by less than this share are equal, but for rounding.
SAME_MEAN = 1e-12

Run = TrialRun[SimulatedPatients]


def simulated_policy(
    trial: Trial, rule: Rule, monitor: Monitor, fitted: Json | None = None
) -> Policy:
    """Any fit of its indices is for the beliefs that arise under the design's truths and nulls."""
    design, scenarios = trial.design, plan_scenarios(trial)
    sets = [
        each.truths for each in (scenarios.main, *scenarios.fresh, *scenarios.beside) if each.truths
    ]
    truths = [
        [t.model_dump(mode="json", exclude_none=True) for t in arm]
        for arm in zip(*sets, strict=True)
    ]
    pilot = Pilot(
        (design.patients or 0) - 1, truths=truths, drift=design.drift, accrual=design.accrual
    )
    return Policy.for_trials(trial.without_closed_arms(), rule, pilot, monitor, fitted)


def cost_of_a_trial(policy: Policy) -> Cost:
    design = policy.trial.design
    return trial_cost(policy, range(design.patients or 0), bool(design.accrual))


def trials_per_stream(policy: Policy) -> int:
    """Trials whose rule samples from one random stream, and which no chunk may therefore part."""
    batch = batch_size(policy, policy.trial.design.patients or 0)
    if not policy.samples:
        return batch
    # SciPy takes a millisecond to make a model's distribution, which more trials should share.
    effort = Effort.STREAM * (1 if policy.trial.family.summed else 4)
    return max(1, min(batch, int(effort // cost_of_a_trial(policy).effort)))


def simulate_trials(
    policy: Policy, scenario: Scenario, trials: range, monitor: Monitor
) -> Iterator[tuple[Run, Floats]]:
    """Finished runs under a `simulated_policy`, each with its truths [arm, parameter, trial]."""
    trial, patients = policy.trial, policy.trial.design.patients or 0
    size, stream, first = batch_size(policy, patients), trials_per_stream(policy), trials.start
    for batch in range(first // size, -(-trials.stop // size)):
        seed = [trial.design.seed, batch, *scenario.name.encode()]
        potential, truths = scenario.draw(trial, size, np.random.default_rng(seed))
        while first < (end := min((batch + 1) * size, trials.stop)):
            last = min((first // stream + 1) * stream, end)
            kept = slice(first - batch * size, last - batch * size)
            random = np.random.default_rng([1 + kept.start, *seed])
            run = TrialRun(SimulatedPatients(potential.of_trials(kept)), policy, random)
            part = monitor.part(*((at - trials.start) / len(trials) for at in (first, last)))
            run.advance(patients, part)
            yield run, truths[..., kept]
            part.report(1)
            first = last


def solve_chunk(problem: Json, progress: Progress | None = None) -> Json:
    """Run a planned chunk, with the solution of its fit if that is `given`.

    `progress` may raise to cancel.
    """
    monitor, totals = Monitor(progress), Totals()
    whole = read_trial(problem, monitor.check)
    scenario = next(s for s in plan_scenarios(whole).all() if s.name == problem["scenario"])
    policy = simulated_policy(whole, whole.rules[0], monitor, *problem.get("given", ()))
    trial = policy.trial
    with monitor.as_current():
        for run, truths in simulate_trials(policy, scenario, range(*problem["trials"]), monitor):
            _add_test(totals, trial, scenario, run)
            if scenario.name == "main":
                _add_figures(totals, trial, scenario, run, truths)
    fit = measured_fit(policy.fit_solutions())
    return totals.as_json() | ({"fit": fit.model_dump()} if fit else {})


def _add_test(totals: Totals, trial: Trial, scenario: Scenario, run: Run) -> None:
    if scenario.truths is None or trial.control is None:
        return
    data = run.patients.observed()
    bins = Grid.of(trial).bins(compare(trial.family, data, run.was_open, trial.control, trial.sign))
    if scenario.name == "main":
        for arm, row in enumerate(bins):
            totals.count(f"statistic {arm}", row)
    else:
        totals.count("largest statistic", bins.max(axis=0))


def _add_figures(
    totals: Totals, trial: Trial, scenario: Scenario, run: Run, truths: Floats
) -> None:
    patients, counts, family, size = run.patients, run.state.counts, trial.family, run.enrolled
    shift, expected = scenario.shifts(size), np.zeros(patients.arms.shape)
    biases = arm_estimates(trial, patients.observed()) - truths[:, 0] - shift.mean()
    for arm, truth in enumerate(truths):
        checkpoint()
        means = family.expected(truth, patients.sites) + shift
        np.copyto(expected, means, where=patients.arms == arm)
        totals.add(f"patients {arm}", counts[arm])
        totals.count(f"patients {arm}", counts[arm])
        totals.add(f"bias {arm}", biases[arm])
    merit = trial.sign * truths[:, 0]
    best = np.isclose(merit, merit.max(axis=0), rtol=SAME_MEAN, atol=0)
    weights = trial.design.discount ** np.arange(size)[:, None]
    totals.add("total_outcome", family.value(patients.outcomes).sum(axis=0))
    totals.add("discounted_reward", (weights * expected).sum(axis=0))
    totals.add("share_best", (counts * best).sum(axis=0) / size)
    totals.add("wrong_majority", (counts * ~best).max(axis=0) > (counts * best).max(axis=0))
    totals.add("predictability", run.right_guesses / size)
