"""Tables survive any way of saving, and damaged files never crash the reader.

`make fuzz-files` runs these for longer, from fresh seeds.
"""

import csv
import io
import os
import unicodedata
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sbgia import InputError
from sbgia.models.registry import find_model
from sbgia_service.files.options import ReadingOptions
from sbgia_service.files.outcomes import read_outcomes

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 0))
search = settings(
    max_examples=EXAMPLES or 80,
    derandomize=not EXAMPLES,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
ARMS = ["Placebo", "Standard of care", 'Röntgen, "low"; 5 Gy', "=1+1", "2"]
OPTIONS = ReadingOptions(arm="arm", outcome="y", id="id")
hundredths = st.integers(-(10**8), 10**8).filter(lambda number: number % 100)
tables = st.lists(st.tuples(st.sampled_from(ARMS), st.none() | hundredths), max_size=12)
PIECES = [*',;\t|" \n\r.-=#01', "arm", "y", "id", "s", "Total", "NA", "sep=", "1,234", "é", "\0"]
PIECES += ["\ufeff", "1e400", "²", "٣", "9" * 400, "yes"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "export"


@st.composite
def saved(draw, table):
    def one(*choices):
        return draw(st.sampled_from(choices))

    marks = str.maketrans(",.", one(",.", ".,", " ,", "'."))
    form, order = one(".2f", ",.2f"), draw(st.permutations(range(3)))
    rows = [[one("id", " ID"), one("arm", "Arm "), "y"]]
    for number, (arm, value) in enumerate(table):
        text = one("", "NA", ".") if value is None else format(value / 100, form).translate(marks)
        rows += [[str(number), arm + one("", " "), text]] + [["", "", ""]] * one(0, 0, 1)
    rows = [[row[at] for at in order] for row in rows]
    rows = one([], [["Trial 7: y by arm"], []]) + rows + one([], [[], ["Source: the registry"]])
    text = io.StringIO()
    dialect = {"delimiter": one(*",;\t|"), "lineterminator": one("\n", "\r\n", "\r")}
    csv.writer(text, quoting=one(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), **dialect).writerows(rows)
    return text.getvalue().encode(one("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"))


@search
@given(table=tables, data=st.data())
def test_a_table_survives_saving(path, table, data):
    path.write_bytes(data.draw(saved(table)))
    patients = read_outcomes(path, find_model("gaussian"), OPTIONS).patients
    expected = [(str(at), arm, value and value / 100) for at, (arm, value) in enumerate(table)]
    assert [(each.id, each.arm, each.outcome) for each in patients] == expected


@search
@given(
    start=st.sampled_from(["", "id,arm,y,s\n", "y;s;arm;id\n1;1;A;1\n"]),
    pieces=st.lists(st.sampled_from(PIECES), max_size=60),
    tail=st.just(b"") | st.binary(max_size=20),
    model=st.sampled_from(["bernoulli", "gaussian", "poisson", "exponential", "categorical"]),
    identifier=st.sampled_from([None, "id"]),
)
def test_any_text_is_read_or_refused(path, start, pieces, tail, model, identifier):
    path.write_bytes((start + "".join(pieces)).encode() + tail)
    status = "s" if model == "exponential" else None
    options = ReadingOptions(arm="arm", outcome="y", id=identifier, status=status)
    try:
        shown = "".join(
            each.arm for each in read_outcomes(path, find_model(model), options).patients
        )
    except InputError as error:
        shown = str(error)
    assert unicodedata.normalize("NFKC", shown).isprintable()


@pytest.fixture(scope="module")
def book():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in ["id", "arm", "y"], [1, "A", 0.5]:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


@search
@given(data=st.data())
def test_a_damaged_workbook_is_read_rightly_or_refused(path, book, data):
    at = data.draw(st.integers(0, len(book)))
    patch = data.draw(st.binary(min_size=1, max_size=4))
    path.write_bytes(book[:at] + patch + book[at + len(patch) :])
    with suppress(InputError):
        assert read_outcomes(path, find_model("gaussian"), OPTIONS).patients == [
            (2, "1", "A", None, 0.5)
        ]
