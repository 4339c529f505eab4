"""Jobs outlive the processes that serve them."""

import json
import re
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from tests.service.rig import MODES, Rig, Toys
from tests.support.processes import wait_until


@pytest.mark.parametrize("mode", MODES)
def test_a_job_survives_a_stopped_and_then_a_killed_process(mode, tmp_path):
    with Rig(mode, tmp_path, SBGIA_LEASE_SECONDS=1) as rig:
        toys = Toys(rig.http, tmp_path)
        job = toys.start([6])
        toys.wait_for("started", [6])
        assert rig.solver.stop() == 0
        assert toys.noted("stopped") == [6]
        assert all(json.loads(line)["level"] for line in rig.solver.output.splitlines())
        rig.solver.start()
        toys.wait_for("started", [6, 6])
        rig.solver.kill()
        toys.open_gate()
        rig.solver.start()
        assert toys.end(job)["result"] == {"squares": [36]}


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with Rig("distributed", tmp_path_factory.mktemp("rig"), SBGIA_LEASE_SECONDS=1) as running:
        yield running


@pytest.fixture
def toys(rig, tmp_path):
    rig.wait_until_ready()
    return Toys(rig.http, tmp_path)


def test_a_job_that_kills_its_process_fails_after_three_attempts(toys):
    toys.open_gate()
    job = toys.end(toys.start([1], fault="die"))
    assert job["status"] == "failed"
    assert "3 attempts" in job["error"]["detail"]
    assert toys.noted("started") == [1, 1, 1]
    assert float(re.search("\nsbgia_retries_total (.+)", toys.http.get("/metrics").text)[1]) >= 2


def test_a_frozen_redis_gives_503_and_loses_no_job(rig, toys):
    job = toys.start([2])
    toys.wait_for("started", [2])
    rig.redis.popen.send_signal(signal.SIGSTOP)
    try:
        with ThreadPoolExecutor(20) as pool:
            refusals = list(pool.map(toys.post, [[3]] * 20))
        assert {(r.status_code, r.headers["Retry-After"]) for r in refusals} == {(503, "2")}
        assert "Redis" in rig.http.get("/ready").json()["detail"]
        assert rig.http.get("/health").status_code == 200
        toys.open_gate()
    finally:
        rig.redis.popen.send_signal(signal.SIGCONT)
    rig.wait_until_ready()
    assert toys.end(job)["result"] == {"squares": [4]}


def test_jobs_survive_a_lost_queue_and_a_killed_redis(rig, toys):
    job = toys.start([1, 2, 3], seconds=100)
    toys.wait_for("started", [1, 2])
    with redis.Redis.from_url(rig.redis.url) as server:
        wait_until(lambda: server.delete("sbgia.long"), "the queued message")
    rig.redis.kill()
    assert rig.http.get(job).status_code == 503
    toys.open_gate()
    rig.redis.start()
    rig.wait_until_ready()
    assert toys.end(job)["result"] == {"squares": [1, 4, 9]}


def test_without_a_worker_the_api_serves_the_cache_and_quick_parts(rig, toys):
    request = {"model": "bernoulli", "discount": 0.8, "method": "sbgia"}
    accepted = rig.http.post("/index", json=request, headers={"Prefer": "respond-async"})
    computed = toys.end(f"/jobs/{accepted.json()['id']}")
    assert (computed["status"], computed["cached"]) == ("succeeded", False)
    assert "Solving part" not in rig.api.output

    assert rig.solver.stop() == 0
    assert "No worker" in rig.http.get("/ready").json()["detail"]
    again = rig.http.post("/index", json=request).json()
    assert (again["cached"], again["result"]) == (True, computed["result"])
    toys.open_gate()
    assert toys.end(toys.start([4], path="/patient", exact=True))["result"] == {"squares": [16]}
    waiting = toys.post([5], prefer="wait=0.5").json()
    assert waiting["status"] == "queued"
    rig.solver.start()
    assert toys.end(f"/jobs/{waiting['id']}")["result"] == {"squares": [25]}
