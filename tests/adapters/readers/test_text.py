"""Numbers in free text, by pattern and by anchor."""

import re
import tracemalloc

import pytest
from harness.adapters.readers import scanning
from hypothesis import given
from hypothesis import strategies as st

from harness import InputError
from harness.errors import Unreadable

ANY = r"TIP\s+(\S+)"
WAYS = [{"regex": ANY}, {"anchor": "TIP"}]
finite = st.floats(-1e300, 1e300)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("text", "value", "digits"),
    [
        ("1.0D+07", 1e7, 2),
        ("3.14-114", 3.14e-114, 3),
        ("-.1234567+101", -1.234567e100, 7),
        ("+5.", 5, 1),
        ("0.00120", 0.0012, 3),
        ("−2.5q0", -2.5, 2),
        ("1.5,", 1.5, 2),
    ],
)
def test_spellings_of_a_number(output, way, text, value, digits):
    number = output.number(f"title\nTIP {text} mm\n", **way)
    assert (number.value, number.digits, number.line) == (value, digits, 2)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("********", "overflow"),
        ("NaN", "not a finite"),
        ("-Infinity", "not a finite"),
        ("1.#INF00", "not a finite"),
        ("1e999", "range"),
        ("1,5", "decimal: ','"),
        ("1,234.5", "thousands"),
        ("12.345678.901", "run together"),
        ("1.5E+", "truncated"),
        ("1_000", "not a number"),
        ("10-100", "run together"),
        ("1.5k", "not a number"),
    ],
)
def test_what_is_not_a_number_is_refused_by_name(output, way, text, cause):
    assert cause in output.refusal(f"TIP {text}\n", **way)


@pytest.mark.parametrize("way", WAYS)
def test_a_declared_decimal_comma(output, way):
    assert output.value("TIP -1,5E+02\n", decimal=",", **way) == -150
    assert "point" in output.refusal("TIP 1.234,5\n", decimal=",", **way)


NARROW = [
    r"TIP\s+([\d.]+)",
    r"TIP.*?(\d+\.?\d*)",
    r"TIP.*(\d+)",
    r"TIP\s+([-+0-9.eE]+)",
    r"(\d+\.\d+)",
    r"(\d+)$",
]


@given(finite, st.sampled_from(["%r", "%.6E", "%.3f", "%g"]), st.sampled_from(["E", "D", ","]))
def test_a_careless_pattern_gives_the_whole_number_or_none(output, value, form, twist):
    printed = (form % value).upper()
    text = printed.replace(".", ",") if twist == "," else printed.replace("E", twist)
    for pattern in NARROW:
        try:
            read = output.value(f"TIP {text}\n", regex=pattern, match="first")
        except Unreadable:
            continue
        assert read == float(printed), (pattern, text)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("1,5", r"([\d.]+)"),
        ("1.234,5", r"([\d.]+)"),
        ("1,234.5", r"([\d.]+)"),
        ("1'234.5", r"([\d.]+)"),
        ("3.14-114", r"([\d.]+)"),
        ("12.75", r"(\d+)"),
        ("1.2345678.901", r"(\d+\.\d{4})"),
        ("−1.5", r"−([\d.]+)"),
    ],
)
def test_a_part_of_a_number_is_refused(output, text, pattern):
    assert "only part of" in output.refusal(f"TIP {text}\n", regex=rf"TIP {pattern}")


def test_a_group_takes_the_sign_and_exponent_along(output):
    assert output.value("TIP -1.5D+03\n", regex=r"TIP\s+([\d.]+)") == -1500


def test_neighbours_that_cannot_belong_to_the_number_are_left(output):
    assert output.value("TIP 1.5,2.5\n", regex=r"TIP ([^,]+),") == 1.5
    assert output.value("TIP 1.5E+00-2.5E+00\n", regex=r"TIP .{7}(\S+)") == -2.5
    assert output.value("TIP 3,4\n", regex=r"TIP (\d+)", decimal=".") == 3
    assert output.value("TIP=1.5mm\n", regex=r"TIP=(\d+(\.\d+)?)") == 1.5


@pytest.mark.parametrize("last", ["*******", "NaN", "-inf"])
def test_an_earlier_iterate_never_stands_in_for_a_bad_last_one(output, last):
    assert last in output.refusal(f"TIP 1.0\nTIP {last}\n", regex=r"TIP\s+([\d.]+)", match="last")


@pytest.mark.parametrize("way", WAYS)
def test_several_matches_need_a_choice(output, way):
    log = "TIP ****\nTIP 2.0\nTIP 3.0\n"
    assert [output.value(log, match=match, **way) for match in (2, "last", -2)] == [2, 3, 2]
    assert "only 3" in output.refusal(log, match=4, **way)
    assert "`match: last`" in output.refusal(log[9:], **way)
    assert output.value(log[9:], match="first", **way) == 2
    assert output.value("TIP 2.0\nTIP 2.00\n", **way) == 2


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("cut", range(1, 11))
def test_a_truncated_last_line_is_refused(output, way, cut):
    log = "TIP 1.23450E+02\nTIP 1.23456E+02"
    assert output.value(log, match="last", **way) == 123.456
    assert "truncated" in output.refusal(log[:-cut], match="last", **way)


