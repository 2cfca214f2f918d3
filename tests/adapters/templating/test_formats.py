"""Fields of a fixed width, against a real Fortran compiler where there is one."""

import subprocess

import numpy as np
import pytest
from harness.adapters.readers.numbers import parse_number
from harness.adapters.templating.calculix_deck import write_number
from harness.adapters.templating.formats import DoesNotFit, fixed, fortran, plain
from hypothesis import given
from hypothesis import strategies as st

finite = st.floats(-1e300, 1e300)


@given(finite)
def test_a_bare_placeholder_loses_nothing_and_has_a_point(value):
    text = plain(np.float64(value))
    assert float(text) == value
    assert "." in text


@given(finite, st.integers(8, 26))
def test_a_fixed_field_holds_the_digits_that_it_can(value, width):
    text = fixed(value, width)
    assert len(text) == width
    assert "." in text
    assert float(text) == pytest.approx(value, rel=5.1 * 10.0 ** (7 - width), abs=5e-324)


@given(finite)
def test_a_number_for_calculix_fits_its_field(value):
    assert len(write_number(value)) <= 20
    assert float(write_number(value)) == pytest.approx(value, rel=6e-13, abs=5e-324)


def test_integers_and_text():
    assert (fixed(12, 5), fixed("ab", 4), fixed(1.5, 6, 2), fortran(3.0, "I3")) == (
        "   12",
        "ab  ",
        "  1.50",
        "  3",
    )


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: fixed(123456, 5),
        lambda: fixed("steel", 4),
        lambda: fixed(-1.5e-100, 6),
        lambda: fixed(12345.678, 8, 3),
        lambda: fortran(2.5, "I5"),
        lambda: fortran(float("nan"), "F8.3"),
        lambda: plain(float("inf")),
    ],
)
def test_a_value_that_does_not_fit_is_refused(attempt):
    with pytest.raises(DoesNotFit):
        attempt()


@pytest.mark.fortran
def test_fields_are_those_that_gfortran_writes(tmp_path):
    descriptors = ["F8.3", "F5.4", "F6.0", "E12.5", "E10.4", "ES12.4", "D15.7"]
    writes = "\n".join(f"write(*, '({descriptor})') x" for descriptor in descriptors)
    source = f"double precision x\ndo\nread(*, *, end=9) x\n{writes}\nend do\n9 end\n"
    (tmp_path / "echo.f90").write_text(source)
    subprocess.run(["gfortran", "echo.f90", "-o", "echo"], cwd=tmp_path, check=True)
    random = np.random.default_rng(1)
    values = [
        0.0,
        9999.9996,
        -0.99999,
        3.14e-114,
        -2e150,
        *(random.normal(size=60) * 10.0 ** random.integers(-6, 7, 60)),
    ]
    numbers = "\n".join(map(plain, values)) + "\n"
    printed = iter(subprocess.check_output([tmp_path / "echo"], input=numbers, text=True).splitlines())
    for value in values:
        for descriptor in descriptors:
            if "*" in (expected := next(printed)):
                with pytest.raises(DoesNotFit):
                    fortran(value, descriptor)
            else:
                assert fortran(value, descriptor) == expected
                assert descriptor[0] == "F" or parse_number(expected)[0] == pytest.approx(
                    value, rel=1e-3, abs=0
                )
