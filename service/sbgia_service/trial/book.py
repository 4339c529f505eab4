"""The log and the state together, within one transaction."""

import getpass
import os
import sqlite3
from datetime import UTC, datetime

from sbgia import InputError, __version__
from sbgia.validation import Json, printable, unknown
from sbgia_service.trial.log import Log
from sbgia_service.trial.state import Patient, State, stored_name

_LONGEST_NAME, _LONGEST_REASON = 200, 2000


class Book:
    """Every change goes through `write`, so the state never parts from the log."""

    def __init__(self, database: sqlite3.Connection, user: str | None) -> None:
        self.log, self.state, self._user = Log(database), State(database), user

    def write(self, kind: str, fields: Json) -> None:
        time = datetime.now(UTC).isoformat(timespec="milliseconds")
        user = plain("user", self._user or _login())
        entry = {"kind": kind, "time": time, "user": user, "version": __version__} | fields
        self.log.append(entry)
        self.state.apply(entry)

    def enrolled_patient(self, name: str) -> Patient:
        if patient := self.state.patient(plain("patient", name)):
            return patient
        raise InputError.at("/patient", f'"{printable(name)}" is not enrolled')

    def site(self, cluster: str | None) -> str | None:
        """The design's spelling of it."""
        sites = {stored_name(site): site for site in self.state.design["clusters"] or []}
        if cluster is None and sites:
            raise InputError.at("/cluster", "is required, as the design has sites")
        if cluster is not None and stored_name(cluster) not in sites:
            raise InputError.at("/cluster", unknown("site", cluster, sites.values()))
        return None if cluster is None else sites[stored_name(cluster)]


def plain(field: str, text: str, longest: int = _LONGEST_NAME) -> str:
    """One trimmed line. An invisible character would make one patient two."""
    if not isinstance(text, str) or not 0 < len(text := text.strip()) <= longest:
        raise InputError.at(f"/{field}", f"must be text of 1 to {longest:,} characters")
    if not stored_name(text).isprintable():
        raise InputError.at(f"/{field}", f'"{printable(text)}" holds an invisible character')
    return text


def plain_reason(reason: str) -> str:
    return plain("reason", " ".join((reason or "").split()), _LONGEST_REASON)


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return f"uid {os.getuid()}"
