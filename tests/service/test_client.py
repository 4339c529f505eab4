"""The client against scripted answers; test_cli.py runs it against a real service."""

import time
from email.utils import formatdate

import httpx
import pytest

from sbgia_service.client import Client, DeadlineError, JobError, RefusedError, UnavailableError

REQUEST = {"model": "bernoulli", "discount": 0.5}
RESULT = {
    "index": 0.6289,
    "mean": 0.6,
    "state": {"alpha": 3, "beta": 2},
    "interval": {"lower": 0.6289, "upper": 0.629, "confidence": 1.0, "covers": "gittins_index"},
    "method": {"name": "calibration"},
    "converged": True,
    "warnings": [],
    "diagnostics": {},
    "version": "1",
}


def job(status, **fields):
    return httpx.Response(200, json={"id": "j1", "status": status, **fields})


def done():
    return job("succeeded", result=RESULT)


class Script:
    """Gives its answers in turn, then repeats the last."""

    def __init__(self, *answers):
        self.answers, self.requests = list(answers), []

    def __call__(self, request):
        self.requests.append(request)
        answer = self.answers.pop(0) if len(self.answers) > 1 else self.answers[0]
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def client(self, url="http://127.0.0.1", **options):
        return Client(url, transport=httpx.MockTransport(self), **options)

    @property
    def calls(self):
        return [f"{request.method} {request.url.path}" for request in self.requests]


@pytest.fixture
def pauses(monkeypatch):
    """Runs the client on a clock that moves only when it sleeps."""
    taken = []
    monkeypatch.setattr(time, "sleep", taken.append)
    monkeypatch.setattr(time, "monotonic", lambda: sum(taken))
    return taken


pytestmark = pytest.mark.usefixtures("pauses")


def test_a_job_is_polled_to_its_result_and_reports_progress():
    script, seen = Script(job("queued"), job("running", progress=0.5), done()), []
    assert script.client().index(REQUEST, progress=seen.append).index == 0.6289
    assert script.calls == ["POST /index", "GET /jobs/j1", "GET /jobs/j1"]
    assert seen == [0.0, 0.5]


def test_a_result_of_another_shape_is_a_client_error():
    with pytest.raises(UnavailableError, match="does not answer as an sbgia service"):
        Script(job("succeeded", result={"index": "high"})).client().index(REQUEST)


def test_the_key_and_a_path_prefix_go_with_every_request():
    script = Script(job("queued"), done())
    script.client("http://127.0.0.1/trial/", api_key="secret\n").index(REQUEST)
    assert script.calls == ["POST /trial/index", "GET /trial/jobs/j1"]
    assert {request.headers["Authorization"] for request in script.requests} == {"Bearer secret"}


def test_passing_faults_are_retried_with_growing_pauses(pauses):
    script = Script(httpx.ConnectError("refused"), httpx.Response(502), httpx.Response(503), done())
    assert script.client().index(REQUEST).mean == 0.6
    assert 0 < pauses[0] < pauses[1] < pauses[2]


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_sets_the_pause(pauses, as_date):
    header = formatdate(time.time() + 600, usegmt=True) if as_date else "600"
    Script(httpx.Response(429, headers={"Retry-After": header}), done()).client().index(REQUEST)
    assert pauses == [pytest.approx(600, abs=30)]


def test_a_running_job_outlives_a_longer_outage_than_a_new_request_would():
    outage = [httpx.ConnectError("refused")] * 10
    assert Script(job("running"), *outage, done()).client().index(REQUEST).converged
    with pytest.raises(UnavailableError, match="cannot reach") as caught:
        Script(*outage, done()).client("http://me:hunter2@127.0.0.1").index(REQUEST)
    assert "hunter2" not in str(caught.value)


def test_a_refusal_is_not_retried_and_carries_the_explanation():
    errors = [{"pointer": "/state/alpha", "detail": "must be above 0"}]
    script = Script(httpx.Response(422, json={"errors": errors}))
    with pytest.raises(RefusedError, match=r"state\.alpha: must be above 0") as caught:
        script.client().index(REQUEST)
    assert (caught.value.status, caught.value.problem["errors"]) == (422, errors)
    assert script.calls == ["POST /index"]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (job("failed", error={"detail": "out of memory"}), "failed: out of memory"),
        (job("cancelled"), "was cancelled"),
    ],
)
def test_a_job_without_a_result_says_why(answer, message):
    with pytest.raises(JobError, match=message):
        Script(answer).client().index(REQUEST)


def test_one_deadline_spans_retries_and_polls_and_cancels_the_job(pauses):
    script = Script(httpx.Response(503, headers={"Retry-After": "3"}), job("running"))
    with pytest.raises(DeadlineError, match="within 5 s"):
        script.client(timeout=5).index(REQUEST)
    assert sum(pauses) == pytest.approx(5)
    assert script.calls[-1] == "DELETE /jobs/j1"


def test_a_retry_that_would_come_too_late_is_not_waited_for(pauses):
    busy = httpx.Response(429, headers={"Retry-After": "60"}, json={"detail": "queue full"})
    with pytest.raises(DeadlineError, match="queue full"):
        Script(busy).client(timeout=5).index(REQUEST)
    assert pauses == []


def test_an_interrupt_cancels_the_job_and_survives_a_failure_to_do_so():
    script = Script(job("running"), KeyboardInterrupt(), httpx.ConnectError("refused"))
    with pytest.raises(KeyboardInterrupt):
        script.client().index(REQUEST)
    assert script.calls[-1] == "DELETE /jobs/j1"


@pytest.mark.parametrize("body", ["<html>Sign in</html>", "[]", '{"hello": 1}'])
def test_another_kind_of_server_is_recognised(body):
    client = Script(httpx.Response(200, text=body)).client()
    for call in (client.models, lambda: client.index(REQUEST)):
        with pytest.raises(UnavailableError, match="does not answer as an sbgia service"):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"url": "127.0.0.1:8000"}, "URL must look like"),
        ({"url": "http://127.0.0.1:port"}, "URL must look like"),
        ({"url": "http://127.0.0.1:99999"}, "URL must look like"),
        ({"api_key": "two\nlines"}, "printable ASCII"),
        ({"timeout": float("nan")}, "positive"),
    ],
)
def test_bad_options_are_refused_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        Script(done()).client(**options)
