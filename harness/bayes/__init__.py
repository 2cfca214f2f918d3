"""Markov chains for a posterior whose prior is standard normal, and the checks on them."""
