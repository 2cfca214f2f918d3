"""Design optimisation over expressions of statistics."""
