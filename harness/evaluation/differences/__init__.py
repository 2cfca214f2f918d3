"""Finite-difference gradients and Hessians."""
