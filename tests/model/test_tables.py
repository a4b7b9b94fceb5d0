import pytest
import sympy as sp

import epistab
from epistab.model.tables.delimited import read_table

HALF = sp.Rational(1, 2)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n3,0.5\n",
        "1,5;2\r\n3;0,5\r\n",
        "1.5\t2\n\n3\t5e-1\n",
        " 1.5  2\n 3  .5\n",
        'young,old\n"1.5","2"\n3,0.5\n,\n',
        "Contacts\n,0-4,75+\n0-4,1.5,2\n75+,3,0.5\n",
        '"","1","2"\n"1",1.5,2\n"2",3,0.5\n',
        "\ufeffsep=;\n# source\n1.5;2;\n3;0.5;\n",
    ],
)
def test_forms_of_one_matrix(tmp_path, text):
    (tmp_path / "C.csv").write_text(text, encoding="utf-8", newline="")
    assert read_table(tmp_path / "C.csv") == {(0, 0): 3 * HALF, (0, 1): 2, (1, 0): 3, (1, 1): HALF}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n3,NA\n", r":2: column 2 holds 'NA'"),
        ("1,,2\n3,4,5\n", r":1: column 2 holds ''"),
        ("1,2\n3\n4,5\n", r":2: this row has 1 cells"),
        ("1,500;2\n3;4\n", "decimal or thousands"),
        ("", "empty"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, text, cause):
    (tmp_path / "C.csv").write_text(text)
    with pytest.raises(epistab.ModelError, match=cause):
        read_table(tmp_path / "C.csv")


def test_a_column_by_name_relative_to_the_model(tmp_path):
    (tmp_path / "rates.csv").write_text("group,rate\n0,0.5\n1,2\n")
    (tmp_path / "a.model").write_text('index: j in 1..2\nx[j]\' = -g[j]*x[j]\ng = table("rates.csv", "rate")')
    assert list(epistab.load(tmp_path / "a.model").values.values()) == [HALF, 2]


@pytest.mark.parametrize("cell", ["#DIV/0!", "#VALUE!", "#NAME?"])
def test_a_spreadsheet_error_in_the_first_column_is_no_comment(cell, tmp_path):
    (tmp_path / "t.csv").write_text(f"1,2\n{cell},3\n4,5\n")
    with pytest.raises(epistab.ModelError) as error:
        epistab.parse('x\' = -x\nC = table("t.csv")', folder=tmp_path)
    assert error.value.line == 2 and cell in error.value.cause


@pytest.mark.parametrize(
    "text",
    [
        "old,young,group\n2,1,young\n4,3,old\n",
        "group,young,old,remarks\nyoung,1,2,checked\nold,3,4,\n",
        'group,young,old\n"young\n(0-19)",1,2\nold,3,4\n',
    ],
)
def test_a_matrix_is_read_by_its_labels(text, tmp_path):
    (tmp_path / "c.csv").write_text(text)
    source = 'index: j, k in 1..2\nI[j]\' = sum(C[j,k]*I[k], k)\nC = table("c.csv")'
    model = epistab.parse(source, folder=tmp_path)
    assert [model.values[model.symbol(f"C[{j},{k}]")] for j in (1, 2) for k in (1, 2)] == [1, 2, 3, 4]
