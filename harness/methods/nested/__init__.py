"""`method: second_order`: the range of each statistic over what is not known."""
