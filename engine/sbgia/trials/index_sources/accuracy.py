"""What a result says about the indices that its rule used."""

import math
from collections.abc import Sequence

from sbgia.indices.result import Notice
from sbgia.trials.design.result import IndexFit
from sbgia.validation import Json

#: A fit is warned of if it errs by more than this share of the outcome's sd.
TOLERATED_ERROR = 0.01


def measured_fit(solutions: Sequence[Json]) -> IndexFit | None:
    """The error of one fit, or of several together; None if there is none."""
    distinct = [each for place, each in enumerate(solutions) if each not in solutions[:place]]
    errors = [error for each in distinct for error in each["errors"]]
    if not errors:
        return None
    widths = [width for each in distinct for width in each["half_widths"]]
    return IndexFit(
        rms_error=math.hypot(*errors) / math.sqrt(len(errors)),
        max_error=max(map(abs, errors)),
        reference_error=math.hypot(*widths) / math.sqrt(len(widths)),
        fitted_beliefs=sum(each["fitted"] for each in distinct),
        held_out_beliefs=len(errors),
    )


def fit_warnings(fit: IndexFit | None, *, of_block: bool = False) -> list[Notice]:
    if not fit or fit.max_error <= TOLERATED_ERROR:
        return []
    size = (
        f"a fit that missed a true index by {fit.max_error:.1%} of the outcome's sd, which is over "
        f"{TOLERATED_ERROR:.0%}. Arms whose indices are that close may be ranked wrongly"
    )
    if of_block:
        detail = f"Indices later in the block come from {size}. The present indices are true ones."
        return [Notice(code="approximate_lookahead", detail=detail)]
    return [Notice(code="approximate_indices", detail=f"The rule's indices come from {size}.")]
