"""Putting the layers of a study's `mesh_error:` section round a model's source."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

from harness.evaluation.digits import Digits
from harness.evaluation.layers import ErrorEstimateLayer
from harness.evaluation.mesh_error.corrected import CorrectionLayer
from harness.evaluation.mesh_error.extrapolated import RichardsonLayer
from harness.evaluation.mesh_error.frozen import FrozenMeshLayer
from harness.evaluation.mesh_error.richardson import build_mesh_sequence
from harness.evaluation.reductions import ReductionLayer
from harness.evaluation.run_source import RunSource
from harness.evaluation.source import Source
from harness.evaluation.vector_source import VectorSource
from harness.events import Reporter
from harness.execution.counter import RunCounter
from harness.problem.adapter import Adapter, VectorAdapter
from harness.problem.formula import Formula
from harness.problem.variables import Variables


def stack_layers(
    source: Source,
    adapter: Adapter[Any],
    reductions: Mapping[str, Formula],
    used: Sequence[int],
    counter: RunCounter,
    digits: Sequence[Digits],
    reporter: Reporter,
) -> tuple[ErrorEstimateLayer, CorrectionLayer | None]:
    """Return the layer that gives error estimates and, if the study says so, the one that adds them."""

    def with_constant(name: str, value: float) -> Source:
        if isinstance(source, RunSource):
            return source.varied({name: value}, in_history=False)
        assert isinstance(adapter, VectorAdapter)
        other, own = copy(adapter), adapter.variables
        other.variables = Variables(own.random, own.design, own.constants | {name: value}, own.correlations)
        return VectorSource(other, used, counter)

    def reduced(inner: ErrorEstimateLayer) -> ErrorEstimateLayer:
        return ReductionLayer(inner, adapter, reductions, used, digits) if reductions else inner

    responses = (*adapter.responses, *reductions)
    estimates: ErrorEstimateLayer
    if richardson := adapter.mesh_error.richardson:
        meshes = build_mesh_sequence(richardson, adapter.variables)
        coarser = [with_constant(meshes.parameter, setting) for setting in meshes.settings[1:]]
        # Arrays are reduced on each mesh, where they have its own length, and the numbers extrapolated.
        sources = [reduced(ErrorEstimateLayer(each)) for each in (source, *coarser)]
        estimates = RichardsonLayer(sources, meshes, adapter, responses, digits, reporter)
    elif adapter.adapted_mesh and isinstance(source, RunSource):
        estimates = reduced(FrozenMeshLayer(source, adapter, used, reporter))
    else:
        estimates = reduced(ErrorEstimateLayer(source))
    if not adapter.mesh_error.corrects:
        return estimates, None
    return estimates, CorrectionLayer(estimates, adapter, responses, digits, reporter)
