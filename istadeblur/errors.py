"""Faults that a user can mend. Each message is one sentence that names the cause."""

import re

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class InputError(ValueError):
    """One input cannot be processed; the rest of a batch still runs (exit 1)."""


class UsageError(ValueError):
    """The options make no sense, whatever the input (exit 2)."""


def printable(text: str) -> str:
    """Spell out what a terminal or a page would obey or choke on, such as an escape in a name."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)
