"""`method: nested`: the range of each statistic over what is not known."""
