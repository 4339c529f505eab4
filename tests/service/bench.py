"""A job service whose every step a test takes itself."""

import json
import math
from dataclasses import replace

from sbgia_service import compute
from sbgia_service.jobs import records
from sbgia_service.jobs.admission import Limits
from sbgia_service.jobs.group_commit import run_alone
from sbgia_service.jobs.reaper import Reaper
from sbgia_service.jobs.runner import Runner
from sbgia_service.jobs.service import JobService
from sbgia_service.jobs.transitions import Transitions
from tests.service.toy import PATIENT, SQUARES

KINDS = {"squares": SQUARES, "patient": PATIENT} | compute.KINDS
# Every lease is overdue at once, so the reaper acts whenever a test calls it.
TRANSITIONS = Transitions(lease_seconds=0, keep_seconds=600)
CACHE_BYTES = 5000


class ListQueue(list):
    def publish(self, key, lane):
        self.append(key)

    def oldest(self, lane):
        return 0 if self else math.inf


class Bench:
    def __init__(self, store, folder):
        self.store, self.folder, self.queue = store, folder, ListQueue()
        self.job_service = JobService(KINDS, store, self.queue, TRANSITIONS, Limits(parts=3))
        self.runner = Runner(KINDS, store, self.queue, TRANSITIONS, 600, lambda: False)
        self.sweep = Reaper(store, self.queue, TRANSITIONS).sweep

    def limit(self, **limits):
        self.job_service = replace(self.job_service, limits=Limits(**{"parts": 10**5} | limits))

    def request(self, *numbers, **fields):
        return {"folder": str(self.folder), "numbers": numbers} | fields

    def submit(self, *numbers, kind="squares", **fields):
        return self.post(kind, self.request(*numbers, **fields)).id

    def post(self, kind, request, cached_id="c"):
        return run_alone(self.store, self.job_service.submit(kind, request, cached_id))

    def step(self, step, *arguments):
        return self.store.transact(lambda tx: step(tx, *arguments))

    def claim(self):
        return self.step(TRANSITIONS.claim, self.queue.pop(0))

    def commit(self, claim, square):
        return self.step(TRANSITIONS.commit, claim, json.dumps({"square": square})) is not None

    def job(self, job_id):
        return json.loads(self.job_service.present(job_id).document)

    def drain(self):
        (self.folder / "open").touch()
        while self.queue:
            self.runner.run(self.queue.pop(0))

    def held_bytes(self):
        return int(self.store.read([records.TALLY])[0].get("bytes", 0))

    def flood_cache(self):
        for number in range(10):
            self.store.keep({f"filler{number}": {"text": "x" * 1000}}, 900)
        self.store.trim()
