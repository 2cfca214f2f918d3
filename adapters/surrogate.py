"""A model that is the saved surrogate of another study."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field
from scipy import special

from harness.arrays import Array
from harness.errors import InputError, suggest
from harness.estimation.polynomial.storage import FILE_NAME, read_surrogate
from harness.options import Options
from harness.problem.adapter import VectorAdapter
from harness.problem.digests import digest_path
from harness.problem.variables import Variables

_NOTABLE_ERROR = 0.02  # of a response's deviation
_NOTABLE_SHARE = 0.005  # of a variable's probability


class SurrogateOptions(Options):
    file: str = Field(description="The `surrogate.json` that `pce` or `collocation` left beside a result.")
    responses: list[str] | None = Field(
        None, min_length=1, description="The scalars; by default all. Its arrays are always there."
    )


class SurrogateAdapter(VectorAdapter[SurrogateOptions]):
    options_type = SurrogateOptions

    def __init__(self, options: SurrogateOptions, variables: Variables, folder: Path) -> None:
        super().__init__(options, variables, folder)
        path = folder / options.file
        path = path / FILE_NAME if path.is_dir() else path
        if not path.is_file():
            raise InputError(
                f"there is no file {path}. Run a study with the method 'pce' or 'collocation' first.",
                at=("file",),
            )
        self._surrogate = surrogate = read_surrogate(path)
        digest_path(path)  # for the result's record of its sources
        scalars = [name for name, output in surrogate.outputs.items() if not output.is_curve]
        arrays = [name for name in surrogate.outputs if name not in scalars]
        self.curves = tuple(name for name in arrays if name not in variables.input_names)
        self.responses = tuple(
            name for name in dict.fromkeys(options.responses or scalars) if name in scalars
        )
        for position, name in enumerate(options.responses or ()):
            if name not in surrogate.outputs:
                cure = suggest(name, surrogate.outputs)
                raise InputError(
                    f"the surrogate has no response '{name}'. {cure}", at=("responses", position)
                )
        self._check_variables()
        self.uses = frozenset(surrogate.variables)
        self.warnings = (*self._error_warnings(), *self._range_warnings())

    def compute(self, columns: Mapping[str, Any]) -> Mapping[str, Array]:
        return self._surrogate({name: columns[name] for name in self._surrogate.variables}, self.responses)

    def compute_array(self, columns: Mapping[str, Any], name: str) -> Array:
        return self._surrogate({key: columns[key] for key in self._surrogate.variables}, [name])[name]

    def _check_variables(self) -> None:
        variables = self.variables
        for name in self._surrogate.variables:
            if name not in variables.input_names:
                raise InputError(f"the surrogate needs '{name}'. Add it under `variables`.", at=("file",))
        for name, value in self._surrogate.fixed.items():
            if name in variables.input_names and variables.constants.get(name) != value:
                raise InputError(
                    f"the surrogate was fitted with {name} fixed at {value}, and knows no other value. "
                    f"Write `{name}: {value}`, or fit it again with {name} as a uniform variable.",
                    at=("file",),
                )

    def _error_warnings(self) -> Iterator[str]:
        for name in self.responses:
            if (error := self._surrogate.errors[name]) > _NOTABLE_ERROR:
                yield (
                    f"The surrogate's own error in {name} is about {error:.2g} of its deviation. "
                    "No interval of this study includes that."
                )

    def _range_warnings(self) -> Iterator[str]:
        variables = self.variables
        marginals = dict(zip(variables.names, variables.transform(variables.start).marginals, strict=False))
        ranges = {variable.name: (variable.lower, variable.upper) for variable in variables.design}
        ranges |= {name: (x, x) for name, x in variables.constants.items() if not isinstance(x, str)}
        reach = float(-special.ndtri(_NOTABLE_SHARE)) * np.array([-1.0, 1.0])
        for fitted in self._surrogate.inputs:
            name, (low, high) = fitted.name, fitted.usual
            ends = marginals[name].from_normal(reach) if name in marginals else ranges.get(name)
            slack = 0.01 * (high - low)
            if not fitted.labels and ends is not None and (ends[0] < low - slack or ends[1] > high + slack):
                yield (
                    f"The surrogate was fitted for {name} from about {low:.4g} to {high:.4g}, and this study "
                    "goes beyond that. Its values there are extrapolated, or missing."
                )
