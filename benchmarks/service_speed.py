"""Quick requests beside an empty FastAPI route, and the computations that equal requests cause."""

import argparse
import asyncio
import json
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median

import psutil

from tests.support.deployment import MODES, Deployment
from tests.support.processes import Process, answers, free_port, wait_until

REQUESTS, ROUNDS, CONNECTIONS = 1000, 7, 8
REQUEST = {"model": "bernoulli", "discount": 0.9}
EMPTY_APP = """
import sys, fastapi, uvicorn
app = fastapi.FastAPI()
@app.post("/index")
@app.post("/allocation")
async def empty():
    return {}
uvicorn.run(app, port=int(sys.argv[1]), access_log=False)
"""


def repeated_body(_):
    return "/index", REQUEST


def solved_problem(number):
    """The exact method ignores the seed, so these bodies all mean one problem."""
    return "/index", REQUEST | {"seed": number}


def new_index(number):
    return "/index", REQUEST | {"observed": _seen(number)}


def new_allocation(number):
    """Both arms' indices are new, as well as the rule's part."""
    return _allocation((1.5, 1, _seen(number)), (1, 1.25, _seen(number * 37 % (ROUNDS * REQUESTS))))


def allocation_between_near_ties(number):
    """The dearest sort: the two arms have the same data, under slightly different priors."""
    return _allocation((1.75, 1, _seen(number)), (1.25, 1.25, _seen(number)))


def _allocation(*beliefs):
    arms = [
        {"name": name, "state": {"alpha": alpha, "beta": beta}, "observed": observed}
        for name, (alpha, beta, observed) in zip("ab", beliefs, strict=True)
    ]
    return "/allocation", REQUEST | {"arms": arms, "rule": {"name": "flgi", "block": 10}}


def _seen(number):
    return {"successes": number % 97, "failures": number // 97}


# Each with whether its answers come from the cache.
CASES = dict.fromkeys([repeated_body, solved_problem], True)
CASES |= dict.fromkeys([new_index, new_allocation, allocation_between_near_ties], False)


async def post(streams, path, body):
    """The status and content of the answer. httpx would cost more than the server that it tests."""
    reader, writer = streams
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
    writer.write(head.encode() + body)
    reply = await reader.readuntil(b"\r\n\r\n")
    size = int(reply.partition(b"content-length: ")[2].partition(b"\r")[0])
    return int(reply.split()[1]), await reader.readexactly(size)


async def connect(server):
    return await asyncio.open_connection("127.0.0.1", int(server.url.rpartition(":")[2]))


async def send_all(server, requests, expected):
    unsent = iter(requests)

    async def connection():
        streams = await connect(server)
        for path, body in unsent:
            _, content = await post(streams, path, body)
            assert expected in content, content
        streams[1].close()

    async with asyncio.timeout(120):
        await asyncio.gather(*(connection() for _ in range(CONNECTIONS)))


def cost(server, requests, expected):
    """Seconds a request, by the clock and of the server's CPU."""
    clock, cpu = time.perf_counter(), cpu_seconds(server)
    asyncio.run(send_all(server, requests, expected))
    spent = time.perf_counter() - clock, cpu_seconds(server) - cpu
    return [seconds / len(requests) for seconds in spent]


def cpu_seconds(server):
    return sum(psutil.Process(server.popen.pid).cpu_times()[:2])


def compare(mode, service, empty):
    wait_until(lambda: "kernels are compiled" in service.apis[0].output, "the warm-up", 900)
    for case, cached in CASES.items():
        service.finish(*case(0))
        expected, rounds = f'"succeeded","cached":{json.dumps(cached)}'.encode(), []
        for first in range(1, ROUNDS * REQUESTS, REQUESTS):
            cases = map(case, range(first, first + REQUESTS))
            requests = [(path, json.dumps(body).encode()) for path, body in cases]
            bare_clock, bare_cpu = cost(empty, requests, b"{}")
            clock, cpu = cost(service.apis[0], requests, expected)
            rounds.append(
                (1 / clock, 1 / bare_clock, bare_clock / clock, 1e3 * cpu, 1e3 * bare_cpu)
            )
        rate, bare_rate, share, cpu, bare_cpu = map(median, zip(*rounds, strict=True))
        figures = f"{rate:,.0f} | {bare_rate:,.0f} | {share:.2f} | {cpu:.2f} | {bare_cpu:.2f}"
        print(f"| {mode} | {case.__name__.replace('_', ' ')} | {figures} |", flush=True)


def table_seconds(service):
    """From sending a new table's request until its 5,050 states have been read."""
    times = []
    for number in range(ROUNDS + 1):
        body = REQUEST | {"discount": 0.99, "state": {"alpha": 1 + number / 1000, "beta": 1}}
        body |= {"observations": 99, "tolerance": 1e-6}
        times.append(asyncio.run(_time_table(service.apis[0], body)))
    return round(median(times[1:]), 2)


async def _time_table(server, body):
    streams, started = await connect(server), time.perf_counter()
    _, content = await post(streams, "/index/table", json.dumps(body).encode())
    seconds = time.perf_counter() - started
    streams[1].close()
    assert len(json.loads(content)["result"]["rows"]) == 5050
    return seconds


def computations_for_a_crowd(service):
    before, request = service.computations(), REQUEST | {"method": "sbgia", "tolerance": 5e-4}
    with ThreadPoolExecutor(100) as pool:
        list(pool.map(service.finish, ["/index"] * 100, [request] * 100))
    return service.computations() - before


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mode", choices=MODES)
    options = parser.parse_args()
    port, crowds, tables = free_port(), {}, {}
    url, command = f"http://127.0.0.1:{port}", [sys.executable, "-c", EMPTY_APP, port]
    print("| mode | request | a second | empty route | share | API's CPU ms | empty route |")
    print("| --- " * 7 + "|")
    with (
        tempfile.TemporaryDirectory() as folder,
        Process(command, folder, url=url, is_up=lambda: answers(f"{url}/docs")) as empty,
    ):
        for mode in [options.mode] if options.mode else MODES:
            with Deployment(mode, SBGIA_WARM_UP=True) as service:
                compare(mode, service, empty)
                tables[mode] = table_seconds(service)
                crowds[mode] = computations_for_a_crowd(service)
    print(f"\nSeconds for the table of 5,050 states at 0.99: {tables}")
    print(f"Computations caused by 100 equal requests at once: {crowds}")


if __name__ == "__main__":
    main()
