"""Design files, as editors save them."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbgia import InputError
from sbgia_service.files.design import MOST_BYTES, read_design

DESIGN = {"discount": 0.9, "arms": [{"name": "Größe “5 µg”"}]}
TOML = '# Dose – low\ndiscount = 0.9\n[[arms]]\nname = "Größe “5 µg”"\n'


@pytest.mark.parametrize("text", [TOML, json.dumps(DESIGN, indent=1, ensure_ascii=False)])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_every_way_of_saving_gives_the_same_design(tmp_path, text, newline, encoding):
    (path := tmp_path / "design.txt").write_text(text, encoding, newline=newline)
    assert read_design(path) == DESIGN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("discount = 0.9\nmodel = “bernoulli”\n", "Line 2 .* curly quotes"),
        ('{\n"discount": 0.9,\n“model”: 1}', "Line 3 .* curly quotes"),
        ("discount = 0,9\n", "Line 1 .* decimal point"),
        ("drift = −4\n", "minus sign"),
        ("arms = [{name = 2026-01-31}]", "arms.0.name: must not be a date"),
        ("state = {mean = nan}", "state.mean: must be a finite number"),
        ('{"drift": 1e999}', "drift: must be a finite number"),
        ('{"seed": 1, "seed": 2}', '"seed" more than once'),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param("#" * (MOST_BYTES + 1), "too large", id="large"),
        ("PK\3\4\0\0", "not plain text"),
        ("\n", "is empty"),
        ("format = 2\nnew_field = 1", "newer design format 2, .* upgrade sbgia"),
        ('format = "1"', "`format` as a whole number"),
    ],
)
def test_a_fault_is_named_with_its_line_or_field(tmp_path, text, message):
    (path := tmp_path / "design.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=message):
        read_design(path)


def test_a_file_may_state_its_format(tmp_path):
    (path := tmp_path / "design.toml").write_text(f"format = 1\n{TOML}", "utf-8")
    assert read_design(path) == DESIGN


@settings(derandomize=True, deadline=None)
@given(st.integers(0, len(TOML)), st.binary(max_size=6))
def test_damage_gives_json_data_or_an_input_error(tmp_path_factory, place, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(TOML.encode()[:place] + damage + TOML.encode()[place:])
    try:
        design = read_design(path)
    except InputError:
        return
    assert json.loads(json.dumps(design, allow_nan=False)) == design
