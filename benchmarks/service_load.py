"""What each kind of request costs, then memory and /health under ten times the usual load.

The usual load is that of 1,000 busy trials: five requests a second, in the shares of `MIX`.
"""

import argparse
import asyncio
import json
import time
from collections import Counter

import psutil

from benchmarks.service_speed import connect, post
from tests.support.deployment import MODES, Deployment

RATE, MOST_IN_FLIGHT, SLICES, COST_SAMPLES = 50, 500, 8, 30
# Small, so that the cache fills early in the run.
CACHE_BYTES = 2**20


def exact(number):
    seen = [{"successes": number % 97, "failures": number // 97 + more} for more in (0, 200)]
    arms = [{"name": name, "observed": each} for name, each in zip("ab", seen, strict=True)]
    return "/allocation", {"model": "bernoulli", "discount": 0.9, "arms": arms}


def sampled(number):
    return "/index", {"model": "bernoulli", "discount": 0.9, "method": "bracket", "seed": number}


def repeated(_):
    return exact(0)


MIX = [repeated] * 10 + [exact] * 9 + [sampled]


def families(service):
    """The processes of each part of the service."""
    groups = {"API": service.apis, "worker": service.workers, "Redis": [service.redis]}
    roots = {
        name: psutil.Process(group[0].popen.pid) for name, group in groups.items() if any(group)
    }
    return {name: [root, *root.children(recursive=True)] for name, root in roots.items()}


def totals(service, measure):
    return {name: sum(map(measure, family)) for name, family in families(service).items()}


def print_costs(service):
    def cpu_seconds(process):
        return sum(process.cpu_times()[:2])

    for kind in (exact, sampled):
        for number in range(4):
            service.finish(*kind(number))
        before = totals(service, cpu_seconds)
        for number in range(4, 4 + COST_SAMPLES):
            service.finish(*kind(number))
        used = {name: cpu - before[name] for name, cpu in totals(service, cpu_seconds).items()}
        costs = ", ".join(f"{name} {1e3 * cpu / COST_SAMPLES:.1f}" for name, cpu in used.items())
        print(f"  CPU ms for one {kind.__name__} request: {costs}")


async def offer_load(api, seconds):
    """Requests leave on schedule, whether or not earlier ones have been answered."""
    statuses, in_flight, started = Counter(), set(), time.monotonic()

    async def send(number):
        path, body = MIX[number % len(MIX)](100 + number)
        streams = await connect(api)
        status, _ = await post(streams, path, json.dumps(body).encode())
        statuses[status] += 1
        streams[1].close()

    async with asyncio.TaskGroup() as group:
        for number in range(int(RATE * seconds)):
            await asyncio.sleep(started + number / RATE - time.monotonic())
            if len(in_flight) >= MOST_IN_FLIGHT:
                statuses["not sent"] += 1
                continue
            in_flight.add(task := group.create_task(send(number)))
            task.add_done_callback(in_flight.discard)
    print(f"  answers: {dict(statuses)}")


def watch(service, seconds):
    for part in range(1, SLICES + 1):
        until, slowest = time.monotonic() + seconds / SLICES, 0.0
        while time.monotonic() < until:
            answer = service.http.get(f"{service.url}/health").raise_for_status()
            slowest = max(slowest, answer.elapsed.total_seconds())
            time.sleep(0.1)
        memory = totals(service, lambda process: process.memory_info().rss / 2**20)
        sizes = ", ".join(f"{name} {size:.0f} MiB" for name, size in memory.items())
        print(f"  {part * seconds / SLICES:4.0f} s: {sizes}; slowest /health {slowest:.3f} s")


async def overload(service, seconds):
    async with asyncio.timeout(seconds + 60):
        load = offer_load(service.apis[0], seconds)
        await asyncio.gather(load, asyncio.to_thread(watch, service, seconds))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--mode", choices=MODES)
    options = parser.parse_args()
    for mode in [options.mode] if options.mode else MODES:
        print(mode, flush=True)
        with Deployment(mode, SBGIA_CACHE_BYTES=CACHE_BYTES) as service:
            print_costs(service)
            asyncio.run(overload(service, options.seconds))


if __name__ == "__main__":
    main()
