"""The evaluator: batches of model runs, with finite differences and mesh-error layers."""
