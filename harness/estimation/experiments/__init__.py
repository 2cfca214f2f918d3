"""Running the model at planned points."""
