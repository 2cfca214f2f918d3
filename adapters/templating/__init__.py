"""Decks and arguments rendered from Jinja templates."""
