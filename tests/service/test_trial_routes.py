"""Allocations and simulations over HTTP, in both modes, and the lanes that they take."""

import json
from contextlib import closing
from types import SimpleNamespace

import httpx
import pytest

import sbgia
from sbgia_service.client import Client, RefusedError
from sbgia_service.compute import KINDS
from sbgia_service.jobs.admission import Limits
from sbgia_service.jobs.group_commit import run_alone
from sbgia_service.jobs.kinds import Kind, Part, Plan
from sbgia_service.jobs.queue import Lane
from sbgia_service.jobs.service import JobService
from sbgia_service.jobs.sqlite_store import SqliteStore
from sbgia_service.jobs.transitions import Transitions

SEEN = {"successes": 11, "failures": 6}
DESIGN = {
    "model": "bernoulli",
    "discount": 0.7,
    "patients": 40,
    "arms": [{"name": "old", "observed": SEEN}, {"name": "new", "pending": 2}],
    "truth": {"old": {"p": 0.3}, "new": {"p": 0.6}},
    "replications": 20,
}
SAMPLED = {"method": "sbgia", "tolerance": 0.02}


@pytest.mark.parametrize(
    ("route", "compute"), [("allocation", "allocate"), ("simulation", "simulate")]
)
def test_the_documented_example_gives_the_librarys_digits(service_url, route, compute):
    post = httpx.get(f"{service_url}/openapi.json").json()["paths"][f"/{route}"]["post"]
    (example,) = post["requestBody"]["content"]["application/json"]["examples"].values()
    with Client(service_url, timeout=120) as client:
        result = getattr(client, route)(example["value"])
    assert result == getattr(sbgia, compute)(example["value"])


@pytest.mark.parametrize("fields", [{}, SAMPLED, {"rule": "thompson", "direction": "minimize"}])
def test_an_allocation_leaves_its_indices_in_the_cache(service_url, fields):
    with Client(service_url, timeout=120) as client:
        result = client.allocation(DESIGN | fields)
    assert result == sbgia.allocate(DESIGN | fields)
    request = {"model": "bernoulli", "discount": 0.7, "observed": SEEN} | fields
    request.pop("rule", None)
    job = httpx.post(f"{service_url}/index", json=request, timeout=60).json()
    assert job["cached"]
    assert job["result"] == result.arms["old"].model_dump(mode="json")


@pytest.mark.parametrize(
    ("route", "fields", "pointer"),
    [
        ("allocation", {"control": "placebo"}, "/control"),
        ("simulation", {"truth": {"old": {"p": 0.3}}}, "/truth/new"),
        (
            "simulation",
            {"replications": 10**8, "patients": 1000, "rule": "thompson"},
            "/replications",
        ),
    ],
)
def test_an_impossible_design_is_refused_by_field(service_url, route, fields, pointer):
    with Client(service_url, timeout=60) as client, pytest.raises(RefusedError) as refusal:
        getattr(client, route)(DESIGN | fields)
    assert refusal.value.problem["errors"][0]["pointer"] == pointer


@pytest.fixture
def job_service(tmp_path):
    """A job service without workers, whose queue only notes its messages."""
    lanes = []
    queue = SimpleNamespace(lanes=lanes, publish=lambda key, lane: lanes.append(lane))
    with closing(SqliteStore(tmp_path / "jobs.sqlite3", 10**7)) as store:
        yield JobService(dict(KINDS), store, queue, Transitions(60, 60), Limits(1000))


@pytest.mark.parametrize(
    ("kind", "fields", "lanes"),
    [
        ("allocation", {"rule": {"name": "flgi", "block": 2}}, set()),
        ("allocation", {"discount": 0.9999, "tolerance": 1e-8}, {Lane.QUICK}),
        ("allocation", SAMPLED, {Lane.URGENT}),
        ("allocation", SAMPLED | {"rule": {"name": "flgi", "block": 2}}, {Lane.URGENT}),
        ("allocation", SAMPLED | {"discount": 0.95, "tolerance": 1e-5}, {Lane.SHORT}),
        ("simulation", {}, {Lane.LONG}),
    ],
)
def test_lanes(job_service, kind, fields, lanes):
    sbgia.allocate(DESIGN | {"rule": {"name": "flgi", "block": 2}})  # Loads the kernels.
    run_alone(job_service.store, job_service.submit(kind, DESIGN | fields, "id"))
    assert set(job_service.queue.lanes) == lanes


def test_progress_follows_cost(job_service):
    parts = [Part("uneven", {"cost": cost}, cost) for cost in (1, 9)]
    job_service.kinds["uneven"] = Kind("uneven", lambda *_: Plan(parts, None))
    job = run_alone(job_service.store, job_service.submit("uneven", {}, "id"))
    steps = job_service.transitions
    small, large = (
        job_service.store.transact(lambda tx, p=p: steps.claim(tx, p.key)) for p in parts
    )
    job_service.store.transact(lambda tx: steps.commit(tx, small, "{}"))
    assert json.loads(job_service.look(job.id).document)["progress"] == 0.1
    job_service.store.transact(lambda tx: steps.renew(tx, large, 0.5))
    assert json.loads(job_service.cancel(job.id).document)["progress"] == 0.55
