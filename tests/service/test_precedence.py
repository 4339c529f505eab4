"""Long work waits at its checkpoints while a patient's work runs in the same process."""

import asyncio
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from sbgia_service.jobs import pools, precedence
from tests.support.processes import wait_until


@pytest.fixture
def pool():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture
def waits_for_good(monkeypatch):
    monkeypatch.setattr(precedence, "_WAIT_SECONDS", 60)
    monkeypatch.setattr(precedence, "_RUN_SECONDS", 0)


@contextmanager
def patients_part(bench, pool):
    """It runs until its job is cancelled, as its own gate stays shut."""
    (folder := bench.folder / "patient").mkdir()
    job = bench.submit(1, kind="patient", folder=str(folder))
    pool.submit(bench.runner.run, bench.queue.pop())
    wait_until((folder / "started").exists)
    try:
        yield
    finally:
        bench.job_service.cancel(job)


@pytest.mark.usefixtures("waits_for_good")
def test_a_long_part_stands_still_until_a_patients_part_ends(bench, pool):
    with patients_part(bench, pool):
        job = bench.submit(3, seconds=100)
        running = pool.submit(bench.runner.run, bench.queue.pop())
        wait_until((bench.folder / "started").exists)
        assert wait([running], 0.2).not_done
        (bench.folder / "open").touch()
        assert wait([running], 0.3).not_done
    running.result(30)
    assert bench.job(job)["result"] == {"squares": [9]}


def test_other_work_is_never_starved(pool):
    with precedence.pressing():
        pool.submit(precedence.give_way).result(30)


@pytest.mark.usefixtures("waits_for_good")
def test_pressing_threads_do_not_wait_for_each_other():
    def work():
        with precedence.pressing():
            precedence.give_way()

    with precedence.pressing():
        (other := threading.Thread(target=work)).start()
        other.join(10)
        assert not other.is_alive()


def test_slow_planning_rests_even_when_nothing_is_pressing(monkeypatch):
    """The event loop is not pressing, and would otherwise seldom get the GIL."""
    clock, rests = itertools.count(100, 1e-4), []
    fake = SimpleNamespace(monotonic=lambda: next(clock), sleep=lambda _: rests.append(next(clock)))
    monkeypatch.setattr(pools, "time", fake)

    def plan(pause):
        for _ in range(1000):
            pause()

    asyncio.run(pools.Pools(None, threading.Event()).run(pools.Pool.HEAVY, plan))
    gaps = [later - earlier for earlier, later in itertools.pairwise(rests)]
    assert len(gaps) > 10
    assert 0.002 < min(gaps) <= max(gaps) < 0.006
