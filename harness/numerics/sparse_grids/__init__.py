"""Piecewise interpolation on elements of the inputs' domain (Agarwal and Aluru 2009)."""
