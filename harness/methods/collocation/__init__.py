"""Stochastic collocation: sparse grids, on elements that follow the jumps of a response."""

from harness.methods.collocation.method import Collocation

METHOD = Collocation
