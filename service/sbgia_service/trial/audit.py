"""Check a ledger against itself: replay its log, and draw every assignment again."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass

from sbgia import __version__
from sbgia.monitor import Monitor
from sbgia_service.trial.backend import Service, ask
from sbgia_service.trial.errors import VerificationError
from sbgia_service.trial.log import Entry, Log, Secret, pick
from sbgia_service.trial.state import State
from sbgia_service.trial.storage import STATE_TABLE

# Another processor may round differently.
_SAME_PROBABILITY = 1e-6


@dataclass(frozen=True)
class Verification:
    """What was checked. `head` is the last entry's hash, to be kept somewhere else."""

    entries: int
    assignments: int
    recomputed: int
    head: str


def replay(log: Log, state: State) -> list[Entry]:
    """The entries, once the chain, the draws and the running state are found to agree."""
    entries = []
    with closing(sqlite3.connect(":memory:")) as scratch:
        scratch.execute(STATE_TABLE)
        rebuilt = State(scratch)
        for entry in log.entries():
            if entry.body["kind"] == "enrol":
                _check_assignment(entry, rebuilt, log.secret)
            rebuilt.apply(entry.body)
            entries.append(entry)
        expected, found = rebuilt.rows(), state.rows()
    for key in expected | found:
        if expected.get(key) != found.get(key):
            raise VerificationError(None, f"the log is intact, but the row {key!r} was altered")
    return entries


def recompute(entries: list[Entry], service: Service | None, monitor: Monitor) -> int:
    """Check the probabilities that this engine version gave, and count them."""
    design, count = entries[0].body["design"], 0
    # A service's version shows only in its answers.
    version = __version__ if service is None else None
    for number, body, _ in entries:
        monitor.report(number / len(entries))
        design = body.get("design") or design
        if body["kind"] != "enrol" or version not in (None, body["version"]):
            continue
        result = ask(service, design, body["data"], body["cluster"])
        if (version := result.version) == body["version"]:
            count += 1
            gaps = (abs(result.probabilities[arm] - p) for arm, p in body["probabilities"].items())
            if max(gaps) > _SAME_PROBABILITY:
                raise VerificationError(number, "has probabilities that its data do not give")
    return count


def _check_assignment(entry: Entry, state: State, secret: Secret) -> None:
    body, number, data = entry.body, state.enrolled + 1, state.block()["data"]
    draw = secret.draw(number)
    if body["assignment"] != number or state.patient(body["patient"]):
        raise VerificationError(entry.number, "repeats a patient, or skips an assignment")
    if body["data"] != data:
        raise VerificationError(entry.number, "rests on other data than the entries before it")
    if (body["draw"], body["arm"]) != (draw, pick(list(data), body["probabilities"], draw)):
        raise VerificationError(entry.number, "has another arm or draw than the seed gives")
