"""From a study's `inputs`, `files` and `steps` to the launch of a run, and all that its cache key covers."""
