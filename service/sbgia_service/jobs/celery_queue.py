"""A queue served by Celery workers. A message is a part's key, and the time of sending."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from celery import Celery, signals
from kombu.exceptions import KombuError
from redis import RedisError

from sbgia_service.jobs.queue import Lane
from sbgia_service.jobs.redis_connection import TIMEOUT_SECONDS, connect
from sbgia_service.jobs.store import UnavailableError

_TASK = "sbgia.solve"
_NAMES = {lane: f"sbgia.{lane}" for lane in Lane} | {Lane.QUICK: "sbgia.urgent"}


class CeleryQueue:
    def __init__(self, url: str) -> None:
        self._redis = connect(url)
        self._celery = _application(url)
        self._celery.conf.broker_transport_options = {
            "socket_timeout": TIMEOUT_SECONDS,
            "socket_connect_timeout": TIMEOUT_SECONDS,
            "max_retries": 0,
        }

    def publish(self, key: str, lane: Lane) -> None:
        with _guard():
            headers = {"sent_at": self._redis.time()[0]}
            self._celery.send_task(_TASK, [key], queue=_NAMES[lane], retry=False, headers=headers)

    def oldest(self, lane: Lane) -> float:
        with _guard():
            head = self._redis.lindex(_NAMES[lane], -1)
        return json.loads(head)["headers"].get("sent_at", 0) if head else math.inf

    def close(self) -> None:
        self._celery.close()
        self._redis.close()


def consume(url: str, run: Callable[[str], None], lanes: Sequence[Lane], slots: int) -> None:
    """Be a Celery worker that calls `run` with each key, until SIGTERM."""
    celery = _application(url)

    def solve(key: str) -> None:
        run(key)

    # With a receiver here, Celery leaves the process's logging as it is.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    celery.task(name=_TASK)(solve)
    celery.Worker(
        hostname=f"{'-'.join(lanes)}@%h",
        queues=[_NAMES[lane] for lane in lanes],
        concurrency=slots,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    ).start()


def _application(url: str) -> Celery:
    celery = Celery("sbgia", broker=url)
    # Acknowledgements are early and there is no result back end: leases do the recovery.
    celery.conf.update(
        accept_content=["json"],
        task_ignore_result=True,
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
    )
    return celery


@contextmanager
def _guard() -> Iterator[None]:
    try:
        yield
    except (KombuError, RedisError, OSError) as error:
        raise UnavailableError(f"The queue is unavailable ({type(error).__name__}).") from error
