"""A pip-installed model reaches the API, its docs, the workers and the command line."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

import sbgia
from examples.job_scheduling.sbgia_job_scheduling import Job
from examples.zero_inflated.sbgia_zero_inflated import ZeroInflated
from sbgia_service.trial import LiveTrial
from tests.support.processes import SBGIA, clean_environment, start_api, start_worker

EXAMPLES = Path(__file__).parents[2] / "examples"
COUNTS = {
    "model": "zero_inflated",
    "discount": 0.5,
    "arms": [{"name": "a"}, {"name": "b", "state": {"usual_rate": 5}}],
    "rule": {"name": "thompson", "block": 5, "floor": 0.1},
    "patients": 10,
    "replications": 20,
    "truth": {"a": {"rate": 2, "zero": 0.3}, "b": {"rate": 5, "zero": 0.3}},
}
BROKEN = {
    "crashes": "raise SystemExit('no licence')",
    "not_a_model": "Model = 3",
    "name_taken": "import sbgia\nclass Model(sbgia.Bernoulli):\n    name = 'bernoulli'",
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A search path with installed packages: the examples, and three broken plug-ins."""
    folder = tmp_path_factory.mktemp("plugins")
    names, site = ("job_scheduling", "zero_inflated"), folder / "site"
    sources = [shutil.copytree(EXAMPLES / name, folder / name) for name in names]
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, *sources], check=True)
    record = site / "broken-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: broken\nVersion: 1\n")
    entries = "".join(f"{name} = {name}:Model\n" for name in BROKEN)
    (record / "entry_points.txt").write_text(f"[sbgia.models]\n{entries}")
    for name, code in BROKEN.items():
        (site / f"{name}.py").write_text(code)
    return os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))


@pytest.fixture(scope="module")
def expected():
    return sbgia.index(Job(**Job.example["state"]), discount=0.9).model_dump(mode="json")


def test_the_service_serves_it_and_names_the_broken_ones(site, expected, redis_url, tmp_path):
    with (
        start_worker(tmp_path, redis_url, PYTHONPATH=site),
        start_api(tmp_path, SBGIA_REDIS_URL=redis_url, PYTHONPATH=site) as api,
        httpx.Client(base_url=api.url, trust_env=False, timeout=90) as http,
    ):
        models = {model["name"]: model for model in http.get("/models").json()["models"]}
        assert models["job"]["state"]["required"] == ["value", "median", "spread"]
        assert "JobRequest-Input" in http.get("/openapi.json").json()["components"]["schemas"]
        job = http.post("/index", json=models["job"]["example"], headers={"Prefer": "wait=60"})
        assert job.json()["result"] == expected
        assert all(f"Left out the plug-in {name}" in api.output for name in BROKEN)
        for route, local in ("/allocation", sbgia.allocate), ("/simulation", sbgia.simulate):
            job = http.post(route, json=COUNTS, headers={"Prefer": "wait=60"})
            own = local(COUNTS | {"model": ZeroInflated})
            assert job.json()["result"] == own.model_dump(mode="json")


def test_a_ledger_of_the_class_serves_the_commands_once_it_is_installed(site, tmp_path):
    trial = LiveTrial.create(ledger := tmp_path / "trial.ledger", COUNTS | {"model": ZeroInflated})
    trial.enrol("P1")
    words, environment = ["trial", "record", ledger, "P1", "4"], clean_environment(PYTHONPATH=site)
    subprocess.run([*SBGIA, *words], env=environment, capture_output=True, check=True)
    assert trial.status().outcomes == trial.verify().recomputed == 1


def test_the_command_line_knows_it(site, expected):
    words = ["index", "job", "value=100", "median=6", "spread=0.5", "--discount", "0.9", "--json"]
    environment = clean_environment(PYTHONPATH=site)
    run = subprocess.run([*SBGIA, *words], env=environment, capture_output=True, check=True)
    assert json.loads(run.stdout) == expected
