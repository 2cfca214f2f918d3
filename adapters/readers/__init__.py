"""Readers of a simulator's output files. None of them guesses: a doubtful number is a failure."""
