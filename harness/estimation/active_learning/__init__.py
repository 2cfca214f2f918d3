"""Statistics at one design from the study's surrogate, with runs where the answer is least certain.

`loop` is the algorithm, and `settings` holds its constants. Its stages are `initial_design`, `acquisition`,
`probes` and `correction`. `posterior` and `targets` turn the surrogate into statistics with their errors, and
`report` turns those into estimates.
"""
