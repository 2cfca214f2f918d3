"""A small file cannot stand for a huge study."""

import pytest

from harness import InputError
from harness.study.document import read_document

LONG = "x" * 1000


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"a: &a {LONG}\nb: [{'*a, ' * 2001}]", "study.yaml:2: aliases .* limit of 2,000,000 characters"),
        (f"a: &a {{{LONG}: 1}}\nb: [{'*a, ' * 2001}]", "limit of 2,000,000 characters"),
        ("a: " + "[" * 500_000, "limit of 24 levels"),
    ],
    ids=["text", "keys", "brackets"],
)
def test_refusal(tmp_path, text, cause):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_document(tmp_path / "study.yaml")
