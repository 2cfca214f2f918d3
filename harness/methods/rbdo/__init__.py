"""Reliability-based design optimisation (RBDO) over expressions of statistics.

`formulation` reads the problem into goals, and `analyses` evaluates them at a design. A search strategy, as
`search` defines it, finds the design: `local_search` is one. All strategies share the `history`, the final
`check` and the `report`. `method` ties these together.
"""
