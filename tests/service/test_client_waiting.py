"""The client over real sockets: slow answers, and a service under a path prefix."""

import math
import time

import httpx
import pytest

from sbgia_service.client import Client, DeadlineError, UnavailableError, connection
from tests.support.mocks import HEALTH, mock_server

REQUEST = {"model": "bernoulli", "discount": 0.5}
EMPTY_BATCH = {"id": "j1", "status": "succeeded", "result": {"results": []}}
SLOW = 0.3


@pytest.fixture
def impatient(monkeypatch):
    """Shrinks the client's own limits, so that `SLOW` is far beyond them."""
    monkeypatch.setattr(connection, "_LONGEST_SILENCE", SLOW / 3)
    monkeypatch.setattr(connection, "_QUICK_FAILURE", SLOW / 3)
    monkeypatch.setattr(connection, "_FIRST_PAUSE", 0)


def slowly(*answer):
    def serve(request):
        time.sleep(SLOW)
        if answer:
            request.reply(*answer)

    return serve


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("timeout", [None, 60, 1e18, math.inf])
def test_slow_planning_is_awaited_and_asked_for_once(timeout):
    with mock_server(slowly(EMPTY_BATCH)) as server, Client(server.url, timeout=timeout) as client:
        assert client.batch([]) == []
    assert server.calls == ["POST /index/batch"]


@pytest.mark.usefixtures("impatient")
def test_the_timeout_ends_the_wait_for_planning():
    with (
        mock_server(lambda request: request.server.closing.wait()) as server,
        Client(server.url, timeout=1) as client,
        pytest.raises(DeadlineError, match="within 1 s"),
    ):
        client.index(REQUEST)
    assert server.calls == ["POST /index"]


def test_time_spent_on_sending_is_not_given_again_for_the_answer(monkeypatch):
    ahead, clock = [], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + sum(ahead))

    class SlowUpload(httpx.HTTPTransport):
        def handle_request(self, request):
            request.stream = Body(request.content)
            return super().handle_request(request)

    class Body(httpx.ByteStream):
        def __iter__(self):
            yield from super().__iter__()
            ahead.append(3600)

    def answer_late(request):
        if not request.server.closing.wait(30):
            request.reply(EMPTY_BATCH)

    with (
        mock_server(answer_late) as server,
        Client(server.url, timeout=3600, transport=SlowUpload()) as client,
        pytest.raises(DeadlineError),
    ):
        client.batch([])


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("answer", [({}, 504), ()], ids=["504", "dropped"])
def test_a_post_that_a_gateway_gave_up_on_is_not_repeated(answer):
    with (
        mock_server(slowly(*answer)) as server,
        Client(server.url) as client,
        pytest.raises(UnavailableError, match="may still be working"),
    ):
        client.index(REQUEST)
    assert server.calls == ["POST /index"]


def test_a_post_that_fails_at_once_is_repeated(monkeypatch):
    monkeypatch.setattr(connection, "_QUICK_FAILURE", 60)
    answers = [(EMPTY_BATCH, 200), ({}, 504), None]

    def serve(request):
        if answer := answers.pop():
            request.reply(*answer)

    with mock_server(serve) as server, Client(server.url) as client:
        assert client.batch([]) == []


@pytest.mark.usefixtures("impatient")
def test_a_slow_get_is_given_longer_until_it_arrives():
    with mock_server(slowly(HEALTH)) as server, Client(server.url) as client:
        assert client.health().status == "alive"


@pytest.mark.parametrize("prefix", ["/trials/sbgia", "/trials/sbgia/"])
def test_a_service_under_a_path_prefix(prefix, embedded_url):
    def gateway(request):
        url = embedded_url + request.path.removeprefix("/trials/sbgia")
        headers = {"Prefer": request.headers.get("Prefer", "")}
        options = {"content": request.body, "headers": headers, "trust_env": False, "timeout": 60}
        job = httpx.request(request.command, url, **options).json()
        if request.command != "POST":
            return request.reply(job)
        # Even a job that ended at once is to be polled.
        queued = {"id": job["id"], "status": "queued"}
        return request.reply(queued, 202, Location=f"/trials/sbgia/jobs/{job['id']}")

    with mock_server(gateway) as server, Client(server.url + prefix, timeout=90) as client:
        assert client.index(REQUEST).mean == 0.5
        path = server.requests[-1].path
        assert client.cancel(path.rpartition("/")[2]).status == "succeeded"
    assert set(server.calls) == {"POST /trials/sbgia/index", f"GET {path}", f"DELETE {path}"}
    assert path.startswith("/trials/sbgia/jobs/")
