"""Join the rows of one patient, as an export with a row for each visit has them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from sbgia_service.files.cells import name_key, quoted
from sbgia_service.files.notes import Notes
from sbgia_service.files.text import FileError


class Visit(NamedTuple):
    """What one row says; None where it says nothing."""

    row: int
    id: str | None
    arm: str | None
    cluster: str | None
    outcome: Any
    status: int | None


_FACTS = Visit._fields[2:]


def join_visits(
    visits: Iterable[Visit], columns: Mapping[str, str], notes: Notes
) -> Iterator[Visit]:
    """One visit for each patient, with all that the patient's rows say."""
    patients: dict[str, list[Visit]] = {}
    for visit in visits:
        if visit.id is not None:
            rows = patients.setdefault(name_key(visit.id), [])
            if rows:
                notes.add("joined to an earlier row of the same patient", visit.row)
            rows.append(visit)
        elif any(getattr(visit, fact) is not None for fact in _FACTS):
            raise FileError(f"row {visit.row} has no patient in {quoted(columns['id'])}")
    return (rows[0] if len(rows) == 1 else _joined(rows, columns) for rows in patients.values())


def _joined(rows: list[Visit], columns: Mapping[str, str]) -> Visit:
    sources: dict[str, Visit] = {}
    for visit in rows:
        for fact in _FACTS:
            if (value := getattr(visit, fact)) is None:
                continue
            source = sources.setdefault(fact, visit)
            if getattr(source, fact) != value:
                raise FileError(
                    f"row {visit.row} conflicts with row {source.row}: the patient "
                    f"{quoted(str(visit.id))} has two values of {quoted(columns[fact])}"
                )
    facts = {fact: getattr(source, fact) for fact, source in sources.items()}
    return rows[0]._replace(row=sources.get("outcome", rows[0]).row, **facts)
