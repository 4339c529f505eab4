"""A service with the toy kind of job, and the means to drive it."""

import sys
from contextlib import ExitStack
from pathlib import Path

import httpx

from tests.support.processes import answers, start_api, start_redis, start_worker, wait_until

TOY = [sys.executable, "-P", Path(__file__).with_name("toy.py")]
MODES = ["embedded", "distributed"]


class Rig(ExitStack):
    """`solver` is the process that computes: the worker, or in the embedded mode the API."""

    def __init__(self, mode, folder, redis_options=(), redis_user="", **settings):
        super().__init__()
        settings = {"SBGIA_CONCURRENCY": 2} | settings
        with ExitStack() as stack:
            if mode == "distributed":
                self.redis = stack.enter_context(start_redis(folder, *redis_options))
                url = self.redis.url.replace("//", f"//{redis_user}")
                worker = start_worker(folder, url, 2, TOY, **settings)
                self.solver = stack.enter_context(worker)
                settings["SBGIA_REDIS_URL"] = url
            self.api = stack.enter_context(start_api(folder, TOY, **settings))
            if mode == "embedded":
                self.solver = self.api
            self.http = stack.enter_context(client(self.api.url))
            self.wait_until_ready()
            self.push(stack.pop_all())

    def wait_until_ready(self):
        wait_until(lambda: answers(f"{self.api.url}/ready"), "readiness")


def client(url):
    # A kept connection could be closed under a test by an idle timeout or a restart.
    return httpx.Client(base_url=url, timeout=90, trust_env=False, headers={"Connection": "close"})


class Toys:
    """Toy jobs that all wait for one gate."""

    def __init__(self, http, folder):
        self.http, self.folder = http, folder

    def post(self, numbers, prefer="respond-async", path="/squares", **fields):
        body = {"folder": str(self.folder), "numbers": numbers} | fields
        return self.http.post(path, json=body, headers={"Prefer": prefer})

    def start(self, numbers, **fields):
        response = self.post(numbers, **fields)
        assert response.is_success, response.text
        return f"/jobs/{response.json()['id']}"

    def open_gate(self):
        (self.folder / "open").touch()

    def noted(self, event):
        path = self.folder / event
        return sorted(map(int, path.read_text().split())) if path.exists() else []

    def wait_for(self, event, numbers):
        wait_until(lambda: self.noted(event) == numbers, f"{numbers} to have {event}", 40)

    def end(self, job):
        return self.http.get(job, headers={"Prefer": "wait=60"}).json()
