"""`sbgia worker`: a process that takes jobs from Redis."""

import os
from importlib.util import find_spec
from typing import Annotated

import typer

from sbgia_service.cli.failures import FAILED, CommandError


def worker(
    concurrency: Annotated[
        int | None,
        typer.Option(min=1, max=256, help="Jobs to run at once, besides one short job."),
    ] = None,
    check: Annotated[
        bool,
        typer.Option("--check", help="Start nothing; exit with 0 if this host's worker is alive."),
    ] = False,
) -> None:
    """Run a Celery worker for the service at SBGIA_REDIS_URL."""
    if not (hasattr(os, "fork") and find_spec("fcntl")):
        raise CommandError(
            "a worker needs a POSIX system, with fork and fcntl. "
            "Without SBGIA_REDIS_URL, `sbgia serve` computes by itself"
        )
    from sbgia_service.worker import is_alive, run

    if not check:
        run(concurrency)
    elif not is_alive():
        raise CommandError("no worker on this host is alive", FAILED)
