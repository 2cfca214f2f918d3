import shutil
import sys
from pathlib import Path

import pytest

collect_ignore = ["stored"]


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A copy of what the first release wrote, with its third-party adapters installed."""
    folder = Path(shutil.copytree(Path(__file__).parent / "stored", tmp_path / "stored"))
    monkeypatch.syspath_prepend(folder / "plugin")
    yield folder
    sys.modules.pop("acme_released", None)
