"""A queue served by threads of this process."""

import math
import queue
import threading
import time
from collections.abc import Callable, Mapping

from sbgia_service.jobs.queue import Lane, Queue

_CLOSING_SECONDS = 1.0


class ThreadQueue:
    """Serves the lanes in `threads` itself and hands the others on to `rest`."""

    def __init__(self, threads: Mapping[Lane, int], rest: Queue | None = None) -> None:
        self._rest, self._closed = rest, False
        self._lines = {lane: queue.Queue[tuple[float, str | None]]() for lane in threads}
        self._counts, self._threads = threads, dict[threading.Thread, Lane]()

    def serve(self, run: Callable[[str], None]) -> None:
        """Start the threads, which call `run` with each key."""
        for lane, count in self._counts.items():
            for _ in range(count):
                # Daemons, unlike an executor's threads, cannot hold up the exit.
                thread = threading.Thread(target=self._serve, args=[lane, run], daemon=True)
                self._threads[thread] = lane
                thread.start()

    def publish(self, key: str, lane: Lane) -> None:
        if self._rest and lane not in self._lines:
            self._rest.publish(key, lane)
        else:
            self._lines[lane].put((time.time(), key))

    def oldest(self, lane: Lane) -> float:
        if self._rest and lane not in self._lines:
            return self._rest.oldest(lane)
        line = self._lines[lane]
        with line.mutex:
            return line.queue[0][0] if line.queue else math.inf

    def close(self) -> None:
        self._closed = True
        for lane in self._threads.values():
            self._lines[lane].put((math.inf, None))
        deadline = time.monotonic() + _CLOSING_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
        if self._rest:
            self._rest.close()

    def _serve(self, lane: Lane, run: Callable[[str], None]) -> None:
        while (key := self._lines[lane].get()[1]) is not None and not self._closed:
            run(key)
