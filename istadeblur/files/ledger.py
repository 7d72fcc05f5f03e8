"""A note of each file and store that this program wrote, by which it knows them unchanged.

A line is a hash of the name and size, a hash of the content, and a role. So it tells nothing about
the user, holds when a folder is moved or copied, and lapses when one byte is edited.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import platformdirs

from istadeblur.errors import InputError
from istadeblur.files.atomic import atomic_write, is_written

_MOST_BYTES = 2**23  # 190,000 files; then the older half is forgotten


def _ledger() -> Path:
    return platformdirs.user_cache_path("istadeblur") / "written"


def _label(path: Path, is_placed: bool) -> bytes:
    """Known without reading the file, so a folder of inputs is not read to find our own in it."""
    size = 0 if path.is_dir() else path.stat().st_size
    name = path.resolve() if is_placed else path.name.lower()
    return hashlib.sha256(os.fsencode(f"{name} {size}")).hexdigest()[:16].encode()


def _content(path: Path) -> bytes:
    """Of a store, everything in it but the note that macOS leaves in a folder that is viewed."""
    whole = hashlib.sha256()
    for part in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if part.name != ".DS_Store":
            whole.update(os.fsencode(part.relative_to(path).as_posix()) + b"\0")
            if part.is_file():
                with part.open("rb") as file:
                    whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()[:16].encode()


def record(path: Path, role: str, source: Path | None = None) -> None:
    """A note that cannot be written costs no result; the file is then taken for somebody else's.

    A namesake copy of its `source` is noted with its folder, or the original would pass for ours.
    """
    with suppress(OSError, InputError):
        content = _content(path)
        is_namesake = source and source.is_file() and _label(source, False) == _label(path, False)
        label = _label(path, bool(source and is_namesake and _content(source) == content))
        ledger, line = _ledger(), b"%s %s %s\n" % (label, content, role.encode())
        ledger.parent.mkdir(parents=True, exist_ok=True)
        with ledger.open("ab") as file:
            file.write(line)
        if ledger.stat().st_size > _MOST_BYTES:
            with atomic_write(ledger) as shorter:
                shorter.write(ledger.read_bytes()[-_MOST_BYTES // 2 :])


class Ledger:
    """As it was when this was made."""

    def __init__(self) -> None:
        self._text = b""
        with suppress(OSError):
            self._text = _ledger().read_bytes()

    def holds(self, path: Path, role: str = "") -> bool:
        """Whether we wrote this and nobody has changed it since; in any role, if none is given."""
        try:
            labels = [_label(path, each) for each in (False, True)] if is_written(path) else []
            return any(
                b"%s %s %s" % (label, _content(path), role.encode()) in self._text
                for label in labels
                if label in self._text
            )
        except OSError:
            return False
