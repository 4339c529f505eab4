"""The queue and its consumers, against a real Redis that is guarded, full or silent."""

import multiprocessing
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress
from urllib.parse import quote, urlsplit

import psutil
import pytest
import redis
from celery import Celery
from celery.exceptions import WorkerShutdown

from sbgia_service.jobs import heartbeats
from sbgia_service.jobs.celery_consumer import Inbox, consume
from sbgia_service.jobs.celery_queue import LISTS, TASK, CeleryQueue
from sbgia_service.jobs.queue import Lane
from sbgia_service.jobs.redis_connection import connect, explain
from sbgia_service.jobs.redis_store import RedisStore
from sbgia_service.jobs.store import UnavailableError
from tests.support.processes import (
    Process,
    clean_environment,
    free_port,
    start_redis,
    start_worker,
    wait_until,
)

LANES = [Lane.URGENT, Lane.SHORT, Lane.LONG]
PASSWORD = "hush;:@/?#[%+ é"


@pytest.fixture
def admin(redis_url):
    with closing(connect(redis_url, socket_timeout=30)) as client:
        yield client


def publish(url, *lanes):
    with closing(CeleryQueue(url)) as queue:
        for lane in lanes:
            queue.publish(str(lane), lane)


def inbox(url, is_stopping=lambda: False, report=lambda _: None):
    return Inbox(url, LANES, is_stopping, report)


def assert_passes_a_message(url):
    publish(url, Lane.LONG)
    assert inbox(url).take()[0] == "sbgia.long"


def failure(action, *arguments):
    with pytest.raises(redis.RedisError) as caught:
        action(*arguments)
    return explain(caught.value)


def assert_all_are_refused(url, cause, caplog):
    with closing(connect(url)) as client:
        told = failure(client.ping)
    assert cause in told
    assert not any(word in told for word in ["127.0.0.1", "localhost", "hush"])
    with pytest.raises(UnavailableError, match=cause):
        publish(url, Lane.LONG)
    caplog.clear()
    assert inbox(url).take() is None
    assert cause in caplog.text


def test_tls_checks_the_certificate_and_honours_the_urls_options(tmp_path, caplog):
    certificate, key, port = tmp_path / "cert.pem", tmp_path / "key.pem", free_port()
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    names = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command.split(), *names, "-out", certificate, "-keyout", key], check=True)
    options = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key]
    options += ["--tls-ca-cert-file", certificate]
    right, wrong = f"rediss://127.0.0.1:{port}", f"rediss://localhost:{port}"
    trust, show = f"ssl_ca_certs={certificate}", f"ssl_certfile={certificate}&ssl_keyfile={key}"
    with start_redis(tmp_path, *options):
        assert_passes_a_message(f"{right}?{trust}&{show}")
        assert_passes_a_message(f"{wrong}?ssl_cert_reqs=none&{show}")
        assert_passes_a_message(f"{wrong}?ssl_check_hostname=false&{trust}&{show}")
        assert_all_are_refused(f"{right}?{show}", "not trusted", caplog)
        assert_all_are_refused(f"{wrong}?{trust}&{show}", "another host name", caplog)
        with pytest.raises(UnavailableError, match=r"client certificate|closed|TLS failed"):
            publish(f"{right}?{trust}", Lane.LONG)


def test_every_form_of_url_reaches_its_database_with_few_permissions(redis_url, admin, caplog):
    rights = ["resetchannels", "~sbgia.*", "+select", "+time", "+lpush", "+lindex", "+brpop"]
    admin.execute_command("ACL SETUSER", "a@b", "on", f">{PASSWORD}", ">a;b", *rights)
    place, password = urlsplit(redis_url).netloc, quote(PASSWORD, safe="")
    for database, url in [
        (0, f"redis://a%40b:{password}@{place}/0/"),
        (3, f"redis://a%40b:a;b@{place}?db=3"),
        (2, f"redis://{place}/2?username=a%40b&password={password}&protocol=3"),
    ]:
        publish(url, Lane.SHORT)
        assert list(admin.info("keyspace")) == [f"db{database}"]
        assert inbox(url).take()[0] == "sbgia.short"
    assert_all_are_refused(f"redis://a%40b:hush@{place}", "password is wrong", caplog)


