"""Runs at planned points, and what they say of which inputs matter."""
