"""The interface of a source of indices, and what a process remembers for its sources."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from numpy.random import Generator

from sbgia.compiled import Floats, Integers
from sbgia.indices.request import IndexRequest
from sbgia.indices.table import MOST_STATES
from sbgia.methods.base import Method
from sbgia.methods.registry import methods_for
from sbgia.methods.sbgia.method import Sbgia
from sbgia.monitor import Monitor
from sbgia.trials.design.trial import TrialArm
from sbgia.trials.rules.beliefs import Pull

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


memory_for = _Memories().find


@contextmanager
def holding(memory: Memory, monitor: Monitor) -> Iterator[None]:
    """One thread computes, and the others wait where they can still be cancelled."""
    while not memory.lock.acquire(timeout=0.05):
        monitor.check()
    try:
        yield
    finally:
        memory.lock.release()


def trial_method(request: IndexRequest) -> Method:
    """For beliefs other than a patient's own: the model's best, as all but the SBGIA agree."""
    name, best = next(iter(methods_for(type(request.state)).items()))
    return request.method if isinstance(request.method, best | Sbgia) else best(name=name)


@dataclass(eq=False)
class IndexSource(ABC):
    """One arm's index after up to `observations` further outcomes. It computes on demand."""

    arm: TrialArm
    observations: int
    monitor: Monitor

    @abstractmethod
    def indices(self, statistics: Floats, sites: Integers, /) -> Floats:
        """For each column of sufficient statistics, with the next patient at its site."""

    def imagine(
        self, statistics: Floats, sites: Integers, samples: int, random: Generator
    ) -> Pull | None:
        """The model's own way through FLGI's imagined pulls, if this source can use one."""
        return None

    @property
    def error(self) -> float:
        """How far the index of a belief can differ from another source's for that very belief."""
        return 0.0

    @property
    @abstractmethod
    def effort(self) -> float:
        """Of one look-up; see `sbgia.trials.costs`."""

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The estimated CPU time of one look-up, once the source is set up."""

    @abstractmethod
    def setup_seconds(self) -> float:
        """The estimated CPU time of what all look-ups share."""

    def _memory(self, numbers: int, *distinctions: Hashable) -> Memory:
        """The memory that like sources share in this process, to hold about that many `numbers`."""
        settings = self.arm.request.model_dump_json(exclude={"state", "observed"})
        return memory_for((type(self), self.arm.key, settings, distinctions), numbers)
