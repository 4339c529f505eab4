"""Writers take turns with those of earlier releases, which hold an flock on `LEDGER.lock`."""

import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.processes import wait_until

fcntl = pytest.importorskip("fcntl")


def is_taken(gate):
    try:
        fcntl.flock(gate, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    fcntl.flock(gate, fcntl.LOCK_UN)
    return False


def test_a_writer_waits_for_an_flock(start, ledger):
    trial = start(1)
    with ThreadPoolExecutor() as pool:
        with Path(f"{ledger}.lock").open() as gate:
            fcntl.flock(gate, fcntl.LOCK_EX)
            enrolment = pool.submit(trial.enrol, "P2")
            assert not wait([enrolment], 0.5).done
        assert enrolment.result().patient == "P2"


def test_a_waiting_writer_holds_an_flock_and_leaves_the_file_in_place(start, ledger):
    trial, path = start(1), Path(f"{ledger}.lock")
    with path.open() as gate:
        with ThreadPoolExecutor() as pool, closing(sqlite3.connect(ledger)) as other_writer:
            other_writer.execute("BEGIN IMMEDIATE")
            enrolment = pool.submit(trial.enrol, "P2")
            wait_until(lambda: is_taken(gate), "the writer to take the gate")
        assert (enrolment.result().patient, is_taken(gate)) == ("P2", False)
        assert os.path.samestat(os.fstat(gate.fileno()), path.stat())
