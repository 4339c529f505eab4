"""Which source serves a design. It follows from the design alone, never from a timing."""

from collections.abc import Callable, Sequence
from functools import partial

from sbgia.costs import Effort
from sbgia.indices.table import MOST_STATES
from sbgia.methods.calibration import Calibration
from sbgia.models.base.trial import InterpolatedTrialModel, TabulatedTrialModel
from sbgia.monitor import Monitor
from sbgia.trials.design.trial import TrialArm
from sbgia.trials.index_sources.base import IndexSource
from sbgia.trials.index_sources.per_belief import (
    FEW_BELIEFS,
    CarriedSource,
    ComputedSource,
    RememberedSource,
    belief_count,
)
from sbgia.trials.index_sources.surface import SurfaceSource
from sbgia.trials.index_sources.table import TableSource


def choose_sources(
    arms: Sequence[TrialArm], observations: int, monitor: Monitor, block_site: int | None = None
) -> list[IndexSource]:
    """A source for each arm, up to `observations` outcomes ahead. Arms of one belief share theirs.

    It is for whole trials or, with `block_site`, for the look-ahead of one block at that site.
    """
    distinct = {arm.key: arm for arm in arms}
    kind = _kind(list(distinct.values()), observations, block_site)
    sources = {key: kind(arm, observations, monitor) for key, arm in distinct.items()}
    return [sources[arm.key] for arm in arms]


def _kind(
    arms: list[TrialArm], observations: int, block_site: int | None
) -> Callable[[TrialArm, int, Monitor], IndexSource]:
    model, request = arms[0].belief, arms[0].request
    if isinstance(request.method, Calibration):
        if isinstance(model, TabulatedTrialModel) and model.table_size(observations) <= MOST_STATES:
            return TableSource
        # A surface repays its nodes only over whole trials.
        if isinstance(model, InterpolatedTrialModel) and block_site is None:
            return SurfaceSource
    beliefs = max(belief_count(arm, observations) for arm in arms)
    # A method of fixed work is cheap already, and is what the design asked for.
    if block_site is not None and not request.method.has_fixed_work():
        pulls = len(arms) * beliefs / (1 - request.discount)
        if pulls > Effort.LOOKAHEAD:
            return partial(CarriedSource, site=block_site)
    return RememberedSource if beliefs <= FEW_BELIEFS else ComputedSource
