"""The store of the distributed mode: a record is a Redis hash, a transaction WATCH and MULTI."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import redis

from sbgia_service.jobs.redis_connection import connect, explain
from sbgia_service.jobs.store import (
    Announce,
    Change,
    Erase,
    Outcome,
    Record,
    Retire,
    Transaction,
    UnavailableError,
    Write,
)

_PAUSE_SECONDS = 0.5
_CHANNEL = "sbgia:notices"

# A stream of quick transactions could abort a slow one for ever. So one that keeps losing takes
# this lock, and new ones wait. Safety rests on WATCH alone, so the lock may expire at any time.
_PRIORITY = "sbgia:priority"
_TRIES_BEFORE_PRIORITY = 2
_PRIORITY_SECONDS = 2.0
_PRIORITY_POLL_SECONDS = 0.005

# Retired records are listed by expiry, and their sizes kept with a running total.
_RETIRED = ("sbgia:retired", "sbgia:retired-sizes")
_RETIRE = """
local name, size = KEYS[3], 0
for _, value in ipairs(redis.call('HVALS', name)) do size = size + #value end
redis.call('HINCRBY', KEYS[2], 'total', size - (redis.call('HGET', KEYS[2], name) or 0))
redis.call('HSET', KEYS[2], name, size)
redis.call('ZADD', KEYS[1], ARGV[1], name)
redis.call('PEXPIREAT', name, math.ceil(ARGV[1] * 1000))
"""
_ERASE = """
redis.call('DEL', KEYS[3])
if redis.call('ZREM', KEYS[1], KEYS[3]) == 1 then
  redis.call('HINCRBY', KEYS[2], 'total', 0 - redis.call('HGET', KEYS[2], KEYS[3]))
  redis.call('HDEL', KEYS[2], KEYS[3])
end
"""
_TRIM = """
for _ = 1, 10000 do
  local name, expires = unpack(redis.call('ZRANGE', KEYS[1], 0, 0, 'WITHSCORES'))
  if not name then return end
  local total = tonumber(redis.call('HGET', KEYS[2], 'total'))
  if total <= tonumber(ARGV[2]) and tonumber(expires) > tonumber(ARGV[1]) then return end
  redis.call('DEL', name)
  redis.call('HSET', KEYS[2], 'total', total - redis.call('HGET', KEYS[2], name))
  redis.call('HDEL', KEYS[2], name)
  redis.call('ZREM', KEYS[1], name)
end
"""


class RedisStore:
    def __init__(self, url: str, cache_bytes: int) -> None:
        self._redis = connect(url)
        self._cache_bytes = cache_bytes
        self._closed = threading.Event()
        self._subscribers: list[threading.Thread] = []
        self._paused_until = 0.0
        self._trouble = ""

    def read(self, names: Sequence[str]) -> list[Record]:
        with self._guard(), self._redis.pipeline(transaction=len(names) > 1) as batch:
            for name in names:
                batch.hgetall(name)
            return list(batch.execute())

    def count(self, names: Sequence[str]) -> list[int]:
        with self._guard(), self._redis.pipeline(transaction=False) as batch:
            for name in names:
                batch.hlen(name)
            return list(batch.execute())

    def now(self) -> float:
        with self._guard():
            seconds, microseconds = self._redis.time()
        return float(seconds + microseconds / 1e6)

    def transact(self, step: Callable[[Transaction], Outcome]) -> Outcome:
        with self._guard():
            for _ in range(_TRIES_BEFORE_PRIORITY):
                while self._redis.exists(_PRIORITY):
                    time.sleep(_PRIORITY_POLL_SECONDS)
                with suppress(redis.WatchError):
                    return self._attempt(step)
            with self._priority():
                while True:
                    with suppress(redis.WatchError):
                        return self._attempt(step)

    def trim(self) -> None:
        with self._guard():
            self._redis.eval(_TRIM, 2, *_RETIRED, self.now(), self._cache_bytes)

    def listen(self, hear: Callable[[str], None]) -> None:
        self._subscribers.append(threading.Thread(target=self._relay, args=[hear], daemon=True))
        self._subscribers[-1].start()

    def close(self) -> None:
        self._closed.set()
        for subscriber in self._subscribers:
            subscriber.join()
        self._redis.close()

    @contextmanager
    def _guard(self) -> Iterator[None]:
        # Just after a failure, refuse at once: a crowd must not queue up for one timeout each.
        if time.monotonic() < self._paused_until:
            raise UnavailableError(self._trouble)
        try:
            yield
        except redis.RedisError as error:
            self._trouble = explain(error)
            self._paused_until = time.monotonic() + _PAUSE_SECONDS
            raise UnavailableError(self._trouble) from error

    @contextmanager
    def _priority(self) -> Iterator[None]:
        lock = self._redis.lock(_PRIORITY, _PRIORITY_SECONDS, sleep=_PRIORITY_POLL_SECONDS)
        lock.acquire()
        try:
            yield
        finally:
            with suppress(redis.RedisError):  # The lock expires by itself.
                lock.release()

    def _attempt(self, step: Callable[[Transaction], Outcome]) -> Outcome:
        with self._redis.pipeline() as pipeline:

            def watch_and_read(names: Sequence[str]) -> list[Record]:
                if names:
                    pipeline.watch(*names)
                return self.read(names)

            transaction = Transaction(watch_and_read, self.now())
            outcome = step(transaction)
            pipeline.multi()
            for change in transaction.changes:
                _stage(pipeline, change, transaction.now)
            pipeline.execute()
            return outcome

    def _relay(self, hear: Callable[[str], None]) -> None:
        while not self._closed.is_set():
            with suppress(redis.RedisError), self._redis.pubsub() as subscription:
                subscription.subscribe(_CHANNEL)
                while not self._closed.is_set():
                    if message := subscription.get_message(True, timeout=0.2):
                        hear(message["data"])
            self._closed.wait(_PAUSE_SECONDS)


def _stage(pipeline: Any, change: Change, now: float) -> None:
    match change:
        case Write(name, fields):
            pipeline.hset(name, mapping=fields)
        case Erase(name, None):
            pipeline.eval(_ERASE, 3, *_RETIRED, name)
        case Erase(name, field):
            pipeline.hdel(name, field)
        case Retire(name, seconds):
            pipeline.eval(_RETIRE, 3, *_RETIRED, name, now + seconds)
        case Announce(notice):
            pipeline.publish(_CHANNEL, notice)
