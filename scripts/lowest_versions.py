"""Install the lowest versions that pyproject.toml allows in a scratch environment, and run studies on them.

.venv/bin/python scripts/lowest_versions.py
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ("lognormal-ratio", "beam-doe")


def lowest_pins() -> list[str]:
    """Return `name==version` for each `name>=version` that building, running and clusters need."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project = settings["project"]
    needs = [*settings["build-system"]["requires"], *project["dependencies"]]
    pins = []
    for need in [*needs, *project["optional-dependencies"]["hpc"]]:
        if not (match := re.match(r"([\w.-]+)>=([\d.]+)", need)):
            sys.exit(f"pyproject.toml: give '{need}' a lowest version, as in name>=1.2.")
        pins.append(f"{match[1]}=={match[2]}")
    return pins


def call(*argv: object, cwd: Path, status: int = 0) -> None:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # only what is imported is compiled, and only once
    done = subprocess.run(list(map(str, argv)), cwd=cwd, env=environment, capture_output=True, text=True)
    if done.returncode != status or "Traceback" in done.stderr:
        sys.exit(f"{' '.join(done.args)} ended with status {done.returncode}:\n{done.stdout}{done.stderr}")


def main() -> None:
    pins = lowest_pins()
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        python, harness = home / "bin/python", home / "bin/harness"
        install = (sys.executable, "-m", "pip", "--python", python, "install", "--no-compile")
        call(sys.executable, "-m", "venv", "--without-pip", home, cwd=home)
        call(*install, "--prefer-binary", *pins, cwd=home)
        call(*install, "--no-deps", "--no-build-isolation", "--editable", ROOT, cwd=home)
        call(python, "-c", "import emcee, meshio, harness.execution.cluster.psij_scheduler", cwd=home)
        call(harness, "run", "--help", cwd=home)
        call(harness, "run", cwd=home, status=2)
        for example in EXAMPLES:
            call(harness, "init", example, example, cwd=home)
            call(harness, "run", f"{example}/study.yaml", cwd=home)
            assert json.loads((home / example / "study.out/result.json").read_text())["converged"]
    print(f"{' and '.join(EXAMPLES)} run on {', '.join(pins)}")


if __name__ == "__main__":
    main()
