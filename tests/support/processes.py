"""Real Redis servers, APIs and workers, run as processes on free loopback ports."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest
import redis

SBGIA = [str(Path(sys.executable).with_name("sbgia"))]
# Most of these processes need few kernels or none.
_LAZY = {"SBGIA_WARM_UP": False}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what="the condition", seconds=90):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def clean_environment(**settings):
    """This process's environment, with `settings` as its only SBGIA variables."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("SBGIA_")}
    return inherited | {name: str(value) for name, value in settings.items()}


def answers(url):
    """Whether a GET of `url` gives 200."""
    try:
        return httpx.get(url, trust_env=False).status_code == 200
    except httpx.TransportError:
        return False


def redis_server_path():
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    if path := shutil.which("redis-server", path=search):
        return path
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail("CI must run the Redis tests, but redis-server is not installed")
    pytest.skip("REDIS IS UNTESTED: install redis-server to test the distributed mode")


class Process:
    """A command in its own process group, with its output in a file. `url` is where it listens."""

    def __init__(self, command, folder, environment=None, url=None, is_up=lambda: True):
        self.command, self.folder, self.url = [str(word) for word in command], Path(folder), url
        self._environment, self._is_up = environment, is_up
        self._log = self.folder / f"output-{time.monotonic_ns()}.log"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.start()

    def start(self):
        """Start, or start again after `stop` or `kill`, and wait until it is up."""
        with self._log.open("ab") as log:
            self.popen = subprocess.Popen(
                self.command,
                cwd=self.folder,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        try:
            wait_until(lambda: self.popen.poll() is not None or self._is_up(), self.command)
            assert self.popen.poll() is None, f"{self.command} exited:\n{self.output}"
        except BaseException:
            self.kill()
            raise

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def stop(self):
        """Send SIGTERM and return the exit code."""
        self.popen.terminate()
        try:
            return self.popen.wait(30)
        finally:
            self.kill()

    def kill(self):
        """Kill the process and its children without warning."""
        if self.popen.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.popen.pid, signal.SIGKILL)
            self.popen.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


def start_redis(folder, *more_options):
    """A persistent Redis. Skips the test where there is none, except in CI."""
    port = free_port()
    url = f"redis://127.0.0.1:{port}/0"

    def is_up():
        with contextlib.suppress(redis.RedisError), redis.Redis.from_url(url) as client:
            return client.ping()

    options = ["--bind", "127.0.0.1", "--port", port, "--save", "", "--appendonly", "yes"]
    return Process([redis_server_path(), *options, *more_options], folder, url=url, is_up=is_up)


def start_api(folder, program=SBGIA, **settings):
    """`sbgia serve` with settings such as SBGIA_REDIS_URL=...; embedded without that one."""
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    environment = clean_environment(**_LAZY | {"SBGIA_DATA_DIR": Path(folder) / "data"} | settings)
    command = [*program, "serve", "--port", port]
    return Process(command, folder, environment, url, lambda: answers(f"{url}/health"))


def start_worker(folder, redis_url, concurrency=1, program=SBGIA, **settings):
    """`sbgia worker`. It returns at once; an API's /ready tells when the worker is up."""
    environment = clean_environment(SBGIA_REDIS_URL=redis_url, **_LAZY | settings)
    return Process([*program, "worker", "--concurrency", concurrency], folder, environment)
