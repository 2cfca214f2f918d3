"""A first study from a user's own deck and command."""
