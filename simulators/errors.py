"""The failures that a simulator reports in one line, each with its exit status."""


class SimulationError(Exception):
    """The decks are sound, but the model has no answer. Raised on every rank alike."""

    status = 1


class DeckError(SimulationError):
    """A deck is missing, malformed or describes no valid model."""

    status = 2


class SetupError(SimulationError):
    """The machine lacks something. That says nothing of the model, so it is not to be remembered."""

    status = 69  # EX_UNAVAILABLE
