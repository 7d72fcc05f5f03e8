"""A note of the files that this program wrote, where their names do not show it.

A line is a hash of a file's role, name, size and time. So it tells nothing about the user, holds
when the file is moved, and lapses when it is edited. Without the ledger, no such file is ours.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import platformdirs

_MOST_BYTES = 2**21  # 120,000 files; then the older half is forgotten


def _ledger() -> Path:
    return platformdirs.user_cache_path("istadeblur") / "written"


def _line(path: Path, role: str) -> bytes:
    status = path.stat()
    facts = os.fsencode(f"{role} {path.name} {status.st_size} {status.st_mtime_ns}")
    return hashlib.sha256(facts).hexdigest()[:16].encode()


def record(path: Path, role: str) -> None:
    with suppress(OSError):
        ledger = _ledger()
        ledger.parent.mkdir(parents=True, exist_ok=True)
        with ledger.open("ab") as file:
            file.write(_line(path, role) + b"\n")
        if ledger.stat().st_size > _MOST_BYTES:
            ledger.write_bytes(ledger.read_bytes()[-_MOST_BYTES // 2 :])


class Ledger:
    """As it was when this was made."""

    def __init__(self) -> None:
        self._lines: set[bytes] = set()
        with suppress(OSError):
            self._lines = set(_ledger().read_bytes().split())

    def holds(self, path: Path, role: str) -> bool:
        try:
            return _line(path, role) in self._lines
        except OSError:
            return False
