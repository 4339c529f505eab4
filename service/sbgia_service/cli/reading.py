"""The flags that say how to read an export, for every command that reads one."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Option

from sbgia_service.files.options import DecimalMark, ReadingOptions

# Each command lists these two itself, as each requires one of them.
IdOption = Annotated[
    str | None, Option("--id", metavar="COLUMN", help="The patient; joins a patient's rows.")
]
ArmOption = Annotated[str | None, Option("--arm", metavar="COLUMN", help="The patient's arm.")]


def _shared_flags(
    *,
    outcome: Annotated[str, Option(metavar="COLUMN", help="The outcome, or the time to an event.")],
    status: Annotated[
        str | None, Option(metavar="COLUMN", help="For times: 1 for an event, 0 if censored.")
    ] = None,
    cluster: Annotated[
        str | None, Option(metavar="COLUMN", help="For random effects: the site.")
    ] = None,
    event: Annotated[
        str | None, Option(metavar="VALUE", help="The value that counts as 1.")
    ] = None,
    missing: Annotated[
        list[str] | None,
        Option(metavar="VALUE", help="A code for no outcome, such as -99; repeatable."),
    ] = None,
    genuine: Annotated[
        list[str] | None,
        Option(metavar="NUMBER", help="A real outcome that looks like such a code."),
    ] = None,
    category: Annotated[
        list[str] | None,
        Option(metavar="LABEL", help="A category's label; one for each score, in order."),
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    decimal: Annotated[
        DecimalMark | None, Option(help="The decimal mark, where 1,234 leaves a doubt.")
    ] = None,
) -> ReadingOptions:
    return ReadingOptions(
        outcome=outcome,
        status=status,
        cluster=cluster,
        event=event,
        missing=missing or (),
        genuine=genuine or (),
        categories=category or (),
        sheet=sheet,
        decimal=decimal,
    )


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the shared flags in place of the command's `options`, which they then fill."""
    flags = inspect.signature(_shared_flags).parameters
    parameters = [
        each
        for own in inspect.signature(command, eval_str=True).parameters.values()
        for each in (flags.values() if own.name == "options" else [own])
    ]

    @wraps(command)
    def run(**given: Any) -> None:
        options = _shared_flags(**{name: given.pop(name) for name in flags})
        command(options=options, **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