def test_an_ipv6_address_works(tmp_path):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("there is no IPv6 loopback")
    with start_redis(tmp_path, "--bind", "127.0.0.1", "::1") as server:
        assert_passes_a_message(server.url.replace("127.0.0.1", "[::1]"))


def writes(client):
    """The same write alone, in a transaction and in a script."""
    return [
        lambda: client.set("private", "OOM MISCONF"),
        lambda: client.pipeline().set("private", "OOM MISCONF").execute(),
        lambda: client.eval("redis.call('SET', KEYS[1], 1)", 1, "private"),
    ]


def test_failures_are_explained(redis_url, admin):
    for harm, mend, cause in [
        ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0", "out of memory"),
        (f"REPLICAOF 127.0.0.1 {free_port()}", "REPLICAOF NO ONE", "read-only replica"),
        ("ACL SETUSER default -set", "ACL SETUSER default +set", "no permission"),
        ("ACL SETUSER default resetkeys", "ACL SETUSER default allkeys", "permission for a key"),
    ]:
        admin.execute_command(*harm.split())
        for told in map(failure, writes(admin)):
            assert cause in told
            assert "private" not in told
        admin.execute_command(*mend.split())
    admin.execute_command("ACL SETUSER", "default", "resetchannels", "-time")
    assert "permission for a channel" in failure(admin.publish, "news", 1)
    assert "permission to run time" in failure(admin.time)
    assert "still loading" in explain(redis.BusyLoadingError("Redis is loading the dataset"))
    assert "no database" in failure(connect(f"{redis_url}?db=99").ping)
    assert "refused the connection" in failure(connect(f"redis://127.0.0.1:{free_port()}").ping)


def test_a_redis_that_cannot_persist_is_explained(tmp_path):
    with start_redis(tmp_path, "--save", "3600 1") as server, connect(server.url) as client:
        (tmp_path / "dump.rdb").mkdir()
        client.bgsave()
        wait_until(lambda: client.info()["rdb_last_bgsave_status"] == "err")
        assert all("cannot persist" in failure(write) for write in writes(client))


def test_urgent_messages_go_first_and_no_lane_starves(redis_url):
    publish(redis_url, *[Lane.LONG] * 2, *[Lane.SHORT] * 3, *[Lane.URGENT] * 17)
    slot = inbox(redis_url)
    initials = "".join(slot.take()[0].removeprefix("sbgia.")[0] for _ in range(22))
    assert initials == "uuuuuuuus" + "uuuuuuuul" + "u" + "sls"


def test_a_message_taken_while_stopping_keeps_its_place(redis_url, admin):
    publish(redis_url, Lane.LONG, Lane.LONG)
    before, reports = admin.lrange("sbgia.long", 0, -1), []
    with pytest.raises(WorkerShutdown):
        inbox(redis_url, lambda: bool(reports), reports.append).take()
    assert (reports, admin.lrange("sbgia.long", 0, -1)) == ([True], before)


def test_a_burst_reads_the_clock_seldom(redis_url, admin):
    publish(redis_url, *[Lane.LONG] * 250)
    assert admin.info("commandstats")["cmdstat_time"]["calls"] < 50


def relay(url, folder):
    """Consume, and queue a follower for each urgent key, with a queue opened before the fork."""
    queue = CeleryQueue(url)
    queue.oldest(Lane.LONG)

    def run(key):
        with open(f"{folder}/ran", "a") as file:
            file.write(f"{key} ")
        if key == "urgent":
            queue.publish("follower", Lane.SHORT)
            publish(url, Lane.LONG)

    slot = multiprocessing.get_context("fork").Process(target=consume, args=[inbox(url), run])
    slot.start()
    while slot.is_alive():
        queue.oldest(Lane.LONG)
        time.sleep(0.01)


