"""Loading a user's Python file afresh, and finding all the local source that it depends on."""

import ast
import importlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType

import harness

# With one of these in a file, its imports cannot be told from its text.
_DYNAMIC = {"import_module", "__import__", "spec_from_file_location", "run_path", "run_module", "exec"}
_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    *(str(Path(path).parent) for path in (harness.__file__, __file__)),
)


def _is_local(path: str | None) -> bool:
    if not path or "site-packages" in path or "dist-packages" in path:
        return False
    return not any(Path(path).is_relative_to(folder) for folder in _INSTALLED)


def _forget(name: str) -> None:
    """A package that outlives its module, as a folder without `__init__.py` does, also holds on to it."""
    module = sys.modules.pop(name, None)
    package, _, attribute = name.rpartition(".")
    held = getattr(sys.modules.get(package), "__dict__", {})
    if module is not None and held.get(attribute) is module:
        del held[attribute]


class _SourceOnly(SourceFileLoader):
    """Bytecode is trusted by its source's size and second, and so can miss a quick edit."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class _LocalImports:
    """Imports local modules from their source, and can forget them for the next study."""

    def __init__(self) -> None:
        self.roots: list[Path] = []
        self.everywhere = False  # also those outside the roots, while a model is being loaded
        self.loaded: dict[str, Path] = {}
        self._added: list[str] = []

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = None if name in sys.builtin_module_names else PathFinder.find_spec(name, path)
        if not spec or not spec.origin or not spec.origin.endswith(".py") or not _is_local(spec.origin):
            return None
        if not self.everywhere and not any(Path(spec.origin).is_relative_to(root) for root in self.roots):
            return None
        spec.loader = _SourceOnly(name, spec.origin)
        self.loaded[name] = Path(spec.origin)
        return spec

    def restart(self, roots: Sequence[Path]) -> None:
        for name in self.loaded:
            _forget(name)
        sys.path[:] = [entry for entry in sys.path if entry not in self._added]
        self.roots, self.loaded = list(roots), {}
        if self not in sys.meta_path:
            sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
        importlib.invalidate_caches()

    @contextmanager
    def loading(self) -> Iterator[None]:
        """The roots come first on the path, as for a script. Afterwards they come last, so that a
        user's `signal.py` cannot break a library that the study imports later."""
        before, roots = list(sys.path), [str(root) for root in self.roots]
        sys.path[:0] = roots
        self.everywhere = True
        try:
            yield
        finally:
            self.everywhere = False
            self._added = [entry for entry in dict.fromkeys(sys.path) if entry not in before]
            sys.path[:] = [*before, *self._added]


_IMPORTS = _LocalImports()


def load_file(path: Path, folder: Path) -> tuple[ModuleType, dict[Path, bool]]:
    """Execute the file, with its folder and the study's importable.

    Also gives its local sources, and whether each has been imported yet.
    """
    roots = list(dict.fromkeys([path.parent, folder]))
    _IMPORTS.restart(roots)
    beside = set(map(str, _sources_of(path, roots)))
    for name, module in list(sys.modules.items()):
        if name != "__main__" and getattr(module, "__dict__", {}).get("__file__") in beside:
            _forget(name)  # the caller's own import of it may be out of date
    name = path.stem if path.stem not in sys.modules and "." not in path.stem else "_harness_model"
    spec = spec_from_file_location(name, path, loader=_SourceOnly(name, str(path)))
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = module_from_spec(spec)
    _IMPORTS.loaded[name] = path
    with _IMPORTS.loading():
        spec.loader.exec_module(module)
    # The file may have put more folders on the path.
    places = [*roots, *(Path(entry).absolute() for entry in sys.path if _is_local(entry))]
    return module, dict.fromkeys(_sources_of(path, places), False) | dict.fromkeys(
        _IMPORTS.loaded.values(), True
    )


def _sources_of(path: Path, roots: Sequence[Path]) -> set[Path]:
    """The file and all that it can import from the roots, even from within a function."""
    found, waiting = set(), [path]
    while waiting:
        if (source := waiting.pop()) in found:
            continue
        found.add(source)
        if source.suffix == ".py" or source == path:
            waiting += filter(lambda file: _is_local(str(file)), _imported_by(source, roots))
    return found


def _imported_by(source: Path, roots: Sequence[Path]) -> Iterator[Path]:
    try:
        tree = ast.parse(source.read_bytes())
    except (SyntaxError, ValueError):
        return  # importing it will say so
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _files_of(alias.name.split("."), roots)
        elif isinstance(node, ast.ImportFrom):
            bases = source.parents[node.level - 1 : node.level] if node.level else roots
            for alias in node.names:
                yield from _files_of([*(node.module.split(".") if node.module else ()), alias.name], bases)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in _DYNAMIC:
            yield from (*source.parent.glob("*.py"), *source.parent.glob("*/*.py"))


def _files_of(parts: Sequence[str], roots: Sequence[Path]) -> Iterator[Path]:
    for folder in roots:
        for part in parts:
            if part == "*":
                yield from folder.glob("*.py")
                break
            candidates = (folder / f"{part}.py", folder / part / "__init__.py", *folder.glob(f"{part}.*so"))
            yield from filter(Path.is_file, candidates)
            folder = folder / part
