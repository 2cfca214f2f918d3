"""What a `mesh_error:` section adds to a study's variables, and asks of its model."""

from collections.abc import Mapping
from typing import Any

from harness.errors import InputError, suggest, within
from harness.evaluation.mesh_error.richardson import build_mesh_sequence
from harness.numerics.probability.families import choose_form
from harness.problem.adapter import Adapter, LaunchAdapter, PointAdapter
from harness.problem.mesh_error import RATIO, TOLERANCE, MeshErrorOptions
from harness.problem.variables import RandomVariable, Variables


def with_tolerance(section: Mapping[str, Any], options: MeshErrorOptions) -> Mapping[str, Any]:
    """Return the `variables:` section with the constant that the model refines to."""
    if options.tolerance is None:
        return section
    if TOLERANCE in section:
        raise InputError("'mesh_error.tolerance' sets this constant. Remove it.", at=("variables", TOLERANCE))
    return {**section, TOLERANCE: options.tolerance}


def prepare_model(adapter: Adapter[Any], options: MeshErrorOptions) -> None:
    """Check that the model can serve the section. `adapter.variables` are the study's afterwards."""
    variables = adapter.variables
    if "uncertainty" in options.model_fields_set and options.treatment not in ("random", "interval"):
        raise InputError(
            "this is for the treatments 'random' and 'interval'. Choose one.", at=("uncertainty",)
        )
    if options.richardson:
        _check_richardson(adapter, options)
    elif (options.corrects or options.tolerance) and not adapter.with_error_estimates:
        raise InputError(
            "the model declares no error estimates. Declare them (a Python model's 'error_estimates: true', "
            "a read response's 'error_estimate'), or have them made from coarser meshes with 'richardson'.",
            at=("treatment" if options.corrects else "tolerance",),
        )
    if options.tolerance and isinstance(adapter, LaunchAdapter) and not _reads(adapter, TOLERANCE):
        raise InputError(
            f"no template or argument uses {{{{ {TOLERANCE} }}}}, so the model would not refine to it. "
            "Put it where the solver takes its tolerance.",
            at=("tolerance",),
        )
    if options.reuse is not None:
        with within("reuse"):
            _check_reuse(adapter, options.reuse)
        adapter.adapted_mesh = options.reuse
    if options.corrects and not options.richardson:
        adapter.ask_for_error_gradients()
    adapter.mesh_error = options
    if options.treatment == "random":
        if RATIO in (*variables.input_names, *adapter.responses):
            raise InputError(f"this adds the variable '{RATIO}'. Rename the study's own.", at=("treatment",))
        law = {"mean": 1.0, "std": options.uncertainty}
        random = (*variables.random, RandomVariable(RATIO, choose_form("normal", law), law))
        # The model was built without it, so that it neither reaches a deck nor makes a new run.
        adapter.uses = frozenset(variables.input_names) if adapter.uses is None else adapter.uses
        adapter.variables = Variables(random, variables.design, variables.constants, variables.correlations)


def _check_richardson(adapter: Adapter[Any], options: MeshErrorOptions) -> None:
    assert options.richardson
    for key in ("tolerance", "reuse"):
        if getattr(options, key) is not None:
            raise InputError(
                "this is for a model that adapts its mesh, and 'richardson' for one that does not. Keep one.",
                at=(key,),
            )
    with within("richardson"):
        name = build_mesh_sequence(options.richardson, adapter.variables).parameter
        if not isinstance(adapter, PointAdapter) and not _reads(adapter, name):
            raise InputError(
                f"the model does not use '{name}', so every mesh would be the same. Use it in the deck.",
                at=(options.richardson.kind,),
            )


def _check_reuse(adapter: Adapter[Any], name: str) -> None:
    if isinstance(adapter, LaunchAdapter):
        if not name or name.startswith("/") or name.endswith("/") or ".." in name.split("/"):
            raise InputError("give the name of a file in the run folder.")
    elif name not in adapter.curves:
        cure = suggest(name, adapter.curves) if adapter.curves else "List it under the model's 'curves'."
        raise InputError(f"the model returns no curve '{name}'. {cure}")


def _reads(adapter: Adapter[Any], constant: str) -> bool:
    return adapter.uses is None or constant in adapter.uses
