"""The default method. It checks its own answer, and spends runs until the interval is narrow enough."""
