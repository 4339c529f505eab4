"""What both stores promise, below the life cycle."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from sbgia_service.jobs.sqlite_store import SqliteStore
from sbgia_service.jobs.store import LARGE_BYTES
from tests.service.bench import CACHE_BYTES


def increment(tx):
    (counter,) = tx.read(["counter"])
    tx.write("counter", {"value": str(int(counter.get("value", 0)) + 1)})


def test_concurrent_transactions_lose_no_update(store):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(store.transact, [increment] * 100))
    assert store.read(["counter", "absent"]) == [{"value": "100"}, {}]


def test_concurrent_transactions_lose_no_update_of_a_large_value(store):
    def append(tx):
        tx.write("log", {"text": tx.read(["log"])[0].get("text", "-" * LARGE_BYTES) + "x"})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(store.transact, [append] * 60))
    assert store.read(["log"])[0]["text"].count("x") == 60


@pytest.mark.parametrize("size", [1, LARGE_BYTES // 3, LARGE_BYTES, LARGE_BYTES + 1, 10**6])
def test_values_of_any_size_come_back_whole(store, size):
    text = ('é"\\/\n€1' * size)[:size]
    written = {"a": {"one": text, "small": "2", "two": text[::-1]}, "b": {"only": "7" * size}}
    store.transact(lambda tx: [tx.write(*each) for each in written.items()])
    assert store.read(["b", "absent", "a"]) == [written["b"], {}, written["a"]]
    assert store.read(["a"], ["two", "absent"]) == [{"two": text[::-1]}]

    assert store.keep({"kept": {"text": text}}, 60)
    assert not store.keep({"kept": {"text": text + "later"}}, 60)
    assert store.read(["kept"]) == [{"text": text}]
    store.trim()
    assert bool(store.read(["kept"])[0]) == (size < CACHE_BYTES // 2)


def test_a_slow_transaction_is_not_starved_by_a_stream_of_quick_ones(store):
    """As when a lease is renewed or a part committed while equal requests keep coming."""
    done, tries = threading.Event(), []

    def stream():
        while not done.wait(0.001):
            store.transact(increment)

    def slow(tx):
        tries.append(tx.now)
        assert len(tries) < 20
        increment(tx)
        time.sleep(0.05)

    with ThreadPoolExecutor(2) as pool:
        streams = [pool.submit(stream) for _ in range(2)]
        try:
            store.transact(slow)
        finally:
            done.set()
    assert [future.exception() for future in streams] == [None, None]


def test_a_retired_record_expires(store):
    store.keep({"old": {"a": "b"}}, 0.01)
    time.sleep(0.02)
    store.trim()
    assert store.read(["old"]) == [{}]


def test_trimming_keeps_sqlites_log_from_growing(tmp_path):
    with closing(SqliteStore(tmp_path / "jobs", 10**9)) as store:
        for number in range(20):
            store.keep({f"{number}": {"text": "x" * 10**6}}, 60)
            store.trim()
        assert (tmp_path / "jobs-wal").stat().st_size < 3 * 10**6
