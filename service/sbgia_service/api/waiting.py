"""Holds a request until its job ends, for as long as the caller's Prefer header allows."""

import asyncio
import re
import threading
import time
from contextlib import suppress
from functools import partial

from fastapi import Request

from sbgia_service.jobs.pools import Pool, Pools
from sbgia_service.jobs.service import JobService, Snapshot
from sbgia_service.jobs.store import UnavailableError

MAX_WAIT_SECONDS = 60
PREFER_PARAMETER = {
    "name": "Prefer",
    "in": "header",
    "schema": {"type": "string"},
    "description": f"`wait=N` waits up to N seconds (at most {MAX_WAIT_SECONDS}) for the job to "
    "end. `respond-async` does not wait.",
}

_POLL_SECONDS = 0.5
# Even a request that does not wait gives a finished job this long to be presented.
_PRESENTING_SECONDS = 0.3
_WAIT = re.compile(r'wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)"?')


def deadline(request: Request, default_seconds: float) -> float:
    """When to stop waiting. As RFC 7240 asks, a preference that makes no sense is ignored."""
    header = ",".join(request.headers.getlist("prefer")).lower()
    preferences = [preference.partition(";")[0].strip() for preference in header.split(",")]
    waits = [float(match[1]) for match in map(_WAIT.fullmatch, preferences) if match]
    seconds = waits[0] if waits else 0 if "respond-async" in preferences else default_seconds
    return time.monotonic() + min(seconds, MAX_WAIT_SECONDS)


class WaitingRoom:
    """All waiting requests share one listener and one poll of the store; none holds a thread."""

    def __init__(self, job_service: JobService, pools: Pools, stopping: threading.Event) -> None:
        self._job_service, self._pools, self._stopping = job_service, pools, stopping
        self._bells: dict[str, set[asyncio.Event]] = {}
        self._presenting: dict[str, asyncio.Task[Snapshot | None]] = {}
        self._patrol: asyncio.Task[None] | None = None
        job_service.store.listen(self._hear)

    async def wait(self, job: Snapshot, until: float) -> Snapshot | None:
        """The job once it has ended, or as last seen when time runs out or the store goes away.

        None if it has expired.
        """
        latest: Snapshot | None = job
        with suppress(UnavailableError):
            while latest and not latest.ended and not self._stopping.is_set():
                seconds = until - time.monotonic()
                if latest.presenter:
                    presenting = self._present(job.id, latest.presenter)
                    await asyncio.wait([presenting], timeout=max(seconds, _PRESENTING_SECONDS))
                    if not presenting.done():
                        break
                    latest = presenting.result()
                elif seconds > 0:
                    latest = await self._after_news(job.id, seconds)
                else:
                    break
        return latest

    def _present(self, job_id: str, pool: Pool) -> asyncio.Task[Snapshot | None]:
        """It goes on when its readers leave, so that a later one finds the result."""
        if job_id not in self._presenting:
            work = self._pools.run(pool, partial(self._job_service.present, job_id))
            self._presenting[job_id] = asyncio.create_task(work)
            self._presenting[job_id].add_done_callback(partial(self._presented, job_id))
        return self._presenting[job_id]

    def _presented(self, job_id: str, task: asyncio.Task[Snapshot | None]) -> None:
        del self._presenting[job_id]
        with suppress(UnavailableError, asyncio.CancelledError):
            task.result()

    async def _after_news(self, job_id: str, seconds: float) -> Snapshot | None:
        bell, bells = asyncio.Event(), self._bells.setdefault(job_id, set())
        bells.add(bell)
        if not self._patrol or self._patrol.done():
            self._patrol = asyncio.create_task(self._poll())
        try:
            # The notice may have come before the bell was hung.
            if not await self._pools.call(self._job_service.have_ended, [job_id]):
                with suppress(TimeoutError):
                    await asyncio.wait_for(bell.wait(), seconds)
        finally:
            bells.remove(bell)
            if not bells:
                del self._bells[job_id]
        return await self._pools.call(self._job_service.look, job_id)

    async def _poll(self) -> None:
        """Makes up for lost notices, and wakes everyone when the store or the service goes."""
        while self._bells:
            await asyncio.sleep(_POLL_SECONDS)
            news = list(self._bells)
            if not self._stopping.is_set():
                with suppress(UnavailableError):
                    news = await self._pools.call(self._job_service.have_ended, news)
            for job_id in news:
                self._ring(job_id)

    def _hear(self, job_id: str) -> None:
        if self._patrol and job_id in self._bells:
            with suppress(RuntimeError):  # The loop closes before the store does.
                self._patrol.get_loop().call_soon_threadsafe(self._ring, job_id)

    def _ring(self, job_id: str) -> None:
        for bell in self._bells.get(job_id, ()):
            bell.set()
