"""The contract that both modes keep, on real processes."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pytest

from tests.service.rig import MODES, Rig, Toys
from tests.support.processes import wait_until


@pytest.fixture(scope="module", params=MODES)
def rig(request, tmp_path_factory):
    with Rig(request.param, tmp_path_factory.mktemp(request.param)) as running:
        yield running


@pytest.fixture
def toys(rig, tmp_path):
    toys = Toys(rig.http, tmp_path)
    yield toys
    toys.open_gate()


def test_an_unfinished_job_is_accepted_shows_progress_and_ends(toys):
    response = toys.post([3])
    assert (response.status_code, response.headers["Retry-After"]) == (202, "1")
    job = response.headers["Location"]
    wait_until(lambda: toys.http.get(job).json()["progress"] == 0.5)
    assert toys.http.get(job).json()["status"] == "running"
    toys.open_gate()
    ended = toys.end(job)
    assert (ended["status"], ended["cached"], ended["progress"]) == ("succeeded", False, 1)
    assert (ended["result"], ended["error"]) == ({"squares": [9]}, None)
    assert ended["created_at"] <= ended["started_at"] <= ended["finished_at"]
    assert toys.http.delete(job).json() == ended == toys.http.get(job).json()


def test_a_post_waits_as_long_as_preferred(toys):
    response = toys.post([3], prefer="wait=1")
    assert response.status_code == 202
    assert response.elapsed.total_seconds() >= 0.99
    toys.open_gate()
    assert toys.post([3], prefer="wait=60").status_code == 200


def test_parts_are_cached_one_by_one_and_presented_for_each_request(toys):
    toys.open_gate()
    assert toys.end(toys.start([1, 2, 2]))["result"] == {"squares": [1, 4, 4]}
    assert toys.end(toys.start([3, 2]))["result"] == {"squares": [9, 4]}
    for numbers, squares in [([3, 1], [9, 1]), ([1, 3], [1, 9])] * 2:
        hit = toys.post(numbers).json()
        assert (hit["cached"], hit["result"]) == (True, {"squares": squares})
        assert toys.http.get(f"/jobs/{hit['id']}").json() == hit
    assert toys.noted("started") == [1, 2, 3]


def test_a_hundred_equal_requests_have_their_own_jobs_and_one_computation(toys):
    with ThreadPoolExecutor(20) as pool:
        jobs = set(pool.map(toys.start, [[7]] * 100))
    toys.open_gate()
    assert [toys.end(job)["result"] for job in jobs] == [{"squares": [49]}] * 100
    assert toys.noted("started") == [7]


def test_cancelling_stops_only_the_parts_that_no_other_job_needs(toys):
    first, second = toys.start([1, 2]), toys.start([2])
    toys.wait_for("started", [1, 2])
    assert toys.http.delete(first).json()["status"] == "cancelled"
    toys.wait_for("stopped", [1])
    toys.open_gate()
    assert toys.end(second)["result"] == {"squares": [4]}
    assert toys.end(first)["status"] == "cancelled"
    assert toys.end(toys.start([1]))["result"] == {"squares": [1]}
    assert toys.noted("started") == [1, 1, 2]


def test_short_work_passes_long_work_even_for_a_part_they_share(toys):
    long_job = toys.start([1, 2, 3, 4], seconds=100)
    toys.wait_for("started", [1, 2])
    toys.start([4])
    toys.wait_for("started", [1, 2, 4])
    toys.open_gate()
    assert toys.end(long_job)["result"] == {"squares": [1, 4, 9, 16]}
    assert toys.noted("started") == [1, 2, 3, 4]


def test_an_allocation_passes_a_simulation_and_the_work_that_holds_it_up(toys):
    toys.start([1, 2], seconds=100)
    toys.wait_for("started", [1, 2])
    design = {"model": "bernoulli", "discount": 0.8, "arms": [{"name": "a"}, {"name": "b"}]}
    planned = design | {"patients": 10, "truth": {"a": {"p": 0.3}, "b": {"p": 0.6}}}
    accepted = toys.http.post("/simulation", json=planned, headers={"Prefer": "respond-async"})
    sampled = design | {"method": "sbgia", "tolerance": 0.02}
    allocation = toys.http.post("/allocation", json=sampled, headers={"Prefer": "wait=60"}).json()
    assert (allocation["status"], allocation["cached"]) == ("succeeded", False)
    assert toys.http.delete(accepted.headers["Location"]).json()["started_at"] is None


def test_a_solvers_refusal_fails_the_job_with_its_reason_and_is_not_cached(toys):
    toys.open_gate()
    for _ in range(2):
        job = toys.post([5], prefer="wait=60", fault="refuse").json()
        assert (job["status"], job["result"], job["error"]["status"]) == ("failed", None, 422)
        assert job["error"]["errors"] == [
            {"pointer": "/numbers", "detail": "these cannot be squared"}
        ]
    assert toys.noted("started") == [5, 5]


def test_a_bug_fails_the_job_and_its_details_go_only_to_the_log(toys, rig):
    toys.open_gate()
    response = toys.post([5], prefer="wait=60", fault="bug")
    assert response.json()["status"] == "failed"
    assert "a private detail" not in response.text
    assert "a private detail" in rig.solver.output


def test_a_cheap_allocation_passes_costly_ones_that_hold_every_other_slot(toys, tmp_path):
    toys.start([1, 2, 3, 4, 5], path="/patient", seconds=100)
    wait_until(lambda: len(toys.noted("started")) >= 2, "the costly allocation to start")
    (folder := tmp_path / "cheap").mkdir()
    (cheap := Toys(toys.http, folder)).open_gate()
    assert cheap.post([6], "wait=60", "/patient").json()["result"] == {"squares": [36]}
    assert not toys.noted("stopped")


def test_slow_planning_holds_nothing_up_and_ends_when_its_sender_leaves(toys, rig, tmp_path):
    def progress():
        return [len(toys.noted(f"planning {n}")) for n in range(40)]

    def is_still():
        before = progress()
        time.sleep(1.5)
        return progress() == before

    with ExitStack() as senders:
        for n in range(40):
            body = json.dumps({"folder": str(tmp_path), "numbers": [n], "planning": n})
            sender = senders.enter_context(closing(HTTPConnection(rig.api.url[len("http://") :])))
            sender.request("POST", "/squares", body)
        wait_until(lambda: sum(map(bool, progress())) >= 6, "several plans to take turns")
        design = {"model": "bernoulli", "discount": 0.6, "arms": [{"name": "a"}, {"name": "b"}]}
        allocation = toys.http.post("/allocation", json=design, headers={"Prefer": "wait=60"})
        assert allocation.json()["status"] == "succeeded"
        assert toys.http.delete(f"/jobs/{allocation.json()['id']}").status_code == 200
        assert {toys.http.get(path).status_code for path in ("/ready", "/metrics")} == {200}
        assert toys.post([41]).status_code == 202
    wait_until(is_still, "the planning to end", 30)
