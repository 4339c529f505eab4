"""Solves cheap, exact parts within the request that asks for them."""

import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any

from numba.core import event

from sbgia_service.jobs.kinds import Kind, Part, Pause, encode_solution
from sbgia_service.jobs.store import Record

# A part that takes this much longer than its estimate is not cheap after all.
_OVERRUN_SECONDS = 0.5

_thread = threading.local()


class _TooSlowError(Exception):
    """The part cannot be solved at once."""


class _CompilerGuard(event.Listener):  # type: ignore[misc]
    """Numba takes its lock to compile or load a kernel, and either can take many seconds."""

    def on_start(self, _: Any) -> None:
        if getattr(_thread, "is_hurried", False):
            raise _TooSlowError

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compiler_lock", _CompilerGuard())


def fits(kind: Kind, parts: Sequence[Part]) -> bool:
    return all(p.exact for p in parts) and sum(p.seconds for p in parts) <= kind.at_once_seconds


def solve(kinds: Mapping[str, Kind], parts: Sequence[Part], pause: Pause) -> Record | None:
    """The solutions by key. None leaves the parts to the life cycle, which also reports errors."""
    solutions = {}
    for part in parts:
        pause()
        _thread.is_hurried = True
        try:
            solutions[part.key] = _solve(kinds[part.kind], part)
        except Exception:
            return None
        finally:
            _thread.is_hurried = False
    return solutions


def _solve(kind: Kind, part: Part) -> str:
    deadline = time.monotonic() + part.seconds + _OVERRUN_SECONDS

    def report(_: float) -> None:
        if time.monotonic() > deadline:
            raise _TooSlowError

    if part.solve_here:
        return encode_solution(part.solve_here(report))
    problem = part.shared.fields | part.problem if part.shared else part.problem
    return kind.solution(problem, report)
