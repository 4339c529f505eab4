"""Read a trial's export into one record for each patient."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

from sbgia.errors import InputError
from sbgia.models.base import Model
from sbgia.validation import printable
from sbgia_service.files.body import Body
from sbgia_service.files.cells import USUAL_MISSING, Cell, missing_keys, quoted, tidy
from sbgia_service.files.measures import Measure
from sbgia_service.files.notes import Notes
from sbgia_service.files.numbers import Numbers
from sbgia_service.files.options import ReadingOptions
from sbgia_service.files.table import Table, column_key, find_table
from sbgia_service.files.text import FileError, read_bytes
from sbgia_service.files.values import Column, read_names, read_truth
from sbgia_service.files.visits import Visit, join_visits

MOST_BYTES = 2**28
_VISIT_COLUMNS = {"redcap_event_name", "redcap_repeat_instance", "event name", "repeat instance"}
_MOST_SHOWN = 50
_NO_STATUS = "took every time as an event; --status names a column of censoring"


class Patient(NamedTuple):
    """`row` is that of the outcome, or else the patient's first."""

    row: int
    id: str | None
    arm: str | None
    cluster: str | None
    #: The model's JSON outcome, None if missing. Its site, if the file gives one, is a name.
    outcome: Any


@dataclass(frozen=True)
class Reading:
    """The patients in a file, and how it was understood."""

    patients: list[Patient]
    layout: str
    #: For "event", "no_event" and "missing": the rows with each spelling that was taken so.
    taken: dict[str, dict[str, int]]
    notes: list[str]


def read_outcomes(path: Path, model_class: type[Model], options: ReadingOptions) -> Reading:
    """The patients in a CSV, TSV or xlsx file, or an `InputError` that names the row."""
    measure = Measure(model_class)
    measure.check(options)
    try:
        content = read_bytes(Path(path), MOST_BYTES, "an export")
        return _read(find_table(content, options.columns(), options.sheet), measure, options)
    except FileError as error:
        raise InputError.at("", f"{printable(path, 200)}: {error}") from None


def parse_outcome(text: str, model_class: type[Model], censored: bool = False) -> Any:
    """One typed value as the model's JSON outcome. With sites, the caller adds its `cluster`."""
    measure = Measure(model_class)
    if censored and not measure.timed:
        raise InputError.at("", f"--censored does not apply to the model {model_class.name}")
    try:
        value = read_truth(text) if measure.binary else measure.number(text, Numbers([], None, "."))
    except FileError as error:
        # What follows the cause is advice on the options for files.
        raise InputError.at("", f"the outcome {quoted(text)} {str(error).split(';')[0]}") from None
    return measure.outcome(value, not censored, None)


def _read(table: Table, measure: Measure, options: ReadingOptions) -> Reading:
    if len(set(table.places.values())) < len(table.places):
        raise FileError(
            "one column cannot serve two of --arm, --outcome, --id, --status, --cluster"
        )
    if options.id is None and _VISIT_COLUMNS & set(map(column_key, table.header)):
        raise FileError("has a row for each visit; name the patients' column with --id")
    notes = Notes()
    columns = _columns(table, notes)
    meanings = _meanings(columns, measure, options, "." if table.separator in (",", " ") else "")
    fields = (
        map(meanings[role].get, columns[role].cells) if role in columns else repeat(None)
        for role in Visit._fields[1:]
    )
    visits: Iterator[Visit] = map(Visit, columns["outcome"].rows, *fields)
    if options.id is not None:
        visits = join_visits(visits, options.columns(), notes)
    patients = [each for visit in visits if (each := _patient(visit, measure, options, notes))]
    taken = _taken(columns, meanings, measure)
    lines = notes.lines() + [_NO_STATUS] * (measure.timed and options.status is None)
    if options.event is not None and taken["no_event"] and not taken["event"]:
        lines.append(f"no row has the event {quoted(options.event)}; check its spelling")
    return Reading(patients, table.description, taken, lines)


def _columns(table: Table, notes: Notes) -> dict[str, Column]:
    rows: list[int] = []
    kept: list[tuple[int, list[Cell]]] = [(place, []) for place in table.places.values()]
    for number, cells in Body(table, notes):
        rows.append(number)
        for place, column in kept:
            column.append(cells[place])
    return {
        role: Column(table.header[place], rows, column)
        for role, (place, column) in zip(table.places, kept, strict=True)
    }


def _meanings(
    columns: Mapping[str, Column], measure: Measure, options: ReadingOptions, usual_mark: str
) -> dict[str, Mapping[Cell, Any]]:
    """For each role, what its cells mean. Missing ones are left out."""
    meanings: dict[str, Mapping[Cell, Any]] = {}
    # A code such as 99 may well be a real arm or site.
    unnamed = missing_keys(code for code in options.missing if not code.strip().isdecimal())
    for role, column in columns.items():
        if role == "outcome":
            meanings[role] = measure.values(column, options, usual_mark)
        elif role == "status":
            meanings[role] = measure.events(column, options)
        elif role == "id":
            meanings[role] = column.meanings(column.present(USUAL_MISSING), tidy)
        else:
            meanings[role] = read_names(column, unnamed)
    return meanings


def _patient(
    visit: Visit, measure: Measure, options: ReadingOptions, notes: Notes
) -> Patient | None:
    row, identifier, arm, cluster, value, status = visit
    if options.arm is not None and arm is None:
        if value is not None:
            hint = "; if a patient has several rows, join them with --id" * (options.id is None)
            raise FileError(f"row {row} has an outcome but no arm in {quoted(options.arm)}{hint}")
        notes.add("skipped for having neither arm nor outcome", row)
        return None
    if options.status is not None and (value is None) != (status is None):
        notes.add("took a time without a status, or the reverse, as missing", row)
        value = None
    if value is None:
        return Patient(row, identifier, arm, cluster, None)
    if options.cluster is not None and cluster is None:
        raise FileError(f"row {row} has an outcome but no site in {quoted(options.cluster)}")
    return Patient(row, identifier, arm, cluster, measure.outcome(value, status != 0, cluster))


def _taken(
    columns: Mapping[str, Column], meanings: Mapping[str, Mapping[Cell, Any]], measure: Measure
) -> dict[str, dict[str, int]]:
    taken: dict[str, Counter[str]] = {}
    coded = "outcome" if measure.binary else "status"
    if coded in columns:
        taken = {"event": Counter(), "no_event": Counter()}
        for cell, rows in Counter(columns[coded].cells).items():
            if cell in meanings[coded]:
                taken["event" if meanings[coded][cell] else "no_event"][tidy(cell)] += rows
    absent = (cell for cell in columns["outcome"].cells if cell not in meanings["outcome"])
    taken["missing"] = Counter(map(tidy, absent))
    return {meaning: dict(cells.most_common(_MOST_SHOWN)) for meaning, cells in taken.items()}
