"""A record comes back as it was stored, or is refused. It never comes back as something else."""

import errno
import math
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness import RunError
from harness.execution.cache.record import DamagedRecord, Failure, ForeignRecord, Record
from harness.execution.cache.store import Cache
from harness.problem.reading import Reading

KEY = "ab" * 20
GOOD = Record(KEY, {"x": 0.1}, reading=Reading({"g": 1.25}))


def stored(folder, output=b"g = 1.25\n"):
    (folder / "output").write_bytes(output)
    cache = Cache(folder / "cache")
    cache.store(GOOD, {"sub/out.txt": str(folder / "output")})
    return cache, Path(cache.path(KEY))


@given(st.dictionaries(st.text(), st.floats(allow_nan=False)), st.lists(st.floats()), st.binary())
def test_numbers_names_and_files_come_back_exactly(values, curve, output):
    with tempfile.TemporaryDirectory() as name:
        folder, reading = Path(name), Reading(values, curves={"c": np.array(curve)}, gradients={"g": values})
        (folder / "output").write_bytes(output)
        cache = Cache(folder / "cache")
        cache.store(Record(KEY, values, reading=reading), {"a/b": str(folder / "output")})
        record = cache.unpack(KEY, folder / "copy")
        assert record.values == record.reading.values == record.reading.gradients["g"] == values
        np.testing.assert_array_equal(record.reading.curves["c"], curve)
        assert (folder / "copy/a/b").read_bytes() == output


def test_every_truncation_and_every_altered_byte_is_noticed(tmp_path):
    cache, path = stored(tmp_path)
    whole = path.read_bytes()
    for place in range(len(whole)):
        for content in (whole[:place], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]):
            path.write_bytes(content)
            with pytest.raises((DamagedRecord, ForeignRecord)):
                cache.load(KEY)


def test_a_large_kept_file_is_checked_when_it_is_used(tmp_path):
    cache, path = stored(tmp_path, bytes(3_000_000))
    path.write_bytes(path.read_bytes()[:-1] + b"x")
    assert cache.load(KEY).reading.values == {"g": 1.25}
    for use in (lambda: cache.load(KEY, whole=True), lambda: cache.unpack(KEY, tmp_path / "copy")):
        with pytest.raises(DamagedRecord, match=r"out\.txt is altered"):
            use()


def test_a_record_under_another_name_or_of_another_format(tmp_path):
    cache, path = stored(tmp_path)
    other = "ab" + "0" * 38
    Path(cache.path(other)).write_bytes(path.read_bytes())
    with pytest.raises(DamagedRecord, match="another run"):
        cache.load(other)
    path.write_bytes(path.read_bytes().replace(b"harness-record 1", b"harness-record 2"))
    with pytest.raises(ForeignRecord, match="format 2"):
        cache.load(KEY)


def test_a_record_of_format_1_stays_readable(tmp_path):
    path = Path(Cache(tmp_path).path(KEY))
    path.parent.mkdir()
    path.write_bytes(Path(__file__).with_name("format-1.record").read_bytes())
    record = Cache(tmp_path).unpack(KEY, tmp_path)
    assert (record.values, record.reading.values) == ({"x": 0.1}, {"g": 1.25})
    assert (tmp_path / "sub/out.txt").read_text() == "g = 1.25\n"


def test_a_failure_does_not_replace_a_success_of_another_study(tmp_path):
    cache, _ = stored(tmp_path)
    cache.store(Record(KEY, {"x": 0.1}, Failure("timeout", "too slow", timeouts=(math.pi,))))
    assert cache.load(KEY).failure is None


def test_a_record_is_synced_before_it_gets_its_name(tmp_path, monkeypatch):
    cache, seen = Cache(tmp_path), []
    monkeypatch.setattr(os, "fsync", lambda file: seen.append((os.fstat(file).st_size, cache.load(KEY))))
    cache.store(Record(KEY, {}, reading=Reading({"g": 1.0}), seconds=1.0))
    assert seen == [(Path(cache.path(KEY)).stat().st_size, None)]


def test_a_write_that_fails_leaves_the_old_record_and_no_litter(tmp_path, monkeypatch):
    def over_quota(file):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    cache, path = stored(tmp_path)
    monkeypatch.setattr(os, "fsync", over_quota)
    with pytest.raises(RunError, match="quota"):
        cache.store(Record(KEY, {}, reading=Reading({"g": 2.0}), seconds=1.0))
    assert list(path.parent.iterdir()) == [path]
    assert cache.load(KEY).reading.values == {"g": 1.25}
