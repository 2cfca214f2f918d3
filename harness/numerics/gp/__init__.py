"""Gaussian-process regression (kriging), after Rasmussen and Williams (2006).

Notation: n training points in d inputs, of which m also have a gradient, and N points to predict.
Observations are stacked as the n values, then the m gradients point by point. Below `emulator`, inputs
and values are taken to be of order one.
"""
