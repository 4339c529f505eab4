"""Admission by parts and bytes, backlogs, and the room that a job takes, over both stores."""

import json
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sbgia
from sbgia_service.jobs import admission, records, transitions
from sbgia_service.jobs.admission import SLICE, QueueFullError, queue_depth
from sbgia_service.jobs.redis_connection import connect
from sbgia_service.jobs.redis_store import RedisStore
from tests.service.bench import TRANSITIONS, Bench


def assert_nothing_is_left(bench):
    assert (bench.held_bytes(), queue_depth(bench.store)) == (0, 0)
    assert bench.store.count([records.BACKLOGS, records.UNREAD]) == [0, 0]


def test_a_job_of_15000_parts_is_queued_a_slice_at_a_time_and_can_be_cancelled(bench):
    bench.limit()
    job = bench.submit(*range(15_000))
    assert (len(bench.queue), queue_depth(bench.store)) == (SLICE, 15_000)
    assert json.loads(bench.job_service.cancel(job).document)["status"] == "cancelled"
    assert_nothing_is_left(bench)


def test_a_backlog_drains_even_if_a_worker_dies_before_it_feeds(bench):
    bench.limit()
    numbers = range(SLICE + 30)
    job = bench.submit(*numbers)
    for number in range(SLICE):
        bench.commit(bench.claim(), number**2)
    assert (bench.queue, bench.job(job)["progress"]) == ([], round(SLICE / len(numbers), 4))
    bench.sweep()
    bench.drain()
    assert bench.job(job)["result"] == {"squares": [number**2 for number in numbers]}
    assert_nothing_is_left(bench)


@settings(max_examples=25, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.lists(
        st.tuples(st.sampled_from(["submit", "run", "cancel", "sweep"]), st.integers(0, 9))
        | st.tuples(st.just("submit"), st.integers(0, 9)),
        max_size=20,
    )
)
def test_overlapping_jobs_end_right_and_give_back_their_room(store, monkeypatch, actions):
    for module in (admission, transitions):
        monkeypatch.setattr(module, "SLICE", 2)
    monkeypatch.setattr(transitions, "HELD_BYTES", 15_000)
    with tempfile.TemporaryDirectory() as folder:
        bench, jobs, cancelled = Bench(store, Path(folder)), {}, set()
        bench.limit()
        (bench.folder / "open").touch()
        for place, (action, n) in enumerate(actions):
            if action == "submit":
                numbers = range(n // 2, n + 2)
                jobs[bench.post("squares", bench.request(*numbers), f"{folder}{place}").id] = (
                    numbers
                )
            elif action == "run":
                for _ in range(min(n + 1, len(bench.queue))):
                    bench.runner.run(bench.queue.pop(n % len(bench.queue)))
            elif action == "sweep":
                bench.queue.clear()
                bench.sweep()
            elif jobs:
                job = list(jobs)[n % len(jobs)]
                if '"cancelled"' in bench.job_service.cancel(job).document:
                    cancelled.add(job)
        bench.drain()
        for job, numbers in jobs.items():
            squares = None if job in cancelled else {"squares": [n**2 for n in numbers]}
            assert bench.job(job)["result"] == squares
        assert_nothing_is_left(bench)


def test_work_is_admitted_by_its_bytes(bench):
    bench.limit(size=250_000)
    first = bench.submit(1, padding=150_000)
    with pytest.raises(QueueFullError, match=r"0\.2 MB"):
        bench.submit(2, padding=150_000)
    with pytest.raises(sbgia.InputError, match="SBGIA_MAX_QUEUED_BYTES"):
        bench.submit(2, 3, padding=150_000)
    bench.job_service.cancel(first)
    assert bench.job(bench.submit(2, padding=150_000))["status"] == "queued"


@pytest.mark.parametrize("limit", [{"parts": 3}, {"size": 10_000}])
def test_a_full_queue_keeps_room_for_cheap_allocations_alone(bench, limit):
    bench.limit(**limit)
    bench.submit(1, 2, 3)
    with pytest.raises(QueueFullError):
        bench.submit(4)
    assert bench.job(bench.submit(4, kind="patient"))["status"] == "queued"
    with pytest.raises(QueueFullError):
        bench.submit(5, kind="patient", seconds=100)


def test_a_simulation_stores_its_design_once(bench):
    bench.limit()
    arms = [{"name": name, "history": [0, 1] * 5000} for name in "ab"]
    design = {"model": "bernoulli", "discount": 0.5, "patients": 6, "arms": arms, "control": "a"}
    design |= {"truth": {"a": {"p": 0.5}, "b": {"p": 0.6}}, "rule": "equal", "replications": 20}
    design["null"] = [{"p": p / 10} for p in range(1, 9)]
    job = bench.post("simulation", design).id
    names = [records.materials(job), *map(records.problem, bench.queue)]
    stored = "".join(text for record in bench.store.read(names) for text in record.values())
    assert len(bench.queue) > 16
    assert stored.count("patients") == 2  # In the request, and in the fields that parts share.
    bench.drain()
    assert bench.job(job)["result"] == sbgia.simulate(design).model_dump(mode="json")


def test_a_finished_job_larger_than_the_cache_waits_for_its_reader(bench, monkeypatch):
    bench.limit()
    read = bench.submit(1, padding=2**20)
    bench.drain()
    monkeypatch.setattr(transitions, "HELD_SECONDS", 0)
    unread = bench.submit(2, padding=2**20)
    bench.drain()
    bench.sweep()
    bench.flood_cache()
    assert bench.job_service.look(unread) is None
    assert bench.job(read)["result"] == {"squares": [1]}
    assert_nothing_is_left(bench)


def test_accepted_work_ends_and_can_be_cancelled_in_a_redis_that_is_full(redis_url, tmp_path):
    store, admin = RedisStore(redis_url, 2**20), connect(redis_url)
    bench = Bench(store, tmp_path)
    kept, dropped = bench.submit(1, 2), bench.submit(3)
    claim = bench.claim()
    admin.config_set("maxmemory", 1)
    assert bench.step(TRANSITIONS.renew, claim, 0.5)
    assert bench.commit(claim, 1)
    assert '"cancelled"' in bench.job_service.cancel(dropped).document
    bench.drain()
    assert bench.job(kept)["result"] == {"squares": [1, 4]}
    store.close()
    admin.close()
