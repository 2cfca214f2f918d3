"""Running the model: the cache, the local and cluster executors, dispatch and budgets."""
