"""The life cycle step by step over both stores, for orders of events that processes cannot fix."""

import time
from contextlib import closing
from dataclasses import replace

import pytest

from sbgia import Bernoulli, InputError
from sbgia_service.api.submission import Submission
from sbgia_service.jobs import records
from sbgia_service.jobs.admission import QueueFullError
from sbgia_service.jobs.celery_queue import CeleryQueue
from sbgia_service.jobs.documents import ProblemDocument
from sbgia_service.jobs.queue import Lane
from sbgia_service.jobs.reaper import Reaper
from sbgia_service.jobs.redis_store import RedisStore
from sbgia_service.jobs.thread_queue import ThreadQueue
from tests.service.bench import TRANSITIONS, Bench


def test_a_job_that_joins_a_running_part_is_running_at_once(bench):
    bench.submit(3)
    bench.claim()
    assert bench.job(bench.submit(3))["status"] == "running"


def test_a_full_queue_still_lets_a_job_join_parts_that_it_holds(bench):
    bench.submit(1, 2, 3)
    assert bench.job(bench.submit(2))["status"] == "queued"
    assert len(bench.queue) == 3


def test_only_the_current_lease_can_renew_or_commit(bench):
    job = bench.submit(3)
    stale = bench.claim()
    assert bench.step(TRANSITIONS.claim, stale.key) is None
    bench.sweep()
    current = bench.claim()
    assert (stale.attempt, current.attempt) == (1, 2)
    assert not bench.step(TRANSITIONS.renew, stale, 0.5)
    assert not bench.commit(stale, -1)
    assert bench.commit(current, 9)
    assert not bench.commit(current, -1)
    assert bench.job(job)["result"] == {"squares": [9]}
    assert bench.store.count([records.DUE]) == [0]


def test_a_part_handed_back_keeps_its_attempts(bench):
    bench.submit(3)
    for _ in range(5):
        claim = bench.claim()
        assert claim.attempt == 1
        bench.step(TRANSITIONS.release, claim)
        bench.sweep()


def test_a_lost_message_is_sent_again_but_a_backlog_is_not_multiplied(bench):
    bench.submit(3)
    bench.sweep()
    (key,) = bench.queue
    bench.queue.clear()
    bench.sweep()
    assert bench.queue == [key]


def test_eviction_takes_the_oldest_results_and_nothing_of_an_unfinished_job(bench):
    job = bench.submit(1, 2)
    first = bench.claim()
    bench.commit(first, 1)
    bench.flood_cache()
    assert bench.store.read([records.solution(first.key)]) == [{}]
    kept = bench.store.read([f"filler{number}" for number in range(10)])
    assert [bool(record) for record in kept] == [False] * 5 + [True] * 5
    assert bench.job(job)["progress"] == 0.5
    bench.commit(bench.claim(), 4)
    assert bench.job(job)["result"] == {"squares": [1, 4]}


def test_the_time_limit_fails_the_job_midway_and_drops_its_other_parts(bench):
    job = bench.submit(1, 2)
    replace(bench.runner, time_limit_seconds=0.1).run(bench.queue.pop(0))
    assert "time limit of 0.1 s" in bench.job(job)["error"]["detail"]
    assert bench.claim() is None


def test_a_full_queue_refuses_new_work(bench):
    first = bench.submit(1, 2, 3)
    with pytest.raises(QueueFullError):
        bench.submit(4)
    bench.job_service.cancel(first)
    assert bench.job(bench.submit(4))["status"] == "queued"


def test_a_worker_of_another_version_does_not_solve_the_part(bench, monkeypatch):
    job = bench.submit(3)
    (bench.folder / "open").touch()
    monkeypatch.setattr("sbgia_service.jobs.runner.__version__", "999")
    bench.runner.run(bench.queue.pop())
    assert bench.job(job)["error"]["status"] == 409


def test_a_message_lost_from_a_lane_that_never_empties_is_sent_again(store, tmp_path, request):
    if isinstance(store, RedisStore):
        queue = CeleryQueue(request.getfixturevalue("redis_url"))
    else:
        queue = ThreadQueue(dict.fromkeys(Lane, 0))
    bench, sent = Bench(store, tmp_path), []
    bench.submit(3)
    time.sleep(1.05)  # Celery's messages are stamped in whole seconds.
    with closing(queue):
        queue.publish("a later part", Lane.SHORT)
        queue.publish = lambda key, lane: sent.append(key)
        for _ in range(3):
            Reaper(store, queue, TRANSITIONS).sweep()
    assert sent == bench.queue


def test_a_failed_part_is_named_as_each_job_knows_it(bench):
    items = [{"model": "bernoulli", "discount": d, "method": "sbgia"} for d in (0.5, 0.6, 0.6)]
    batch, single = bench.post("batch", {"requests": items}), bench.post("index", items[1])
    bench.queue.pop(0)
    refusal = ProblemDocument.of_input(InputError.at("/state", "no"))
    bench.step(TRANSITIONS.fail, bench.claim(), refusal)
    assert bench.job(batch.id)["error"]["errors"][0]["pointer"] == "/requests/1/state"
    assert bench.job(single.id)["error"]["errors"][0]["pointer"] == "/state"
    late = ProblemDocument.of(504, "too slow").under("/requests/1")
    assert (late.status, late.detail) == (504, "requests.1: too slow")


def test_the_id_of_a_cached_body_changes_with_a_models_version(bench, monkeypatch):
    def cached_id():
        return Submission("squares", bench.job_service, None, None, None).cached_id(b"{}")

    before = cached_id()
    assert cached_id() == before
    monkeypatch.setattr(Bernoulli, "version", Bernoulli.version + 1)
    assert cached_id() != before


def test_solutions_of_another_version_are_not_served(bench, monkeypatch):
    unread = bench.submit(3)
    bench.commit(bench.claim(), 9)
    for module in ("kinds", "admission", "service"):
        monkeypatch.setattr(f"sbgia_service.jobs.{module}.__version__", "999")
    assert bench.job(bench.submit(3))["status"] == "queued"
    assert bench.job(unread)["status"] == "queued"
    bench.flood_cache()
    bench.commit(bench.claim(), -9)
    assert bench.job(unread)["result"] == {"squares": [-9]}
