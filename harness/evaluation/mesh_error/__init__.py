"""Layers round the model that estimate, correct or freeze its discretisation error."""
