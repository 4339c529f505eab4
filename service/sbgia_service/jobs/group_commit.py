"""Group commit: requests that arrive together share their reads and their write.

A call of the store costs more than a quick request's own work. So such work is a generator of
steps, which yields a `Read` or a `Keep` where it would call the store, and is sent the answer.
"""

from collections.abc import Generator, Sequence
from contextvars import copy_context
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

from sbgia_service.jobs.store import Record, Store

Value = TypeVar("Value")


class Read(NamedTuple):
    """Answered with the records."""

    names: Sequence[str]


class Keep(NamedTuple):
    """Answered with True if all were new. False only means that some may not have been."""

    records: dict[str, Record]
    seconds: float


Steps = Generator[Read | Keep, Any, Value]


class Member(Generic[Value]):
    """One request's steps, in the context that names it in the log."""

    def __init__(self, steps: Steps[Value]) -> None:
        self._steps, self._context = steps, copy_context()
        self.call: Read | Keep | None = None
        self._value: Any = None
        self._error: Exception | None = None

    def resume(self, answer: Any) -> None:
        try:
            self.call = self._context.run(self._steps.send, answer)
        except StopIteration as end:
            self.call, self._value = None, end.value
        except Exception as error:
            self.fail(error)

    def fail(self, error: Exception) -> None:
        self.call, self._error = None, error

    def result(self) -> Value:
        if self._error:
            raise self._error
        return self._value


def run_together(store: Store, members: Sequence[Member[Any]]) -> None:
    """Take every member to its end. A failure of the store fails those that are not yet there."""
    try:
        for member in members:
            member.resume(None)
        while any(member.call for member in members):
            _read(store, {m: m.call for m in members if isinstance(m.call, Read)})
            if not any(isinstance(member.call, Read) for member in members):
                _keep(store, {m: m.call for m in members if isinstance(m.call, Keep)})
    except Exception as error:
        for member in members:
            if member.call:
                member.fail(error)


def run_alone(store: Store, steps: Steps[Value]) -> Value:
    run_together(store, [member := Member(steps)])
    return member.result()


def _read(store: Store, calls: dict[Member[Any], Read]) -> None:
    if calls:
        found = iter(store.read([name for call in calls.values() for name in call.names]))
        for member, call in calls.items():
            member.resume(list(islice(found, len(call.names))))


def _keep(store: Store, calls: dict[Member[Any], Keep]) -> None:
    if calls:
        listed = [entry for call in calls.values() for entry in call.records.items()]
        records, seconds = dict(listed), max(call.seconds for call in calls.values())
        are_new = store.keep(records, seconds) and len(records) == len(listed)
        for member in calls:
            member.resume(are_new)
