"""A design's fitted indices, as parts of the jobs that need them: true indices, then the fit."""

from collections.abc import Sequence

from sbgia.costs import Timing
from sbgia.trials.index_sources.fit import Fit, solve_fit_part
from sbgia_service.jobs.kinds import Kind, Part, Shared

_BYTES_PER_BELIEF = 300


def fit_parts(fit: Fit | None, present: Sequence[Part] = ()) -> list[Part]:
    """The last gives the fit. For a block, it is given the arms' `present` indices."""
    if fit is None:
        return []
    shared = Shared(fit.problem)
    groups = [
        Part(
            FIT.name,
            {"beliefs": [group.start, group.stop]},
            len(group) * fit.index_seconds,
            shared=shared,
            solution_bytes=len(group) * _BYTES_PER_BELIEF,
        )
        for group in fit.groups
    ]
    size = sum(group.solution_bytes for group in groups)
    last = Part(FIT.name, {}, Timing.FIT, shared=shared, solution_bytes=size)
    return [*groups, last.needing([*groups, *present])]


FIT = Kind("fit", solve=solve_fit_part)
