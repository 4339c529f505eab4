"""The `sbgia` command: one module per subcommand, all listed in `app`.

Commands import numba, SciPy and the web stack inside their bodies, so `--help` stays quick.
"""

import atexit
import gc
import io
import sys

from sbgia_service.cli.app import app
from sbgia_service.cli.failures import reporting_failures

__all__ = ["main"]


def main() -> None:
    # Python's last collections, over all that numba and SciPy import, would take a fifth of a run.
    atexit.register(gc.freeze)
    # Output in a narrow encoding must not fail on a name, least of all once a patient is enrolled.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    with reporting_failures():
        app(prog_name="sbgia")
