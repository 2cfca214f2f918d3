"""Putting the layers of a study's `mesh_error:` section round a model's source."""

from collections.abc import Sequence
from copy import copy
from typing import Any

from harness.evaluation.digits import Digits
from harness.evaluation.mesh_error.corrected import Corrected
from harness.evaluation.mesh_error.extrapolated import Extrapolated
from harness.evaluation.mesh_error.frozen import FrozenMeshes
from harness.evaluation.mesh_error.layers import Estimates
from harness.evaluation.mesh_error.richardson import build_mesh_sequence
from harness.evaluation.run_source import RunSource
from harness.evaluation.source import Source
from harness.evaluation.vector_source import VectorSource
from harness.events import Reporter
from harness.execution.ledger import Ledger
from harness.problem.adapter import Adapter, VectorAdapter
from harness.problem.variables import Variables


def stack_layers(
    source: Source,
    adapter: Adapter[Any],
    used: Sequence[int],
    ledger: Ledger,
    digits: Sequence[Digits],
    reporter: Reporter,
) -> tuple[Estimates, Corrected | None]:
    """What gives the estimates, and what adds them to the values if the study says so."""

    def with_constant(name: str, value: float) -> Source:
        if isinstance(source, RunSource):
            return source.varied({name: value}, in_history=False)
        assert isinstance(adapter, VectorAdapter)
        other, own = copy(adapter), adapter.variables
        other.variables = Variables(own.random, own.design, own.constants | {name: value}, own.correlations)
        return VectorSource(other, used, ledger)

    estimates = Estimates(source)
    if richardson := adapter.mesh_error.richardson:
        ladder = build_mesh_sequence(richardson, adapter.variables)
        coarser = [with_constant(ladder.parameter, setting) for setting in ladder.settings[1:]]
        estimates = Extrapolated([source, *coarser], ladder, adapter, digits, reporter)
    elif adapter.adapted_mesh and isinstance(source, RunSource):
        estimates = FrozenMeshes(source, adapter, used, reporter)
    return estimates, Corrected(estimates, adapter, digits, reporter) if adapter.mesh_error.corrects else None
