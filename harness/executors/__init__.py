"""Kept only for batch jobs that the first release queued."""
