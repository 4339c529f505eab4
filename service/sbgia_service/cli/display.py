"""Results as plain text. Nothing here is read as markup."""

import json
from collections.abc import Iterable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Annotated, Any

import typer

JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]

_COVERS = {
    "gittins_index": "the Gittins index",
    "truncated_index": "the index up to the horizon",
    "sbgia_limit": "the limit of the SBGIA, which may differ from the Gittins index",
}
_FEWEST_DIGITS = 6
_MOST_DIGITS = 15
_LONGEST_ROW = 1000


def print_json(document: Mapping[str, Any]) -> None:
    typer.echo(json.dumps(document, indent=2))


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    for label, text in rows:
        typer.echo(f"{label:<11} {text}")


def format_fields(fields: Mapping[str, Any]) -> str:
    """The `field=value` form in which commands take them."""
    return " ".join(
        f"{name}={value if isinstance(value, str) else json.dumps(value, separators=(',', ':'))}"
        for name, value in fields.items()
        if value is not None
    )


def index_rows(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    interval, settings = result["interval"], dict(result["method"])
    digits = _digits_to_resolve(interval) if interval else _FEWEST_DIGITS
    data = result.get("observed")
    return [
        ("index", _rounded(result["index"], digits)),
        ("interval", _format_interval(interval, digits) if interval else "none for this method"),
        ("mean", _rounded(result["mean"], digits)),
        ("state", _shortened(format_fields(result["state"]))),
        *([("observed", _shortened(format_fields(data)))] if data else []),
        *_weight_rows(result.get("posterior_weights") or []),
        ("method", f"{settings.pop('name')} {format_fields(settings)}".strip()),
        ("converged", "yes" if result["converged"] else "no"),
        *(("warning", f"{each['detail']} ({each['code']})") for each in result["warnings"]),
    ]


def _weight_rows(weights: list[float] | dict[str, list[float]]) -> Iterable[tuple[str, str]]:
    for name, own in weights.items() if isinstance(weights, dict) else [("", weights)]:
        if len(own) > 1:
            yield "weights", f"{name}: " * bool(name) + ", ".join(f"{each:.4g}" for each in own)


def _shortened(text: str) -> str:
    """A prior may hold 100,000 draws."""
    return text if len(text) <= _LONGEST_ROW else f"{text[:_LONGEST_ROW]}… (--json gives it all)"


def _format_interval(interval: Mapping[str, Any], digits: int) -> str:
    # Rounded outwards, so that the printed interval still holds.
    lower = _rounded(interval["lower"], digits, ROUND_FLOOR)
    upper = _rounded(interval["upper"], digits, ROUND_CEILING)
    confidence = interval["confidence"]
    level = "certain" if confidence == 1 else f"{100 * confidence:.12g}% confidence"
    covers = _COVERS.get(interval["covers"], interval["covers"])
    return f"[{lower}, {upper}] ({level}) for {covers}"


def _digits_to_resolve(interval: Mapping[str, Any]) -> int:
    """Significant digits that show the interval's width to two figures."""
    size = max(abs(interval["lower"]), abs(interval["upper"]))
    width = interval["upper"] - interval["lower"]
    needed = Decimal(size).adjusted() - Decimal(width).adjusted() + 2
    return min(max(needed, _FEWEST_DIGITS), _MOST_DIGITS)


def _rounded(value: float, digits: int, rounding: str = ROUND_HALF_EVEN) -> str:
    return f"{Context(prec=digits, rounding=rounding).create_decimal(repr(value)):g}"
