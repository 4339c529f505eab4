"""Timing and printing shared by the benchmarks."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import nan
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

Clock = Callable[[], float]


@contextmanager
def threads(count: int) -> Iterator[None]:
    with patch.dict(os.environ, SBGIA_THREADS=str(count)):
        yield


def timed(work: Callable[[], Any], clock: Clock = time.process_time) -> tuple[float, Any]:
    """The median time of about nine warm runs, and their value: more if quick, and one if slow."""
    times: list[float] = []
    while _wants_another(times):
        started = clock()
        value = work()
        times.append(clock() - started)
    return median(times[1:] or times), value


def _wants_another(times: list[float]) -> bool:
    if len(times) < 2:
        return sum(times) < 10
    return sum(times[1:]) < 0.1 or (len(times) < 10 and sum(times) < 2)


def seconds(work: Callable[[], object], clock: Clock = time.process_time) -> float:
    return timed(work, clock)[0]


def peak_megabytes() -> float:
    """Of this process. Linux's VmHWM, unlike getrusage, does not inherit the parent's peak."""
    status = Path("/proc/self/status")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024 if status.exists() else nan


def duration(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{value * 1e3:.3g} ms"


def print_header() -> None:
    print("| work | sbgia | beside | its time | ratio |\n| --- | --- | --- | --- | --- |")


def print_row(work: str, ours: float, other: str = "not run", theirs: float | None = None) -> None:
    beside = [duration(theirs), f"{float(f'{theirs / ours:.3g}'):,g}"] if theirs else ["", ""]
    print(f"| {' | '.join([work, duration(ours), other, *beside])} |", flush=True)
