"""Where the trial stands: rows that follow from the log alone, so that enrolment need not read it.

`State.apply` is their only writer, both for a new entry and when the log is replayed.
"""

import json
import sqlite3
import unicodedata
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

from sbgia.validation import Json
from sbgia_service.trial.errors import VerificationError

_PATIENT = "patient "


def stored_name(name: str) -> str:
    """Equal for the names that a file takes as one. Rows are stored under it: it cannot change."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


@dataclass
class Patient:
    """An outcome is a `value`, and whether it is `censored`."""

    name: str
    #: Of the assignment, from 1.
    number: int
    arm: str
    cluster: str | None
    outcome: Json | None = None
    #: Outcomes that corrections replaced.
    retracted: list[Json] = field(default_factory=list)
    withdrawn: bool = False


class State:
    """The design in force, each arm's running summary, the present block, and the patients."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    @property
    def design(self) -> Json:
        if design := self._get("design"):
            return design
        raise VerificationError(None, "the row 'design' was removed")

    @property
    def given(self) -> Json:
        """The design as its author wrote it."""
        return self._get("given")

    @property
    def enrolled(self) -> int:
        return sum(self._get("enrolled").values())

    def patient(self, name: str) -> Patient | None:
        fields = self._get(_PATIENT + stored_name(name))
        return Patient(**fields) if fields else None

    def patients(self) -> Iterator[Patient]:
        rows = (value for key, value in self.rows().items() if key.startswith(_PATIENT))
        return (Patient(**json.loads(fields)) for fields in rows)

    def rows(self) -> dict[str, str]:
        return dict(self._database.execute("SELECT key, value FROM state"))

    def arm_data(self) -> Json:
        """Each arm's summary and patients, as of now."""
        return {
            arm: {"observed": self._get(f"summary {arm}"), "enrolled": count}
            for arm, count in self._get("enrolled").items()
        }

    def block(self) -> Json:
        """The next patient's block: its `last` assignment, and the `data` as at its start."""
        block, enrolled, rule = self._get("block"), self.enrolled, self.design["rule"]
        if block and enrolled < block["last"]:
            return block
        size = 1 if enrolled < rule["burn_in"] else rule["block"]
        return {"last": enrolled + size, "data": self.arm_data()}

    def apply(self, entry: Json) -> None:
        if "design" in entry:
            self._adopt(entry["design"])
            self._put("given", entry["given"])
        elif entry["kind"] == "enrol":
            self._enrol(entry)
        elif "patient" in entry:
            self._revise(entry)

    def _adopt(self, design: Json) -> None:
        """A design takes effect at once, with a new block. Its priors may tally differently."""
        from sbgia_service.trial.evidence import Evidence

        enrolled = self._get("enrolled") or {}
        arms = {arm["name"]: Evidence(design, arm["name"]) for arm in design["arms"]}
        for patient in self.patients():
            arms[patient.arm].replace(None, patient.outcome, patient.cluster)
        for arm, evidence in arms.items():
            self._put(f"sums {arm}", evidence.sums())
            self._put(f"summary {arm}", evidence.summary())
        self._put("enrolled", {arm: enrolled.get(arm, 0) for arm in arms})
        self._put("design", design)
        self._put("block", None)

    def _enrol(self, entry: Json) -> None:
        self._put("block", self.block())
        enrolled = self._get("enrolled")
        enrolled[entry["arm"]] += 1
        self._put("enrolled", enrolled)
        self._keep(Patient(entry["patient"], entry["assignment"], entry["arm"], entry["cluster"]))

    def _revise(self, entry: Json) -> None:
        from sbgia_service.trial.evidence import Evidence

        patient = Patient(**self._get(_PATIENT + stored_name(entry["patient"])))
        patient.withdrawn |= entry["kind"] == "withdraw"
        if entry["kind"] == "correct" and patient.outcome:
            patient.retracted.append(patient.outcome)
        if "outcome" in entry:
            evidence = Evidence(self.design, patient.arm, self._get(f"sums {patient.arm}"))
            evidence.replace(patient.outcome, entry["outcome"], patient.cluster)
            self._put(f"sums {patient.arm}", evidence.sums())
            self._put(f"summary {patient.arm}", evidence.summary())
            patient.outcome = entry["outcome"]
        self._keep(patient)

    def _keep(self, patient: Patient) -> None:
        self._put(_PATIENT + stored_name(patient.name), asdict(patient))

    def _get(self, key: str) -> Any:
        row = self._database.execute("SELECT value FROM state WHERE key = ?", [key]).fetchone()
        try:
            return json.loads(row[0]) if row else None
        except ValueError:
            raise VerificationError(None, f"the row {key!r} was altered") from None

    def _put(self, key: str, value: object) -> None:
        self._database.execute("REPLACE INTO state VALUES (?, ?)", (key, json.dumps(value)))
