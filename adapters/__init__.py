"""One class for each way of calling a model, and the output readers."""
