"""The default search: an optimiser on the study's one surrogate (after Moustapha and Sudret, 2019).

`statistics` integrates the surrogate at one design, and continues the result to others. `program` makes the
goals of that, and `optima` optimises them within a `region`. `runs` chooses the runs, and `learning` makes
and fits them. `verification` checks a design, `outcome` reports it, and `loop` is the algorithm.
"""
