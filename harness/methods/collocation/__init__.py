"""Stochastic collocation: sparse grids, on elements that follow the jumps of a response."""
