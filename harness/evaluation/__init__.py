"""The evaluator: batches of model runs, with finite differences and mesh-error layers.

`opening.open_evaluator` builds these parts. A point passes down through them, and its answer back up:

    ModelEvaluator      gradients by finite differences; substitutes for failed runs    evaluator.py
    PriorRunLayer       answers from a table of earlier runs, if the study has one      prior_runs/
    mesh-error layers   estimates and corrections, if the study asks for them           stack.py, mesh_error/
    ReductionLayer      numbers made of arrays, such as max(stress)                     reductions.py
    RunSource           one run for each distinct point                                 run_source.py

`RunSource` hands its points to `harness.execution.dispatch`, which looks in the cache and else has an
executor run the adapter. A model of formulas has a `VectorSource` in its place, and none of that.
"""
