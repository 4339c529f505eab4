"""`sbgia models`: what can be asked for."""

import shlex
from collections.abc import Mapping
from typing import Any

import typer

from sbgia_service.cli.backend import UrlOption, open_backend
from sbgia_service.cli.display import JsonOption, format_fields, print_json, print_rows


def models(as_json: JsonOption = False, url: UrlOption = None) -> None:
    """List the outcome models, with their fields and an example."""
    with open_backend(url) as backend:
        descriptions = backend.models()
    if as_json:
        print_json({"models": descriptions})
        return
    for model in descriptions:
        print_rows(_rows(model))
        typer.echo()


def _rows(model: Mapping[str, Any]) -> list[tuple[str, str]]:
    other = [model["with_prior"]["example"]] if "with_prior" in model else []
    return [
        ("model", model["name"]),
        ("state", ", ".join(name for name in model["state"]["properties"] if name != "observed")),
        ("methods", ", ".join(model["methods"])),
        ("example", _command_line(model["example"])),
        *(("any prior", _command_line(example)) for example in other),
    ]


def _command_line(request: Mapping[str, Any]) -> str:
    options = dict(request)
    words = ["sbgia", "index", options.pop("model")]
    words += [format_fields({name: value}) for name, value in options.pop("state", {}).items()]
    words += [
        format_fields({f"--{name.replace('_', '-')}": value}) for name, value in options.items()
    ]
    return shlex.join(words)
