"""`-` is standard input and output. Codecs seek, so each passes through a private file."""

import contextlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from istadeblur.errors import InputError, UsageError

PIPE = "-"
_FOLDER = f"istadeblur-{os.urandom(8).hex()}"


def spool() -> Path:
    return Path(tempfile.gettempdir(), _FOLDER)


def shown(text: str) -> str:
    """With the name that the user knows those files by."""
    if _FOLDER not in text:
        return text
    return re.sub(re.escape(str(spool())) + r".std(in|out)(\.\w+)*", PIPE, text)


@contextlib.contextmanager
def connected(sources: list[str], options: dict[str, Any]) -> Iterator[list[str]]:
    """Yields the sources as files. A result of standard input goes on to standard output."""
    if PIPE in sources and options.get("output", "") is None:
        options["output"] = PIPE
    sends = options.get("output") == PIPE
    if not sends and PIPE not in sources:
        yield sources
        return
    if sends and options["json"]:
        raise UsageError("--json and the picture cannot share standard output; give -o FILE.")
    if sends and (sources[1:] or os.path.isdir(sources[0]) or sys.stdout.isatty()):
        raise UsageError("-o - sends one picture into a pipe or a file; here, give -o a path.")
    stdout = sys.stdout
    spool().mkdir(0o700)
    try:
        received = _receive() if PIPE in sources else PIPE
        with contextlib.redirect_stdout(sys.stderr if sends else stdout):
            yield [received if source == PIPE else source for source in sources]
        for result in spool().glob("stdout*"):
            with result.open("rb") as file, contextlib.suppress(BrokenPipeError):
                shutil.copyfileobj(file, stdout.buffer)
                stdout.flush()
    finally:
        shutil.rmtree(spool(), ignore_errors=True)


def _receive() -> str:
    """Named for its content, since a result takes its input's suffix."""
    from istadeblur.files.formats import format_of

    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("- reads a picture from a pipe, and there is none; name a file.")
    path = spool() / "stdin"
    with path.open("wb") as file:
        shutil.copyfileobj(sys.stdin.buffer, file)
    if not path.stat().st_size:
        raise InputError("Standard input is empty; check the command before it.")
    with contextlib.suppress(OSError, EOFError):  # reading it will tell what is wrong
        if (kind := format_of(path)) and kind.writer:
            path = path.rename(path.with_suffix(kind.writer.suffixes[0]))
    return str(path)
