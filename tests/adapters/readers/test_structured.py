"""JSON and HDF5."""

import fcntl

import h5py
import numpy as np
import pytest

DOCUMENT = """{
  "note": "7 of 9",
  "results": {"tip": 1.250e-3, "text": "2.5", "max.stress": 9, "none": null, "ok": true, "bad": NaN},
  "steps": [{"t": 0, "F": 1.0},
            {"t": 2, "F": 5.0}],
  "twice": 1, "twice": 2
}"""


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"key": "results.tip"}, (0.00125, "1.250e-3", 3)),
        ({"key": "results.max.stress"}, (9, "9", 3)),
        ({"key": "results.text"}, (2.5, "2.5", None)),
        ({"key": "steps[-1].F"}, (5, "5.0", 5)),
        ({"key": "steps.0.F"}, (1, "1.0", 4)),
        ({"key": "steps[*].F", "against": "steps[*].t", "at": 1}, (3, "3.0e+00", 5)),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_gives_the_value_its_digits_and_its_line(output, keys, expected, encoding):
    assert output.number(DOCUMENT.encode(encoding), **keys) == expected


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("results.top", "Did you mean 'tip'"),
        ("results.none", "null, not a number"),
        ("results.ok", "true, not a number"),
        ("results.bad", "not a finite"),
        ("results", "an object"),
        ("twice", "given twice"),
        ("steps[2].F", "list of 2"),
        ("steps[*].F", "several values"),
    ],
)
def test_json_without_the_number(output, key, cause):
    assert cause in output.refusal(DOCUMENT, key=key)


def test_broken_json(output):
    assert "truncated" in output.refusal('{"a": 1.25', key="a")
    assert "nested too deeply" in output.refusal("[" * 200_000, key="a")


@pytest.fixture
def results(output):
    with h5py.File(output.path, "w") as file:
        file["responses/F"] = 0.1
        file["single"] = np.float32(0.1)
        file["boxed"] = [[7]]
        file["table"] = [[0.0, 1.0], [2.0, -3.0]]
        file["long"] = np.arange(70_000.0)
        file["nan"], file["word"], file["complex"] = np.nan, "a", 1j
        file.create_dataset("unwritten", (1,), float)
        file["responses"].attrs["mass"] = 4.5
    return output


def test_hdf5_values(results):
    assert results.number(None, dataset="responses/F")[:2] == (0.1, None)
    assert results.number(None, dataset="single").digits == 7
    assert results.value(None, dataset="/boxed") == 7
    assert results.value(None, dataset="responses@mass") == 4.5
    assert results.value(None, dataset="table[-1, 1]") == -3
    assert results.value(None, dataset="long", reduce="last") == 69_999
    assert results.value(None, dataset="table[:, 1]", against="table[:, 0]", reduce="zero_crossing") == 0.5


@pytest.mark.parametrize(
    ("dataset", "cause"),
    [
        ("response/F", "Did you mean 'responses/F'"),
        ("responses", "no dataset"),
        ("table", "shape (2, 2)"),
        ("table[5, 0]", "outside"),
        ("long", "several values"),
        ("nan", "not a finite"),
        ("word", "text"),
        ("complex", "not real"),
        ("unwritten", "never written"),
    ],
)
def test_hdf5_without_the_number(results, dataset, cause):
    assert cause in results.refusal(None, dataset=dataset)


def test_truncated_hdf5(results):
    assert "truncated" in results.refusal(results.path.read_bytes()[:5000], dataset="responses/F")


def test_hdf5_is_read_where_no_lock_can_be_had(results):
    with results.path.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File(results.path, "r", locking=True)
        assert results.value(None, dataset="responses/F") == 0.1
