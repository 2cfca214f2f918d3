"""The dict that a Python model is called with."""

from collections.abc import Callable, Mapping
from typing import Any


class WatchedInputs(dict[str, Any]):
    """Notes which entries are read. A function cannot depend on an entry that it has not looked at."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self._read: set[str] = set()
        self._size = len(values)
        self._read_all = False

    def __getitem__(self, name: str) -> Any:
        self._read.add(name)
        return super().__getitem__(name)

    def get(self, name: str, default: Any = None, /) -> Any:
        self._read.add(name)
        return super().get(name, default)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def has_ignored(self, name: str) -> bool:
        # Compiled code can read a dict unseen, as does eval, which gives itself away by adding an entry.
        unseen = not self._read or len(self) != self._size
        return not (self._read_all or unseen or name in self._read)


def _reading_all(method: Callable[..., Any]) -> Callable[..., Any]:
    def watched(self: WatchedInputs, *arguments: Any) -> Any:
        self._read_all = True
        return method(self, *arguments)

    return watched


for _name in (
    *("values", "items", "keys", "copy", "pop", "popitem", "setdefault"),
    *("__iter__", "__reversed__", "__or__", "__ror__", "__eq__", "__ne__", "__repr__"),
):
    setattr(WatchedInputs, _name, _reading_all(getattr(dict, _name)))
