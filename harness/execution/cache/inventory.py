"""Going through all the records of a cache: for listing, exporting, verifying and pruning."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from harness.execution.cache.record import DamagedRecord, ForeignRecord, Record
from harness.execution.cache.store import Cache
from harness.spreadsheet import csv_text
from harness.storage import UNFINISHED

type State = Literal["ok", "failed", "stale", "damaged", "foreign"]
# The record as the study of today reads it, or None if that study would not use it.
type Reread = Callable[[Record], Record | None]

_ABANDONED_AFTER = 3600  # seconds; a younger temporary file may still be being written


@dataclass(frozen=True, slots=True)
class Entry:
    key: str
    state: State
    finished: float = 0.0
    seconds: float = 0.0
    values: Mapping[str, Any] = field(default_factory=dict)
    responses: Mapping[str, float] = field(default_factory=dict)
    reason: str = ""
    folder: str | None = None


def entries(cache: Cache, reread: Reread | None = None, *, whole: bool = False) -> Iterator[Entry]:
    """Yield an entry for each record, in no particular order. `whole` checks its kept files too."""
    for key in cache.keys():  # noqa: SIM118
        try:
            stored = cache.load(key, whole=whole)
        except (DamagedRecord, ForeignRecord) as error:
            yield Entry(key, "damaged" if isinstance(error, DamagedRecord) else "foreign", reason=str(error))
            continue
        if stored is not None:
            current = reread(stored) if reread else stored
            record = current or stored
            state: State = "stale" if current is None else "failed" if record.failure else "ok"
            responses = record.reading.values if record.reading and not record.failure else {}
            reason = record.failure.reason if record.failure else ""
            yield Entry(
                key, state, record.finished, record.seconds, record.values, responses, reason, record.folder
            )


def abandoned_files(cache: Cache) -> list[Path]:
    """Return the temporary files that killed drivers have left."""
    limit = time.time() - _ABANDONED_AFTER
    return [path for path in cache.folder.glob(f"??/*{UNFINISHED}") if path.stat().st_mtime < limit]


def as_csv(rows: Sequence[Entry]) -> str:
    variables = list(dict.fromkeys(name for row in rows for name in row.values))
    responses = list(dict.fromkeys(name for row in rows for name in row.responses))
    about = ["run.key", "run.state", "run.finished", "run.seconds", "run.reason"]  # no variable has a dot

    def cells(row: Entry) -> list[object]:
        finished = datetime.fromtimestamp(row.finished, UTC).isoformat(timespec="seconds")
        return [
            *(row.values.get(name) for name in variables),
            *(row.responses.get(name) for name in responses),
            *(row.key, row.state, finished if row.finished else None, round(row.seconds, 4), row.reason),
        ]

    return csv_text([*variables, *(name or "value" for name in responses), *about], map(cells, rows))
