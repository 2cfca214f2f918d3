"""From a model in standard normal space to a statistic, its confidence interval and its design gradient."""
