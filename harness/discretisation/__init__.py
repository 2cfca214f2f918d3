"""Discretisation error: estimating it, correcting for it, and carrying it into the statistics."""
