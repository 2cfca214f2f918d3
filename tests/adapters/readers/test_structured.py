"""JSON and HDF5."""

import fcntl

import h5py
import numpy as np
import pytest
from harness.adapters.readers.hdf5 import dataset_cells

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


def test_hdf5_values_that_were_never_written_are_refused(output):
    with h5py.File(output.path, "w") as file:
        file.create_dataset("half", (6, 2), float, chunks=(2, 1))[:2] = [[3, 1], [4, 1]]
        file.create_dataset("marked", (3,), float, fillvalue=9.97e36)[:2] = [3, 4]
        file["gone"] = h5py.ExternalLink("other.h5", "u")
    assert "not written at [2, 0]" in output.refusal(None, dataset="half[:, 0]", reduce="min")
    assert output.value(None, dataset="half[1, 0]") == 4
    assert "fill value" in output.refusal(None, dataset="marked", reduce="max")
    assert "link to other.h5" in output.refusal(None, dataset="gone")


def test_netcdf_packing_is_undone(output):
    with h5py.File(output.path, "w") as file:
        file["t"] = np.array([1234, -32767], np.int16)
        file["t"].attrs.update(scale_factor=0.01, add_offset=100, _FillValue=np.int16(-32767))
    assert output.value(None, dataset="t[0]") == pytest.approx(112.34)
    assert "fill value" in output.refusal(None, dataset="t", reduce="min")


@pytest.mark.parametrize("kind", ["virtual", "external"])
def test_hdf5_data_in_other_files_are_read_or_missed(output, kind):
    part = output.path.with_name("part")
    with h5py.File(output.path, "w") as file:
        if kind == "virtual":
            with h5py.File(part, "w") as source:
                source["u"] = [3.0, 4.0, 5.0]
            layout = h5py.VirtualLayout((3,), float)
            layout[:] = h5py.VirtualSource("part", "u", (3,))
            file.create_virtual_dataset("u", layout)
        else:
            np.array([3.0, 4.0, 5.0]).tofile(part)
            file.create_dataset("u", (3,), float, external=[("part", 0, 24)])
    assert output.value(None, dataset="u", reduce="min") == 3
    part.unlink()
    assert "part" in output.refusal(None, dataset="u", reduce="min")


def test_a_dataset_is_read_through_its_group(results):
    with h5py.File(results.path) as file:
        assert [cell.content for cell in dataset_cells(file["responses"], "F")] == [0.1]
