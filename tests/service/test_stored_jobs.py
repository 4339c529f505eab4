"""Jobs that were stored in each format open and finish, in both stores."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from sbgia import Bernoulli, allocate, index, simulate

ARM = {"model": "bernoulli", "discount": 0.5}
DESIGN = ARM | {"arms": [{"name": "a"}, {"name": "b", "observed": [1]}], "method": "bracket"}
TRIAL = ARM | {"arms": [{"name": "a"}, {"name": "b"}], "patients": 6, "control": "a"}
TRIAL |= {"truth": {"a": {"p": 0.5}, "b": {"p": 0.6}}, "rule": "equal", "replications": 20}
REQUESTS_OF_FORMAT_2 = {
    "held": ("batch", {"requests": [ARM | {"discount": d} for d in (0.1, 0.2)]}),
    "backlog": ("batch", {"requests": [ARM | {"discount": d / 10} for d in range(3, 8)]}),
    "urgent": ("allocation", DESIGN),
    "shared": ("simulation", TRIAL),
}


def restore(bench, sample):
    with closing(sqlite3.connect(":memory:")) as old:
        old.executescript(Path(__file__).with_name(sample).read_text())
        rows = old.execute("SELECT * FROM fields").fetchall()
    bench.store.transact(lambda tx: [tx.write(name, {field: text}) for name, field, text in rows])


# The sample's own engine, and a later one.
@pytest.mark.parametrize("version", ["0.1.0", "999"])
def test_jobs_stored_by_the_first_release_open_and_finish(bench, monkeypatch, version):
    restore(bench, "records_v1.sql")
    for module in ("kinds", "admission", "service", "runner", "transitions"):
        monkeypatch.setattr(f"sbgia_service.jobs.{module}.__version__", version)
    discounts = {"read": 0.5, "unread": 0.6, "queued": 0.7, "running": 0.8}
    indices = {name: index(Bernoulli(), discount=d).index for name, d in discounts.items()}
    bench.sweep()
    for _ in range(2):
        while bench.queue:
            bench.runner.run(bench.queue.pop())
        jobs = {name: bench.job(name) for name in [*indices, "failed", "cancelled"]}
    found = {name: jobs[name]["result"]["index"] for name in indices}
    assert found == pytest.approx(indices, abs=2e-4)
    assert jobs["read"]["result"]["version"] == "0.1.0"
    assert [jobs[name]["status"] for name in ("failed", "cancelled")] == ["failed", "cancelled"]


def test_jobs_of_format_2_open_finish_and_give_back_their_room(bench):
    restore(bench, "records_v2.sql")
    for _ in range(2):
        bench.sweep()
        bench.drain()
        jobs = {name: bench.job(name) for name in REQUESTS_OF_FORMAT_2}
    for name in ("held", "backlog"):
        discounts = [item["discount"] for item in REQUESTS_OF_FORMAT_2[name][1]["requests"]]
        found = [each["index"] for each in jobs[name]["result"]["results"]]
        assert found == [index(Bernoulli(), discount=d).index for d in discounts]
    assert jobs["urgent"]["result"] == allocate(DESIGN).model_dump(mode="json")
    assert jobs["shared"]["result"] == simulate(TRIAL).model_dump(mode="json")
    assert bench.held_bytes() == 0
