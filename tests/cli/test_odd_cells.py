"""Cells that look like something else."""

from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("x,y,z\n1,2,(3.5)\n4,5,(6)\n", "line 2, column 3 (z) is '(3.5)'"),
        ("1,2,(3.5)\n4,5,6\n", "line 1, column 3 is '(3.5)'"),
        ("(3.5),(2)\n4,5\n6,7\n", "line 1, column 1 is '(3.5)'"),
    ],
)
def test_an_accountants_negative_number_is_neither_a_vector_nor_a_name(text, place, run):
    Path("points.csv").write_text(text)
    assert place in run("build points.csv -o i.pdci", 1)[1]


def test_a_tuple_of_one_is_still_a_vector(run):
    Path("points.csv").write_text('id,v\n7,"(1.5,)"\n8,"(4,)"\n')
    assert "7,1,8,2.5" in run("neighbors points.csv --id-column id -k 1")[0]


@pytest.mark.parametrize("missing", ["null", '"n/a"'])
def test_a_missing_first_value_is_named_in_a_mapping_of_ids_to_vectors(missing, run):
    Path("points.json").write_text(f'{{"a": [1, 2], "b": [{missing}, 4]}}')
    assert "row 1, column 2 (vector) has a value" in run("build points.json -o i.pdci", 1)[1]


def test_spaces_that_stay_in_an_id_get_a_note(run):
    Path("points.csv").write_text("id,x\n a ,1\nb,2\n")
    out, err = run("neighbors points.csv --id-column id -k 1")
    assert 'b,1," a ",1.0' in out
    assert err.count("some ids have spaces around them") == 1
