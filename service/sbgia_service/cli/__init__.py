"""The `sbgia` command: one module per subcommand, all listed in `app`.

Commands import numba, SciPy and the web stack inside their bodies, so `--help` stays quick.
"""

import atexit
import gc

from sbgia_service.cli.app import app
from sbgia_service.cli.failures import reporting_failures

__all__ = ["main"]


def main() -> None:
    # Python's last collections, over all that numba and SciPy import, would take a fifth of a run.
    atexit.register(gc.freeze)
    with reporting_failures():
        app(prog_name="sbgia")
