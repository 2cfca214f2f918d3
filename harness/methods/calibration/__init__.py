"""`method: calibration`: the posterior of the random variables, given measurements."""
