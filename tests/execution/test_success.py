"""Patterns in logs of any length."""

import re
import tempfile
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.execution import success

PATTERNS = ["^ab", "ba$", "a b", "^b+$"]


@given(st.lists(st.text("ab ", max_size=6), min_size=1), st.sampled_from(["\n", "\r\n"]), st.booleans())
def test_scanning_in_blocks_finds_the_line_that_a_plain_search_does(lines, end, utf16):
    expected = {}
    for regex in PATTERNS:
        if found := [n for n, line in enumerate(lines, 1) if re.search(regex, line)]:
            expected[regex] = (found[0], lines[found[0] - 1].strip())
    with tempfile.TemporaryDirectory() as folder, patch.object(success, "_BLOCK", 10):
        path = Path(folder, "log")
        path.write_bytes(end.join(lines).encode("utf-16" if utf16 else "utf-8"))
        assert success.first_matches(path, PATTERNS) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_end_of_a_log_is_short_and_safe_to_show(tmp_path, encoding):
    text = "".join(f"step {n}\n\n" for n in range(5000)) + "\x1b[31mfailed\n"
    (tmp_path / "log").write_text(text, encoding)
    lines = success.last_lines(tmp_path / "log").splitlines()
    assert lines == [*(f"step {n}" for n in range(4989, 5000)), "?[31mfailed"]
