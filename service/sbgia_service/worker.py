"""`sbgia worker`: two Celery workers under one supervisor, which also beats and reaps.

Celery cannot hold a slot back for one queue. So one worker takes both lanes, and a second with a
single slot takes the short lane alone.
"""

import fcntl
import logging
import multiprocessing
import os
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext, suppress
from multiprocessing.process import BaseProcess
from typing import NoReturn

import numba
from celery.platforms import set_pdeathsig

from sbgia_service.jobs import heartbeats
from sbgia_service.jobs.celery_queue import CeleryQueue, consume
from sbgia_service.jobs.queue import Lane
from sbgia_service.jobs.store import UnavailableError
from sbgia_service.logs import start_logging
from sbgia_service.process import leave, warming_up
from sbgia_service.settings import Settings, bad_setting, load_settings
from sbgia_service.wiring import make_runner, open_store, reaping, require_known_format

_BEAT_SECONDS = 0.25
_GRACE_SECONDS = 1.2

_log = logging.getLogger(__name__)


class _Shift:
    """Shared by a worker's processes: whether to stop, and whether any still holds a part.

    A killed process can leave neither stuck: the flag has no lock, and file locks die with it.
    """

    def __init__(self) -> None:
        self._over = multiprocessing.RawValue("b", False)
        self._busy = tempfile.TemporaryFile()  # noqa: SIM115 (it lasts as long as the process)

    def is_over(self) -> bool:
        return bool(self._over.value)

    def end(self, consumers: Sequence[BaseProcess]) -> None:
        if not self.is_over():
            self._over.value = True
            for consumer in consumers:
                consumer.terminate()

    def work(self, run: Callable[[str], None], key: str) -> None:
        fcntl.lockf(self._busy, fcntl.LOCK_SH)
        try:
            run(key)
        finally:
            fcntl.lockf(self._busy, fcntl.LOCK_UN)

    def wait_until_idle(self) -> None:
        deadline = time.monotonic() + _GRACE_SECONDS
        while time.monotonic() < deadline:
            with suppress(OSError):
                fcntl.lockf(self._busy, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            time.sleep(0.02)


def run(concurrency: int | None = None) -> NoReturn:
    """Solve parts from Redis until SIGTERM or Ctrl-C, then hand back the unfinished ones."""
    settings, url = _distributed_settings()
    require_known_format(settings)
    start_logging(settings.log_level, settings.secrets)
    numba.njit(lambda: 0)()  # numba sets itself up once here, and not in every forked process.
    shift, slots = _Shift(), concurrency or settings.concurrency
    consumers = [
        _fork_consumer(settings, url, lanes, count, shift)
        for lanes, count in [([Lane.SHORT, Lane.LONG], slots), ([Lane.SHORT], 1)]
    ]
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: shift.end(consumers))
    _log.info("Worker started: %d slots for any work and 1 for short work", slots)
    try:
        with warming_up(load_here=False) if settings.warm_up else nullcontext():
            _supervise(settings, url, lambda: _is_healthy(shift, consumers))
        if not shift.is_over():
            raise SystemExit("A Celery process ended unexpectedly, so this worker stops.")
    finally:
        _dismiss(shift, consumers)
    leave()


def is_alive() -> bool:
    """Whether a worker on this host has a fresh heartbeat in Redis."""
    settings, _ = _distributed_settings()
    with closing(open_store(settings)) as store, suppress(UnavailableError):
        hosts = {name.partition("@")[2] for name in heartbeats.live_workers(store)}
        return socket.gethostname() in hosts
    return False


def _distributed_settings() -> tuple[Settings, str]:
    settings = load_settings()
    if not settings.redis_url:
        raise bad_setting("redis_url", "a worker needs it, such as redis://127.0.0.1:6379/0")
    return settings, settings.redis_url


def _fork_consumer(
    settings: Settings, url: str, lanes: list[Lane], slots: int, shift: _Shift
) -> BaseProcess:
    def main() -> None:
        set_pdeathsig("SIGKILL")
        # Celery announces its shutdown on standard output, in a line that is not JSON.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        runner = make_runner(settings, open_store(settings), CeleryQueue(url), shift.is_over)
        consume(url, lambda key: shift.work(runner.run, key), lanes, slots)

    process = multiprocessing.get_context("fork").Process(target=main)
    process.start()
    return process


def _supervise(settings: Settings, url: str, is_healthy: Callable[[], bool]) -> None:
    name, stopping = f"{os.getpid()}@{socket.gethostname()}", threading.Event()
    with (
        closing(open_store(settings)) as store,
        closing(CeleryQueue(url)) as queue,
        reaping(settings, store, queue, stopping),
    ):
        while is_healthy():
            with suppress(UnavailableError):
                heartbeats.beat(store, name, settings.lease_seconds)
            stopping.wait(_BEAT_SECONDS)
        with suppress(UnavailableError):
            heartbeats.beat(store, name, 0)


def _is_healthy(shift: _Shift, consumers: Sequence[BaseProcess]) -> bool:
    return not shift.is_over() and all(consumer.is_alive() for consumer in consumers)


def _dismiss(shift: _Shift, consumers: Sequence[BaseProcess]) -> None:
    """Once the parts are handed back, Celery's own slow shutdown need not finish."""
    shift.end(consumers)
    shift.wait_until_idle()
    for consumer in consumers:
        consumer.kill()
