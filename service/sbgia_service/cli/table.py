"""`sbgia table`: the indices of the states that lie ahead, as CSV."""

import csv
import sys
from typing import Annotated

from typer import Option, echo

from sbgia_service.cli.backend import UrlOption, open_backend
from sbgia_service.cli.display import JsonOption, print_json
from sbgia_service.cli.fields import parse_fields
from sbgia_service.cli.options import (
    DirectionOption,
    DiscountOption,
    ModelArgument,
    RemainingOption,
    StateArgument,
)
from sbgia_service.cli.progress import progress_bar


def table(
    model: ModelArgument,
    state: StateArgument = None,
    *,
    discount: DiscountOption,
    observations: Annotated[
        int | None, Option(help="How many outcomes ahead to go (default 20).")
    ] = None,
    direction: DirectionOption = None,
    remaining: RemainingOption = None,
    tolerance: Annotated[float | None, Option(help="The most by which an index may err.")] = None,
    as_json: JsonOption = False,
    url: UrlOption = None,
) -> None:
    """Print a table of indices as CSV.

    Example: sbgia table bernoulli --discount 0.99 --observations 99
    """
    options = {
        "observations": observations,
        "direction": direction,
        "remaining": remaining,
        "tolerance": tolerance,
    }
    request = {"model": model, "state": parse_fields(state or [], "state"), "discount": discount}
    request |= {name: value for name, value in options.items() if value is not None}
    with open_backend(url) as backend, progress_bar("Computing") as progress:
        result = backend.table(request, progress=progress)
    if as_json:
        print_json(result.model_dump(mode="json"))
    else:
        rows = ([repr(value).removesuffix(".0") for value in row] for row in result.rows)
        csv.writer(sys.stdout, lineterminator="\n").writerows([result.columns, *rows])
    if not result.converged:
        echo(
            f"Warning: the tolerance was not met; errors may reach {result.max_error:.2g}.",
            err=True,
        )
