"""The effect of the discretisation error on each statistic."""
