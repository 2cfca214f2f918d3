"""The study's one surrogate: of the model's raw responses, over the physical inputs that the model sees.

`training_set` holds every run. `study` fits a surrogate of each response to them, which is `scalar` or, for
the peak of an array, `peak`; `failures` learns where runs fail. `prediction` applies the study's formulas.
"""
