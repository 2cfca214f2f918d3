"""The package as a user gets it: built through its sdist, and installed outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
NOT_CORE = (
    "dolfinx",
    "psij",
    "mpi4py",
    "reliability_harness",
    "__editable__",
    "pytest",
    "dakota",
    "openturns",
)

pytestmark = pytest.mark.xdist_group("package")


def call(*command, cwd=None, status=0):
    """As from a shell in which the environment has not been activated."""
    env = {"PATH": os.defpath, "HOME": str(cwd or Path.home()), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("build") / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "*.out", "*.egg-info", "build", "dist"))
    call(sys.executable, "-m", "build", "--no-isolation", cwd=source)
    return next((source / "dist").glob("*.whl"))


@pytest.fixture(scope="module")
def command(wheel, tmp_path_factory):
    """An environment without the extras. Links to the core packages stand in for their download."""
    home = tmp_path_factory.mktemp("environment")
    call(sys.executable, "-m", "venv", "--without-pip", home)
    packages = next(home.glob("lib/python*/site-packages"))
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not entry.name.startswith(NOT_CORE) and entry.suffix != ".pth":
            (packages / entry.name).symlink_to(entry)
    call(home / "bin/python", "-m", "pip", "install", "--no-index", "--no-compile", wheel, cwd=home)
    return home / "bin/harness"


def test_the_wheel_has_one_top_level_name_and_every_example_and_template(wheel):
    names = set(zipfile.ZipFile(wheel).namelist())
    assert {name.partition("/")[0] for name in names if ".dist-info/" not in name} == {"harness"}
    assert any(name.endswith("licenses/LICENSE") for name in names)
    shipped = [p for top in ("studies", "templates") for p in (ROOT / top).glob("*/*") if p.is_file()]
    sources = [p for top in ("adapters", "simulators") for p in (ROOT / top).rglob("*.py")]
    wanted = {f"harness/{path.relative_to(ROOT)}" for path in shipped + sources if path.suffix != ".pyc"}
    assert not (wanted | {str(path.relative_to(ROOT)) for path in (ROOT / "harness").rglob("*.py")}) - names


def test_an_example_runs_without_the_extras(command, tmp_path):
    call(command, "init", "short-column", "d", cwd=tmp_path)
    call(command, "run", "d/study.yaml", cwd=tmp_path)
    result = json.loads((tmp_path / "d/study.out/result.json").read_text())
    assert result["objective"] == pytest.approx(216.5, abs=0.5)
    assert "data:image/svg+xml" in (tmp_path / "d/study.out/report.html").read_text()


def test_the_error_names_the_missing_extra(command, tmp_path):
    call(command, "init", "bistable-rbdo", "d", cwd=tmp_path)
    assert (
        "reliability-harness[dolfinx]" in call(command, "run", "d/study.yaml", cwd=tmp_path, status=2).stderr
    )