@given(st.lists(finite.filter(lambda x: x == 0 or 1e-4 <= abs(x) < 1e16), min_size=1, max_size=4))
def test_shortest_forms_without_a_final_line_end_are_not_taken_for_truncated(output, values):
    assert output.value("\n".join(f"TIP {v!r}" for v in values), regex=ANY, match="last") == values[-1]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "latin-1"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_read_alike(output, way, encoding, end):
    number = output.number(f"length in µm{end}{end}TIP 1.5{end}".encode(encoding), **way)
    assert (number.value, number.line) == (1.5, 3)


REPORT = """\
MULTIPLE 9 TIP2 8
 Total  mass: 12.5 kg
 DISPLACEMENTS
  node       ux        uy
     1 1.000E+00-2.000E+00
     2 3.000E+00-7.000E+00

12345.67891234.56789
TIP = 4.5
"""


@pytest.mark.parametrize(
    ("keys", "value", "line"),
    [
        ({"anchor": "TIP"}, 4.5, 9),
        ({"anchor": "Total mass"}, 12.5, 2),
        ({"anchor": "DISPLACEMENTS", "line": 2, "column": 3}, -2, 5),
        ({"anchor": "DISPLACEMENTS", "line": 3, "column": -2}, 3, 6),
        ({"anchor": "DISPLACEMENTS", "line": -1, "column": 3}, 12.5, 2),
        ({"anchor": "DISPLACEMENTS", "line": 2, "through": "blank", "column": 3, "reduce": "min"}, -7, 6),
        ({"anchor": "DISPLACEMENTS", "line": 2, "through": 3, "column": 2, "against": 1, "at": 1.5}, 2, 6),
        ({"line": 8, "characters": [1, 10]}, 12345.6789, 8),
        ({"line": 8, "characters": [11, 20]}, 1234.56789, 8),
        ({"regex": r"DISPLACEMENTS\n.*\n\s+1 (\S{9})"}, 1, 5),
    ],
)
def test_anchor_line_and_column(output, keys, value, line):
    number = output.number(REPORT, **keys)
    assert (number.value, number.line) == (value, line)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"anchor": "STRESS"}, "not in the file"),
        ({"anchor": "TIP", "line": 1}, "no line 10"),
        ({"anchor": "TIP", "column": 2}, "no field 2"),
        ({"line": 8}, "run together"),
        ({"line": 5, "characters": [18, 26]}, "cut off the start"),
        ({"line": 5, "characters": [8, 12]}, "cut off the end"),
    ],
)
def test_a_wrong_place_is_refused(output, keys, cause):
    assert cause in output.refusal(REPORT, **keys)


def test_fields_are_not_counted_past_ones_that_ran_together(output):
    assert "run together" in output.refusal("TIP 1.0001000.000 5.0 6.0\n", anchor="TIP", column=3)
    assert "run together" in output.refusal("TIP **************** 5.0 6.0\n", anchor="TIP", column=3)
    assert "one field or several" in output.refusal("TIP 1,5 2 3\n", anchor="TIP", column=2)


def test_a_file_of_one_number(output):
    assert output.value(" 1.25e-3") == 0.00125
    assert "several values" in output.refusal("1 2\n")
    assert "empty" in output.refusal("\n")


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"regex": "TIP"}, "brackets around the number"),
        ({"regex": "TIP (.*"}, "not a regular expression"),
        ({"regex": r"(\w+) (\S+)"}, "several groups"),
        ({"regex": "(a)", "column": 2}, "no meaning beside 'regex'"),
        ({"column": 0}, "count from 1"),
        ({"column": "F", "at": 1}, "add `against`"),
        ({"column": "F", "row": 1, "reduce": "max"}, "nothing to reduce"),
        ({"anchor": "A", "column": "F"}, "by number"),
    ],
)
def test_keys_that_make_no_sense_are_bad_input(output, keys, cure):
    with pytest.raises(InputError, match=cure):
        output.number("", **keys)


@given(
    st.lists(st.sampled_from(["TIP 1.5", "TIP\r\n 22", "µ", "\r\n", "\n", " " * 9]), max_size=120),
    st.integers(1, 60),
)
def test_reading_in_pieces_finds_what_reading_whole_does(output, parts, size):
    text = "#" * 4090 + " ".join(parts)
    output.path.write_bytes(text.encode())
    whole, pattern = text.replace("\r\n", "\n"), re.compile(r"(?<!#)TIP\s+(\S+)")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scanning, "CHUNK", size)
        patch.setattr(scanning, "REACH", 16)
        found = [(line, match[1]) for line, match in scanning.matches(output.path, pattern)]
        assert [line for _, line, _ in scanning.lines(output.path)] == whole.splitlines()
    assert found == [(whole.count("\n", 0, m.start()) + 1, m[1]) for m in pattern.finditer(whole)]


def test_a_log_of_a_gigabyte_is_scanned_in_bounded_memory(output):
    with output.path.open("wb") as file:  # sparse, and all on one line: the worst case for a line reader
        file.write(b"starting the solver\n" * 20 + b"TIP 1.0\n")
        file.seek(1 << 30)
        file.write(b"\nTIP 2.0\n")
    tracemalloc.start()
    try:
        number = output.number(None, regex=ANY, match="last")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        output.path.unlink()
    assert (number.value, number.line) == (2, 23)
    assert peak < 32e6
