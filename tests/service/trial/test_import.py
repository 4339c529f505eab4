"""A file must not be recorded under another meaning than its writer's."""

import pytest

from sbgia import InputError
from sbgia_service.trial import ReadingOptions

GRADES = {"model": "categorical", "discount": 0.3, "state": {"scores": [1, 2, 3]}, "rule": "equal"}


@pytest.fixture
def imported(tmp_path):
    def imported(trial, rows, **options):
        (file := tmp_path / "export.csv").write_text(f"id,y\n{rows}")
        return trial.import_outcomes(file, ReadingOptions(id="id", outcome="y", **options))

    return imported


def test_scores_are_not_taken_for_category_numbers(start, imported, rows):
    trial = start(2, **GRADES)
    with pytest.raises(InputError, match="may be scores or category numbers"):
        imported(trial, "P1,1\nP2,2\n")
    with pytest.raises(InputError, match="needed 3 times"):
        imported(trial, "P1,2\nP2,3\n", categories=["2", "3"])
    result = imported(trial, "P1,1\nP2,2\n", categories=["1", "2", "3"])
    assert result.notes == ['"1" scores 1, "2" scores 2, "3" scores 3']
    assert [row["outcome"] for row in rows(trial, "record")] == ["0", "1"]


@pytest.mark.parametrize("missing", ["-99", ["-99"], [-99]])
def test_a_lone_code_is_not_split_into_its_characters(start, imported, missing):
    trial = start(2, model="poisson", discount=0.3, state={"shape": 5, "rate": 1}, rule="equal")
    result = imported(trial, "P1,9\nP2,-99\n", missing=missing)
    assert (result.recorded, result.missing) == (1, 1)


def test_an_event_that_no_row_has_is_pointed_out(start, imported):
    result = imported(start(2), "P1,cured\nP2,cured\n", event="curd")
    assert result.notes == ['no row has the event "curd"; check its spelling']


def test_a_numbered_arm_may_be_written_with_a_decimal_point(start, tmp_path):
    trial = start(control=None, arms=[{"name": "1"}, {"name": "2"}])
    (file := tmp_path / "export.csv").write_text(f"id,arm,y\nP1,{trial.enrol('P1').arm}.0,1\n")
    options = ReadingOptions(id="id", arm="arm", outcome="y")
    assert trial.import_outcomes(file, options).recorded == 1
