"""The interface of a source of indices, and what a process remembers for its sources."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

from sbgia.compiled import Floats, Integers
from sbgia.indices.plan import compute_index
from sbgia.indices.table import MOST_STATES
from sbgia.models.base.trial import TrialModel
from sbgia.monitor import Monitor
from sbgia.trials.design.trial import TrialArm

_MOST_REMEMBERED_NUMBERS = 2 * MOST_STATES


@dataclass
class Memory:
    """What the sources of one arm have computed. Every chunk of a simulation needs it again."""

    values: dict[Any, Any] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)


class _Memories:
    """All that a process remembers. It starts afresh when that is too much."""

    def __init__(self) -> None:
        self._by_key: dict[Hashable, Memory] = {}
        self._numbers, self._lock = 0, threading.Lock()

    def find(self, key: Hashable, numbers: int) -> Memory:
        with self._lock:
            if key not in self._by_key:
                if self._numbers > _MOST_REMEMBERED_NUMBERS:
                    self._by_key, self._numbers = {}, 0
                self._by_key[key] = Memory()
                self._numbers += numbers + 1000
            return self._by_key[key]


_memories = _Memories()


@dataclass(eq=False)
class IndexSource(ABC):
    """One arm's index after up to `observations` further outcomes. It computes on demand."""

    #: Of one look-up; see `sbgia.trials.costs`.
    effort: ClassVar[int]
    #: Whether a look-up of a new belief costs a full index, so that long trials are out of reach.
    computes_each: ClassVar[bool] = False

    arm: TrialArm
    observations: int
    monitor: Monitor

    @abstractmethod
    def indices(self, statistics: Floats, sites: Integers, /) -> Floats:
        """For each column of sufficient statistics, with the next patient at its site."""

    @property
    def error(self) -> float:
        """How far the index of a belief can differ from another source's for that very belief."""
        return 0.0

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The estimated CPU time of one look-up, once the source is set up."""

    @abstractmethod
    def setup_seconds(self) -> float:
        """The estimated CPU time of what all look-ups share."""

    def _true_index(self, belief: TrialModel, **changes: Any) -> float:
        request = self.arm.request.model_copy(update={"state": belief, "observed": None} | changes)
        return compute_index(request, lambda _: self.monitor.check()).index

    def _memory(self, numbers: int, *distinctions: Hashable) -> Memory:
        """The memory that like sources share in this process, to hold about that many `numbers`."""
        settings = self.arm.request.model_dump_json(exclude={"state", "observed"})
        return _memories.find((type(self), self.arm.key, settings, distinctions), numbers)

    @contextmanager
    def _holding(self, memory: Memory) -> Iterator[None]:
        """One thread computes, and the others wait where they can still be cancelled."""
        while not memory.lock.acquire(timeout=0.05):
            self.monitor.check()
        try:
            yield
        finally:
            memory.lock.release()
