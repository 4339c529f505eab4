"""Which source serves a design. It follows from the design alone, never from a timing."""

from collections.abc import Sequence

from sbgia.costs import Effort
from sbgia.indices.table import MOST_STATES
from sbgia.methods.calibration import Calibration
from sbgia.models.base.trial import TabulatedTrialModel
from sbgia.monitor import Monitor
from sbgia.trials.design.trial import TrialArm
from sbgia.trials.index_sources.base import IndexSource, trial_method
from sbgia.trials.index_sources.fit import Fit
from sbgia.trials.index_sources.fitted import FittedSource
from sbgia.trials.index_sources.per_belief import (
    FEW_BELIEFS,
    ComputedSource,
    RememberedSource,
    belief_count,
)
from sbgia.trials.index_sources.pilot import Pilot
from sbgia.trials.index_sources.table import TableSource
from sbgia.validation import Json

# True indices may be this many times the fewest of a fit, since they are better.
_WORTH_OF_TRUTH = 2


def choose_sources(
    arms: Sequence[TrialArm], pilot: Pilot, monitor: Monitor, fitted: Json | None = None
) -> list[IndexSource]:
    """A source for each arm, for beliefs like the pilot's. Arms of one belief share theirs.

    `fitted` is the solution of their fit, if they have one and it has been solved.
    """
    distinct, ahead = list({arm.key: arm for arm in arms}.values()), pilot.observations
    sources: list[IndexSource]
    if kind := _true_source(distinct, pilot):
        sources = [kind(arm, ahead, monitor) for arm in distinct]
    else:
        changes = [{"state": arm.belief, "observed": None} for arm in distinct]
        requests = [a.request.model_copy(update=c) for a, c in zip(distinct, changes, strict=True)]
        fit = Fit(requests, _for_distinct(pilot, arms))
        sources = [
            FittedSource(arm, ahead, monitor, fit, place, fitted)
            for place, arm in enumerate(distinct)
        ]
    by_key = {source.arm.key: source for source in sources}
    return [by_key[arm.key] for arm in arms]


def _true_source(arms: list[TrialArm], pilot: Pilot) -> type[IndexSource] | None:
    request, ahead = arms[0].request, pilot.observations
    if isinstance(trial_method(request), Calibration) and all(
        isinstance(each := arm.belief, TabulatedTrialModel)
        and each.table_size(ahead) <= MOST_STATES
        for arm in arms
    ):
        return TableSource
    beliefs = [belief_count(arm, ahead) for arm in arms]
    # A method of fixed work is cheap already, and its noise is part of what the design asked for.
    if request.method.has_fixed_work():
        return RememberedSource if max(beliefs) <= FEW_BELIEFS else ComputedSource
    most: float = _WORTH_OF_TRUTH * Effort.TRIAL_FIT[0]
    if pilot.site is not None:
        most = max(_WORTH_OF_TRUTH * Effort.BLOCK_FIT[0], Effort.LOOKAHEAD * (1 - request.discount))
    return RememberedSource if sum(beliefs) <= most or not ahead else None


def _for_distinct(pilot: Pilot, arms: Sequence[TrialArm]) -> Pilot:
    """Arms of one belief pool their truths."""
    if not pilot.truths:
        return pilot
    pooled: dict[str, list[Json]] = {}
    for arm, truths in zip(arms, pilot.truths, strict=True):
        pooled.setdefault(arm.key, []).extend(truths)
    return pilot._replace(truths=list(pooled.values()))
