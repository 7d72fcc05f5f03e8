"""What may be replaced: our own unchanged file or store, and a plain file that was typed out."""

import os
from contextlib import suppress
from pathlib import Path

from istadeblur.cli.paths import Job, nearest_folder
from istadeblur.errors import InputError
from istadeblur.files.atomic import check_replaceable, is_protected, is_store, is_written
from istadeblur.files.ledger import Ledger, record
from istadeblur.files.tables.history_csv import is_history


def check_writable(job: Job, ledger: Ledger) -> None:
    """Nobody asked for the history at its default path, so that alone gives way to another file."""
    for path in job.written:
        folder = nearest_folder(path)
        if not (folder.is_dir() and os.access(folder, os.W_OK)) and not path.is_char_device():
            raise InputError(f"{path} cannot be written in {folder}; choose another place.")
        try:
            _check_free(path, job, ledger)
        except InputError as refusal:
            if not job.is_default_csv(path):
                raise
            job.drop_history(str(refusal))


def _check_free(path: Path, job: Job, ledger: Ledger) -> None:
    if job.is_input(path):
        raise InputError(f"{path} is an input and is never overwritten; write elsewhere.")
    check_replaceable(path)
    if not is_written(path):
        return
    if is_protected(path):
        raise InputError(f"{path} is write-protected; allow writing to it, or write elsewhere.")
    if job.overwrite or (path in job.typed and not is_store(path)):
        return
    # A bare history holds nobody's work, so a script that names only its picture runs anywhere.
    if not (ledger.holds(path) or (job.is_default_csv(path) and is_history(path))):
        raise InputError(
            f"{path} is not known as an unchanged result of ours, so it is left alone; "
            "give --overwrite to replace it, or write elsewhere."
        )


def claim(job: Job) -> None:
    """Call just before writing: a solve is long enough for somebody to retouch the old result."""
    check_writable(job, Ledger())
    job.claimed = {path: _stamp(path) for path in job.written}


def note_written(job: Job) -> None:
    """Also of a job that failed or was interrupted between two of its files."""
    for path, earlier in job.claimed.items():
        if is_written(path) and _stamp(path) != earlier:
            record(path, job.role_of(path), Path(job.source))


def earlier_result(job: Job, ledger: Ledger) -> Path | None:
    if is_written(job.output):
        return job.output
    return next((p for p in (job.wider, job.copy) if p and ledger.holds(p, job.role)), None)


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return path.stat().st_ino, path.stat().st_mtime_ns
    return None
