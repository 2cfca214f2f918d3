"""Jinja decks that the examples share."""
