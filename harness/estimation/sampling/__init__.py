"""Statistics of a plain sample, which streams through in chunks."""
