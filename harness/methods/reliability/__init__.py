"""`method: reliability`, `form` and `sorm`: the local methods of SAND2006-6286, section 2.3.

`estimator` turns statistics into queries, each for one point of a quantity's distribution function (`tails`).
`schedule` runs a `tail_search` for each, on the model as `limit_states` presents it.
"""
