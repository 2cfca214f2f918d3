"""The failures that a simulator reports in one line, each with its exit status."""


class SimulationError(Exception):
    """The decks are sound, but the model has no answer. Raised on every rank alike."""

    status = 1


class DeckError(SimulationError):
    """A deck is missing, malformed or describes no valid model."""

    status = 2
