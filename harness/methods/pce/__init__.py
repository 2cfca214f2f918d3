"""Polynomial chaos expansions, fitted from outside the model."""

from harness.methods.pce.method import Chaos

METHOD = Chaos
