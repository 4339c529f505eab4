"""`sbgia index`: one index."""

from typing import Annotated, Any

from typer import Option

from sbgia_service.cli.backend import UrlOption, open_backend
from sbgia_service.cli.display import JsonOption, index_rows, print_json, print_rows
from sbgia_service.cli.failures import CommandError
from sbgia_service.cli.fields import is_json, parse_fields, parse_value
from sbgia_service.cli.options import (
    DirectionOption,
    DiscountOption,
    ModelArgument,
    RemainingOption,
    StateArgument,
)
from sbgia_service.cli.progress import progress_bar


def index(
    model: ModelArgument,
    state: StateArgument = None,
    *,
    discount: DiscountOption,
    observed: Annotated[
        list[str] | None,
        Option(
            metavar="DATA",
            help="Data that update the belief: a JSON list of outcomes, a JSON summary, "
            "or FIELD=VALUE, repeated for each field of the summary.",
        ),
    ] = None,
    direction: DirectionOption = None,
    remaining: RemainingOption = None,
    method: Annotated[str | None, Option(help="A method's name, or a JSON object.")] = None,
    setting: Annotated[
        list[str] | None,
        Option(
            metavar="FIELD=VALUE", help="A setting of the method, such as levels=2; repeatable."
        ),
    ] = None,
    tolerance: Annotated[float | None, Option(help="Wanted half-width of the interval.")] = None,
    confidence: Annotated[float | None, Option(help="Confidence level of the interval.")] = None,
    seed: Annotated[int | None, Option(help="Seed of the random numbers.")] = None,
    max_paths: Annotated[int | None, Option(help="Budget of simulated paths.")] = None,
    as_json: JsonOption = False,
    url: UrlOption = None,
) -> None:
    """Compute one index, with its interval.

    Example: sbgia index bernoulli alpha=2 beta=3 --discount 0.9
    """
    fields = {
        "model": model,
        "state": parse_fields(state or [], "state"),
        "discount": discount,
        "observed": _observed(observed),
        "direction": direction,
        "remaining": remaining,
        "method": _method(method, setting),
        "tolerance": tolerance,
        "confidence": confidence,
        "seed": seed,
        "max_paths": max_paths,
    }
    # What is left out gets the engine's default.
    request = {name: value for name, value in fields.items() if value is not None}
    with open_backend(url) as backend, progress_bar("Computing") as progress:
        result = backend.index(request, progress=progress).model_dump(mode="json")
    if as_json:
        print_json(result)
    else:
        print_rows(index_rows(result))


def _observed(arguments: list[str] | None) -> Any:
    if not arguments:
        return None
    if len(arguments) == 1 and is_json(arguments[0]):
        return parse_value(arguments[0], "--observed")
    if any(is_json(argument) or "=" not in argument for argument in arguments):
        raise CommandError("--observed takes one JSON list such as '[1,0,1]', or FIELD=VALUE pairs")
    return parse_fields(arguments, "--observed")


def _method(method: str | None, settings: list[str] | None) -> Any:
    if not settings:
        return parse_value(method, "--method") if method and is_json(method) else method
    if not method or is_json(method):
        raise CommandError("--setting needs --method with the method's name")
    return parse_fields([f"name={method}", *settings], "--setting")
