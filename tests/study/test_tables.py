"""Users' tables, as spreadsheets save them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.errors import InputError
from harness.spreadsheet import csv_text
from harness.tables import read_table

PLAIN = "x,y\n1.5,-2\n0.25,3e2\n"


def read(tmp_path, content):
    path = tmp_path / "t.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(path, ["x", "y"])
    return {name: table.numbers(name).tolist() for name in table.header if not table.is_remarks(name)}


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "   "),
        "sep=;\nx;y\n1,5;-2\n0,25;300\n",
        '"x","y"\n"1,5","−2"\n"0,25","300"',
        "Prüfung\r\nX;Y;Remarks\r\n°C;µm\r\n1,5;-2;schön\r\n0,25;300\r\n".encode("cp1252"),
        "x (mm),y [N/mm2]\n1.5,-2\n0.25,300,again, by Lab 2\n",
        "x,y\n[1/s],kips\n1.5,-2\n0.25,300\n",
        "x,y\n-,-\n1.5,-2\n0.25,300\n",
        "Bench test 3,,\n,,\n,x,y,\n, 1.5 ,-2,\n\n# again\n,0.25,300,\n,,,\n",
    ],
)
def test_one_table_in_many_forms(content, tmp_path):
    assert read(tmp_path, content) == {"x": [1.5, 0.25], "y": [-2, 300]}


def test_units_are_not_taken_for_headings_nor_one_name_for_another(tmp_path):
    (path := tmp_path / "t.csv").write_text("E,load,mass\nN/mm²,kN,m\n1,2,3\n")
    assert read_table(path).header == read_table(path, ["e", "E", "m"]).header == ("E", "load", "mass")
    assert read_table(path, ["e", "Load"]).header == ("e", "Load", "mass")


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "x\n1,5\n2,125\n") == {"x": [1.5, 2.125]}


@pytest.mark.parametrize(
    ("content", "line", "message"),
    [
        ("", 1, "column names"),
        ("x,y\n", 1, "column names"),
        ("1,2\n3,4\n", 1, "column names"),
        ("case,x\na,1\nb,2\nTotal,3\n", 4, "sum up the others"),
        ("x,x\n1,2\n", 1, "appears twice"),
        ("x,y\n1,2\n\n3\n", 4, "1 cells"),
        ("x,y\n1,5,2,5\n", 2, "both separator and decimal mark"),
        ("x,y\n1,2\n3,\n", 3, "y is empty"),
        ("x,y\n1,2\n3,4 mm\n", 3, "not a number"),
        ("x,y\n1,2\n#N/A,4\n", 3, "not a number"),
        ("x,y\n1,2\nnan,4\n", 3, "not a number"),
        ("x,y\nn/a,n/a\n1,2\n", 2, "not a number"),
        ("x,y\n3 mm,4 N\n1,2\n", 2, "not a number"),
        ("x,y\n1,2\nmm,N\n", 3, "not a number"),
        ("x,label\n1,steel, hard\n", 2, "3 cells"),
        ('x,y\n1,"1,250"\n', 2, "may group thousands"),
        ("x;y\n1,5;1.250\n", 2, "may group thousands"),
        ('x,y\n1,"2\n3,4\n', 2, "not closed"),
        (b"\xef\xbb\xbfx,y\n1,2\n\xb5,3\n", 3, "UTF-8"),
    ],
)
def test_a_malformed_table_is_refused_with_its_line(content, line, message, tmp_path):
    with pytest.raises(InputError, match=rf"t\.csv:{line}: .*{message}"):
        read(tmp_path, content)


@given(st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=8))
def test_what_is_written_is_read_back(tmp_path_factory, rows):
    found = read(tmp_path_factory.getbasetemp(), csv_text(["x", "y"], rows))
    assert list(zip(found["x"], found["y"], strict=True)) == rows
