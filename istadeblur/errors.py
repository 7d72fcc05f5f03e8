"""Faults that a user can mend. Each message is one sentence that names the cause."""


class InputError(ValueError):
    """One input cannot be processed; the rest of a batch still runs (exit 1)."""


class UsageError(ValueError):
    """The options make no sense, whatever the input (exit 2)."""
