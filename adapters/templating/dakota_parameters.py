"""Dakota's parameters file, laid out as Dakota 6 writes it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from harness.problem.variables import Constant

type Format = Literal["standard", "aprepro", "json"]

_APREPRO_NAMES = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}


@dataclass(frozen=True)
class ParametersFile:
    format: Format
    order: Sequence[str]  # of the variables
    requests: Mapping[
        str, int
    ]  # by response: 1 for the value, plus 2 for the gradient, plus 4 for the Hessian
    wrt: Sequence[str]
    components: Sequence[str]
    driver: str
    labels: Mapping[str, str]  # what the driver calls a variable or a response, if not by its name

    def render(self, values: Mapping[str, Constant], eval_id: int = 1) -> bytes:
        """Return the file. An `eval_id` that counted the runs would defeat the cache."""
        given = {
            self.label(name): int(v) if isinstance(v := values[name], bool) else v for name in self.order
        }
        if self.format == "json":
            variables = [{"label": name, "value": value} for name, value in given.items()]
            return json.dumps(
                self._document | {"eval_id": str(eval_id), "variables": variables}, indent=4
            ).encode()
        rows = [self._count("variables", len(given)), *(self._row(*entry) for entry in given.items())]
        rows += [self._requests, self._count("eval_id", eval_id), self._count("metadata", 0)]
        return "".join(rows).encode()

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def number(self, value: float) -> str:
        return repr(value) if self.format == "json" else f"{value:.15e}"

    @cached_property
    def _document(self) -> dict[str, object]:
        return {
            "analysis_components": [{"component": text, "driver": self.driver} for text in self.components],
            "derivative_variables": [self.order.index(name) + 1 for name in self.wrt],
            "eval_id": None,
            "metadata": [],
            "responses": [
                {"active_set": asked, "label": self.label(name)} for name, asked in self.requests.items()
            ],
        }

    @cached_property
    def _requests(self) -> str:
        sections: list[tuple[str, str, Sequence[tuple[str, Constant]]]] = [
            ("functions", "ASV", [(self.label(name), asked) for name, asked in self.requests.items()]),
            (
                "derivative_variables",
                "DVV",
                [(self.label(name), self.order.index(name) + 1) for name in self.wrt],
            ),
            ("analysis_components", "AC", [(self.driver, text) for text in self.components]),
        ]
        rows = []
        for section, tag, entries in sections:
            rows.append(self._count(section, len(entries)))
            rows += [
                self._row(f"{tag}_{i}:{name}", value) for i, (name, value) in enumerate(entries, start=1)
            ]
        return "".join(rows)

    def _count(self, name: str, count: int) -> str:
        return self._row(_APREPRO_NAMES[name] if self.format == "aprepro" else name, count)

    def _row(self, label: str, value: Constant) -> str:
        text = self.number(value) if isinstance(value, float) else str(value)
        if self.format == "standard":
            return f"{'':20} {text:>22} {label}\n"
        text = f'{chr(34):>22}{value}"' if isinstance(value, str) else text
        return f"{'':20}{{ {label:<15} = {text:>22} }}\n"
