"""Start a simulator under any interpreter that has DOLFINx and h5py.

python launch.py bistable             in a folder that holds the decks
python launch.py my_script.py         a DOLFINx script of your own
python launch.py --serve bistable     stay warm, and take run folders from standard input
"""

import importlib
import importlib.util
import sys
from pathlib import Path

_PACKAGE = "_harness_simulators"

if __name__ == "__main__":
    if sys.version_info < (3, 12):  # noqa: UP036 - the interpreter is the user's choice
        sys.exit(f"error: the simulators need Python 3.12 or later, not {sys.version.split()[0]}")
    folder = Path(__file__).resolve().parent
    # Load this folder as a package, and keep it and its neighbours from shadowing other modules.
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != folder]
    spec = importlib.util.spec_from_file_location(_PACKAGE, folder / "__init__.py")
    assert spec is not None and spec.loader is not None
    sys.modules[_PACKAGE] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[_PACKAGE])
    sys.exit(importlib.import_module(f"{_PACKAGE}.command_line").main(sys.argv[1:]))