def test_a_slot_runs_old_messages_and_publishes_whatever_the_environment(redis_url, tmp_path):
    with Celery(broker=redis_url, set_as_current=False) as celery:
        celery.send_task(TASK, ["urgent"], queue="sbgia.urgent")
    elsewhere = redis_url.removesuffix("0") + "9"
    urls = ["BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND"]
    modules = ["CELERY_CONFIG_MODULE", "CELERY_LOADER", "DJANGO_SETTINGS_MODULE"]
    foreign = {f"CELERY_{name}": elsewhere for name in urls} | dict.fromkeys(modules, "absent")
    environment = clean_environment(**foreign, PYTHONPATH=os.pathsep.join(sys.path))
    program = f"from tests.service.test_broker import relay; relay({redis_url!r}, '.')"
    (ran := tmp_path / "ran").touch()
    with Process([sys.executable, "-c", program], tmp_path, environment) as slot:
        wait_until(lambda: ran.read_text() == "urgent follower long " or slot.output)
        assert not slot.output


class Proxy:
    """Forwards to Redis, but drops without a word every connection that sends `self.poison`."""

    def __init__(self, url):
        self._target = ("127.0.0.1", urlsplit(url).port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}"
        self.poison = None
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._forward, args=[client], daemon=True).start()

    def _forward(self, client):
        with suppress(OSError), client, socket.create_connection(self._target) as server:
            other, is_silent = {client: server, server: client}, False
            while data := (source := select.select(other, [], [])[0][0]).recv(65536):
                is_silent |= self.poison is not None and self.poison in data
                if not is_silent:
                    other[source].sendall(data)


@contextmanager
def liveness(url):
    with closing(RedisStore(url, 2**20)) as store:

        def count():
            with suppress(UnavailableError):
                return len(heartbeats.live_workers(store))

        yield count


def test_a_worker_notices_silence_recovers_and_still_stops(redis_url, admin, tmp_path):
    with (
        closing(Proxy(redis_url)) as proxy,
        start_worker(tmp_path, proxy.url, SBGIA_LEASE_SECONDS=600) as worker,
        liveness(redis_url) as workers,
    ):
        wait_until(workers, "a heartbeat")
        proxy.poison = b"sbgia.long"  # Only the general slot waits for this lane.
        wait_until(lambda: workers() == 0, "the heartbeat to be withdrawn", 30)
        wait_until(lambda: "did not answer" in worker.output, "the warning", 30)
        proxy.poison = None
        publish(redis_url, Lane.LONG)
        wait_until(lambda: workers() and not admin.exists("sbgia.long"), "the recovery", 30)

        proxy.poison = b""
        publish(redis_url, *LANES * 100)
        worker.popen.terminate()
        assert worker.popen.wait(10) == 0


def test_a_worker_starts_and_takes_messages_while_redis_refuses_writes(redis_url, admin, tmp_path):
    admin.lpush("sbgia.urgent", "no message")
    publish(redis_url, *LANES * 3)
    admin.config_set("maxmemory", 1)
    admin.config_set("min-replicas-to-write", 1)
    with start_worker(tmp_path, redis_url) as worker:
        wait_until(lambda: "refuses writes" in worker.output, "the warning")
        admin.config_set("min-replicas-to-write", 0)
        wait_until(lambda: not admin.exists(*LISTS.values()), "the lanes to drain")
        assert worker.stop() == 0


SLEEPER = """
import time, types
from sbgia_service import worker

def make_runner(*_):
    def run(key):
        with open("ran", "a") as file:
            file.write(f"{key} ")
        time.sleep(600)
    return types.SimpleNamespace(run=run)

worker.make_runner = make_runner
worker.run(1)
"""


def test_slots_are_reserved_hold_nothing_back_and_end_with_the_worker(redis_url, admin, tmp_path):
    (ran := tmp_path / "ran").touch()
    program = [sys.executable, "-c", SLEEPER]
    with (
        start_worker(tmp_path, redis_url, program=program) as worker,
        liveness(redis_url) as workers,
    ):
        for count, lane in enumerate(reversed(LANES), 1):
            publish(redis_url, *[lane] * 3)
            wait_until(lambda count=count: len(ran.read_text().split()) >= count, lane)
        wait_until(workers, "a heartbeat from the busy worker")
        assert ran.read_text() == "long short urgent "
        family = psutil.Process(worker.popen.pid).children(recursive=True)
        os.killpg(worker.popen.pid, signal.SIGTERM)
        assert worker.popen.wait(10) == 0
        assert [admin.llen(LISTS[lane]) for lane in LANES] == [2, 2, 2]
        assert not psutil.wait_procs(family, 30)[1]
