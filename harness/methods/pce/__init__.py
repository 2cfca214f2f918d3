"""Polynomial chaos expansions, fitted from outside the model."""
