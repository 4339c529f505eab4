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
    arms: Sequence[TrialArm], pilot: Pilot, monitor: Monitor, fitted: Sequence[Json] = ()
) -> list[IndexSource]:
    """A source for each arm, for beliefs like the pilot's. Arms of one belief share theirs.

    Arms of one class share any fit. `fitted` are the solutions of `fits_of`, if they are known.
    """
    distinct = list({arm.key: arm for arm in arms}.values())
    classes: dict[type, list[TrialArm]] = {}
    for arm in distinct:
        classes.setdefault(type(arm.belief), []).append(arm)
    sources, solutions, ahead = dict[str, IndexSource](), iter(fitted), pilot.observations
    for alike in classes.values():
        if kind := _true_source(alike, pilot):
            sources |= {arm.key: kind(arm, ahead, monitor) for arm in alike}
            continue
        fit, solution = _fit(alike, arms, pilot), next(solutions, None)
        for place, arm in enumerate(alike):
            sources[arm.key] = FittedSource(arm, ahead, monitor, fit, place, solution)
    return [sources[arm.key] for arm in arms]


def fits_of(sources: Sequence[IndexSource]) -> dict[Fit, list[FittedSource]]:
    """Each fit behind these sources, with those that use it, in their order."""
    fits: dict[Fit, list[FittedSource]] = {}
    for source in dict.fromkeys(sources):
        if isinstance(source, FittedSource):
            fits.setdefault(source.fit, []).append(source)
    return fits


def _true_source(arms: list[TrialArm], pilot: Pilot) -> type[IndexSource] | None:
    model, request, ahead = arms[0].belief, arms[0].request, pilot.observations
    has_table = isinstance(model, TabulatedTrialModel) and model.table_size(ahead) <= MOST_STATES
    if has_table and isinstance(trial_method(request), Calibration):
        return TableSource
    beliefs = [belief_count(arm, ahead) for arm in arms]
    # A method of fixed work is cheap already, and its noise is part of what the design asked for.
    if request.method.has_fixed_work():
        return RememberedSource if max(beliefs) <= FEW_BELIEFS else ComputedSource
    most: float = _WORTH_OF_TRUTH * Effort.TRIAL_FIT[0]
    if pilot.site is not None:
        most = max(_WORTH_OF_TRUTH * Effort.BLOCK_FIT[0], Effort.LOOKAHEAD * (1 - request.discount))
    return RememberedSource if sum(beliefs) <= most or not ahead else None


def _fit(alike: list[TrialArm], arms: Sequence[TrialArm], pilot: Pilot) -> Fit:
    """Of some distinct arms. Each has the truths of all `arms` of its belief."""
    if pilot.truths:
        pairs = list(zip(arms, pilot.truths, strict=True))
        pooled = [[t for arm, own in pairs if arm.key == one.key for t in own] for one in alike]
        pilot = pilot._replace(truths=pooled)
    requests = [a.request.model_copy(update={"state": a.belief, "observed": None}) for a in alike]
    return Fit(requests, pilot)
