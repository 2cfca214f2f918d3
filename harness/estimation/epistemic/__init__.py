"""Bounds over what is not known: the extremes of a function in each of many boxes."""
