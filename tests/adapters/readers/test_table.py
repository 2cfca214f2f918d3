"""Tables, and the reductions of their columns."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

SAME = {
    "csv": "t,force\n0,1.5\n1,-2.25\n",
    "semicolons and decimal commas": "t;force\n0;1,5\n1;-2,25\n",
    "tabs": "t\tforce\r\n0\t1.5\r\n1\t-2.25\r\n",
    "quoted": '"t","force"\n"0","1,5"\n"1","-2,25"\n',
    "aligned": "   t   force\n   0     1.5\n   1   -2.25",
    "aligned with decimal commas": "t force\n0,0 1,5\n1,0 -2,25\n",
    "abutting": "  t  force\n0.00E+00 1.50E+00\n1.00E+00-2.25E+00\n",
    "commented header": "# made by solver 2.1\n# t force\n0 1.5\n# restart\n1 -2.25\n",
    "title that names the column": "force against time, run 7\nstep 3 of 4\n\nt,force\n0,1.5\n1,-2.25\n",
    "spreadsheet": "\ufeffsep=;\nt;force;\n;;\n0;1.5;\n1;-2.25;\n;;\n",
    "units and rules": "| t | force |\n| s | N |\n|---|---|\n| 0 | 1.5 |\n| 1 | -2.25 |\n",
    "paged": "t force\n0 1.5\n\fpage 2\nt force\n1 -2.25\n",
    "footer": "t,force\n0,1.5\n1,-2.25\nTotal,-0.75\nElapsed 3 s\n",
    "capitals": "T, FORCE\n0, 1.5\n1, -2.25\n",
    "headings of several words": "load step   force\n0   1.5\n1   -2.25\n",
}


@pytest.mark.parametrize("name", SAME)
def test_variants_of_a_table_read_the_same(output, name):
    assert output.value(SAME[name], column="force", row="first") == 1.5
    assert output.value(SAME[name], column="force", row="last") == -2.25
    assert output.value(SAME[name], column="force", reduce="sum") == -0.75


@pytest.mark.parametrize(
    "name", ["csv", "semicolons and decimal commas", "tabs", "aligned", "abutting", "footer"]
)
def test_a_column_by_position(output, name):
    assert output.value(SAME[name], column=2, reduce="sum") == -0.75
    assert output.value(SAME[name], column=-1, row=1) == 1.5


def test_a_row_by_its_label(output):
    table = "name,value\nmass,3.5\ntip,0.25\n"
    assert output.number(table, column="value", row="tip")[::2] == (0.25, 3)
    assert output.value(table, column=2, row="mass") == 3.5
    assert "no row starts with 'root'" in output.refusal(table, column=2, row="root")


@pytest.mark.parametrize(
    ("table", "column", "cause"),
    [
        ("t,F,F\n0,1,2\n", "F", "appears twice"),
        ("t,force\n0,1\n", "forse", "Did you mean 'force'"),
        ("t,F\n", "F", "no rows"),
        ("t,F\n0,1,5\n", "F", "decimal mark and the separator"),
        ("t;F\n0;1,250\n", "F", "ambiguous"),
        ("t;F\n0,5;1.250\n", "F", "has a point"),
        ("1,5\n2,5\n", 1, "two columns or be a decimal mark"),
        ("t,F,G\n0,1.0,5\n1,2.", "F", "truncated"),
        ("t F\n0 1.250\n1 2.500\n2 3.7", "F", "truncated"),
        ("t,F\n0,\n1,2\n", "F", "empty"),
        ("t,F\n0,1\n1,\n", "F", "empty"),
        ("t,F\n0,1\n1,nan\n", "F", "not a finite"),
        ("t,F\n0,1\n1,#DIV/0!\n", "F", "not a finite"),
        ("t F G\n0 1.0 2.0\n1 1000.01000.0\n", "F", "run together"),
        ("t F\n0 1\n***** *****\n", "F", "overflow"),
        ("t F\n0 1\nsecond table\nu v\n5 6\n", "F", "several tables"),
    ],
)
def test_a_doubtful_table_is_refused_by_name(output, table, column, cause):
    assert cause in output.refusal(table, column=column, reduce="max")


def test_the_doubt_can_be_settled(output):
    assert output.value("t;F\n0;1,250\n", column="F", decimal=",") == 1.25
    assert output.value("1,5\n", column=2, separator=",") == 5
    assert output.value("1,5\n", column=1, separator="space", decimal=",") == 1.5
    assert "`row: last`" in output.refusal(SAME["csv"], column="force")


@given(
    st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 3), min_size=1, max_size=5),
    st.sampled_from([",", ";", "\t", " ", " | ", ", "]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_what_was_written_is_read(output, rows, separator, end):
    table = end.join(separator.join(map(str, row)) for row in [("a", "b", "c"), *rows]) + end
    for index, row in enumerate(rows, start=1):
        assert output.value(table, column="b", row=index) == row[1]
        assert output.value(table, column=3, row=index) == row[2]


CURVE = "u,F\n0,0\n1,4\n2,-4\n3,-6\n4,0\n5,2\n"


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"reduce": "min"}, -6),
        ({"reduce": "max"}, 4),
        ({"reduce": "max_abs"}, 6),
        ({"reduce": "last"}, 2),
        ({"reduce": "mean"}, -4 / 6),
        ({"against": "u", "reduce": "integral"}, -5),
        ({"against": "u", "at": 1.25}, 2),
        ({"against": "u", "at": 5}, 2),
        ({"against": "u", "reduce": "zero_crossing", "crossing": "first"}, 1.5),
        ({"against": "u", "reduce": "zero_crossing", "crossing": "last"}, 4),
        ({"against": 1, "reduce": "zero_crossing", "level": -5, "crossing": 1}, 2.5),
    ],
)
def test_reductions(output, keys, value):
    assert output.value(CURVE, column="F", **keys) == pytest.approx(value)


def test_a_curve_is_never_extended_or_read_on_an_unnamed_branch(output):
    assert "does not reach 6" in output.refusal(CURVE, column="F", against="u", at=6)
    assert "more than once" in output.refusal(CURVE, column="u", against="F", at=1)
    assert "again at 4" in output.refusal(CURVE, column="F", against="u", reduce="zero_crossing")
    assert "does not cross 4" in output.refusal(
        CURVE, column="F", against="u", reduce="zero_crossing", level=4
    )


def test_a_curve_from_a_log(output):
    log, keys = "t= 0 F= 1.000\nt= 1 F= 3.000\n", {"regex": r"F= (\S+)", "against": r"t= (\S+)", "at": 0.5}
    assert output.number(log, **keys)[:2] == (2, "2.000e+00")
    assert "differ in length" in output.refusal(log + "t= 2\n", **keys)


def test_a_first_row_with_a_word_for_a_number_is_not_passed_over_as_a_heading(output):
    assert "may be a heading" in output.refusal("t,f,state\n0.5,error,a\n1.5,2.5,b\n", column=2, row="first")


@pytest.mark.parametrize("day", ["01/02/2010", "2010-02-01", "01.02.2010", "1-Feb-2010"])
@pytest.mark.parametrize("clock", ["12:30:00", "9:05", "23:59:59.250", "12:30:00+01:00"])
def test_a_date_and_a_time_of_day_are_one_field_each(output, day, clock):
    assert output.value(f"well1 {day} {clock} 10.5 7\n", anchor="well1", column=3) == 10.5
    assert output.value(f"well1 2010-02-01T{clock} 10.5 7\n", anchor="well1", column=2) == 10.5
    assert output.value(f"head: 10.5 {day} {clock}\n", anchor="head", column=-3) == 10.5
    assert clock in output.refusal(f"well1 {day} {clock} 10.5\n", anchor="well1", column=2)
    for separator in " ,;\t":
        assert output.value(separator.join([day, clock, "10.5\n"]), column=3) == 10.5


def test_a_colon_still_parts_a_label_from_its_number(output):
    assert output.value("probe 3:12.5 4:1.25\n", anchor="probe", column=4) == 1.25


@pytest.mark.parametrize(
    "row",
    [
        "0.5  (-1.5 2.5 0) (4 5 6)",
        "0.5\t(-1.5 2.5 0)\t(4 5 6)",
        "0.5 ((-1.5 2.5 0) (4 5 6))",
        "0.5 [-1.5  2.5  0. ] [ 4.  5.  6.]",
        "0.5 [-1.5, 2.5, 0.0] [4, 5, 6]",
        "0.5,(-1.5,2.5,0),(4,5,6)",
        "0.5;{-1.5 2.5 0};{4 5 6}",
    ],
)
def test_each_element_of_a_vector_is_a_column(output, row):
    assert [output.value(f"# t\n{row}\n", column=k) for k in range(1, 8)] == [0.5, -1.5, 2.5, 0, 4, 5, 6]


def test_vectors_by_heading_by_pattern_and_alone(output):
    assert output.value("# Time\t(f_x f_y f_z)\n0.5\t(1 2 3)\n", column="f_x") == 1
    assert output.value("t\tU\tp\n0.5\t(1 2 3)\t7\n", column="p") == 7
    assert output.value("U = (-1.5 2 3)\n", regex=r"U = (\S+)") == -1.5
    assert output.value("[ 1.5, -2.5 ]", reduce="min") == -2.5


def test_brackets_that_may_mean_two_things_are_refused(output):
    assert "one column or as several" in output.refusal("0.5\t(1 2 3)\t7\n", column=3)
    assert output.value(None, column=3, separator="tab") == 7
    assert output.value(None, column=3, separator="space") == 2
    assert "not a number" in output.refusal("1 2 (1.5)\n", column=3)
