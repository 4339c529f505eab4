"""The sets of trials that a simulation runs: under the truth, and under each null."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from sbgia.compiled import Floats
from sbgia.errors import InputError
from sbgia.monitor import checkpoint
from sbgia.trials.design.trial import Trial, TrialArm
from sbgia.trials.patients import PotentialOutcomes
from sbgia.trials.rules.beliefs import choose
from sbgia.validation import pointer_to, unknown

CALIBRATION_TRIALS = 10_000
MOST_NULLS = 10
MOST_PATIENTS = 100_000
_SIDE_NULL_TRIALS = 2000


class Scenario(NamedTuple):
    """`name` also seeds its trials, so that all rules meet the same patients."""

    name: str
    #: One for each open arm; None to draw them from the priors.
    truths: list[Any] | None
    drift: float
    trials: int

    def shifts(self, patients: int) -> Floats:
        """How far the drift has moved every mean, as [patient, 1]."""
        return np.linspace(0, self.drift, patients)[:, None]

    def draw(
        self, trial: Trial, trials: int, random: Generator
    ) -> tuple[PotentialOutcomes, Floats]:
        """The patients of that many trials, and their true parameters [arm, parameter, trial]."""
        design, family = trial.design, trial.family
        if self.truths is None:
            nothing, models = family.empty_statistics(1), [arm.belief for arm in trial.open_arms]
            truths = [model.draw_parameters(nothing, trials, random)[:, 0] for model in models]
        else:
            truths = [family.parameters(truth, trials, random) for truth in self.truths]
        shape = design.patients or 0, trials
        sites = choose(trial.site_chances[:, None], random.random(shape))
        shifts = self.shifts(shape[0])
        outcomes = np.empty((len(truths), *shape))
        for arm, truth in enumerate(truths):
            checkpoint()
            outcomes[arm] = family.draw(truth, sites, shifts, random)
        seen, uniforms = random.random(shape) >= design.dropout, random.random(shape)
        clock = None
        if design.accrual:
            arrivals = np.arange(shape[0]) / design.accrual
            clock = np.append(arrivals, arrivals[-1] + (design.follow_up or 0.0))
        potential = PotentialOutcomes(outcomes, sites, seen, uniforms, design.delay, clock)
        return potential, np.array(truths)


@dataclass(frozen=True)
class Scenarios:
    """All the scenarios of one design. Those with a null are empty if there is no test."""

    main: Scenario
    #: These three have one entry for each null, unless they are not needed.
    calibrating: list[Scenario]
    fresh: list[Scenario]
    drifting: list[Scenario]
    #: Nulls on either side of the first, to which the test is not calibrated.
    beside: list[Scenario]

    def all(self) -> list[Scenario]:
        return [self.main, *self.calibrating, *self.fresh, *self.drifting, *self.beside]


def plan_scenarios(trial: Trial) -> Scenarios:
    """Check what a simulation needs of a design, or raise `InputError`."""
    design = trial.design
    _check_timing(trial)
    truths = _truths(trial)
    main = Scenario("main", truths, design.drift, design.replications)
    place = trial.without_closed_arms().control
    if truths is None or place is None or len(truths) < 2:
        return Scenarios(main, [], [], [], [])
    control = trial.open_arms[place]
    nulls = _nulls(trial, control) or [truths[place]]

    def under(name: str, shared: list[Any], drift: float, trials: int) -> list[Scenario]:
        arms = len(trial.open_arms)
        return [
            Scenario(f"{name} {at}", [null] * arms, drift, trials) for at, null in enumerate(shared)
        ]

    beside = [null for null in control.belief.family().truths_beside(nulls[0]) if null not in nulls]
    # Enough for the level's own error to be a twentieth of it, or less.
    calibrating = max(CALIBRATION_TRIALS, int(500 / (design.test.alpha or 1)), design.replications)
    return Scenarios(
        main,
        under("calibrating", nulls, 0.0, calibrating) if design.test.critical_value is None else [],
        under("fresh", nulls, 0.0, design.replications),
        under("drifting", nulls, design.drift, design.replications) if design.drift else [],
        under("beside", beside, 0.0, min(design.replications, _SIDE_NULL_TRIALS)),
    )


def _check_timing(trial: Trial) -> None:
    design = trial.design
    if not design.patients or design.patients > MOST_PATIENTS:
        raise InputError.at("/patients", f"is required to simulate, from 1 to {MOST_PATIENTS:,}")
    if design.accrual is None:
        if design.follow_up is not None:
            raise InputError.at("/follow_up", "needs `accrual`")
    elif not trial.family.timed:
        raise InputError.at("/accrual", "is only for event times; use `delay`")
    elif design.delay:
        raise InputError.at("/delay", "cannot be combined with `accrual`, which sets its own")


def _truths(trial: Trial) -> list[Any] | None:
    given, names = trial.design.truth, [arm.name for arm in trial.arms]
    if given is None:
        raise InputError.at("/truth", 'is required to simulate: one for each arm, or "prior"')
    if given == "prior":
        if trial.design.drift and trial.family.mean_range()[0] > float("-inf"):
            raise InputError.at(
                "/drift", "could take a truth drawn from the prior out of its range"
            )
        return None
    for name in given.keys() - set(names):
        raise InputError.at(pointer_to("truth", name), unknown("arm", name, names))
    return [
        _truth(trial, arm, given.get(arm.name), pointer_to("truth", arm.name))
        for arm in trial.open_arms
    ]


def _nulls(trial: Trial, control: TrialArm) -> list[Any]:
    given = trial.design.null
    if isinstance(given, dict):
        return [_truth(trial, control, given, "/null")]
    if len(given or []) > MOST_NULLS:
        raise InputError.at("/null", f"must have at most {MOST_NULLS} truths")
    return [_truth(trial, control, null, f"/null/{at}") for at, null in enumerate(given or [])]


def _truth(trial: Trial, arm: TrialArm, data: object, pointer: str) -> Any:
    family = arm.belief.family()
    if data is None:
        fields = ", ".join(family.Truth.model_fields)
        raise InputError.at(pointer, f"is required: an object with {fields}")
    try:
        truth = family.truth(data)
    except InputError as error:
        raise error.under(pointer) from None
    (low, high), last = family.mean_range(), family.true_mean(truth) + trial.design.drift
    if trial.design.drift and not low - 1e-12 * (low <= 0) <= last <= high + 1e-12:
        detail = f"takes the mean of {pointer[1:]} to {last:g}, outside {low:g} to {high:g}"
        raise InputError.at("/drift", detail)
    if trial.design.drift and not family.can_move(truth, trial.design.drift):
        detail = f"takes the mean of {pointer[1:]} to {last:g}, which no one parameter can do"
        raise InputError.at("/drift", detail)
    return truth
