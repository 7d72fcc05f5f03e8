"""Write a file or a Zarr store completely or not at all. Standard library only."""

import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from istadeblur.errors import InputError

OPEN_FILES = Path("/proc/self/fd")
STORE_MARKS = (".zgroup", ".zarray", "zarr.json")


def is_store(path: Path) -> bool:
    """A folder that Zarr made, which counts as one file."""
    return any(os.path.isfile(path / mark) for mark in STORE_MARKS)


def is_written(path: Path) -> bool:
    return os.path.isfile(path) or is_store(path)


def is_protected(path: Path) -> bool:
    """Replacing a file asks only its folder's leave, and root needs none. So ask first."""
    return is_written(path) and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK))


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a seekable file that takes the place of `path` once the block has succeeded."""
    try:
        if path.is_char_device() or path.is_fifo():
            # /dev/null or a pipe must be written to, not replaced.
            with path.open("wb") as stream:
                yield stream
        else:
            with _replacing(Path(os.path.realpath(path))) as file:
                yield file
    except OSError as error:
        raise _unwritable(path, error) from error


def check_replaceable(path: Path) -> None:
    if os.path.isdir(path) and not is_store(path) and any(path.iterdir()):
        raise InputError(f"{path} is a folder but no Zarr, so it is left alone; write elsewhere.")


@contextmanager
def atomic_store(path: Path) -> Iterator[Path]:
    """Yield an empty folder that takes the place of `path` once the block has succeeded."""
    target = Path(os.path.realpath(path))
    new, old = _hidden_beside(target), _hidden_beside(target)
    try:
        check_replaceable(path)
        new.mkdir(parents=True)
        yield new
        try:  # no system call replaces a folder that is not empty
            with suppress(FileNotFoundError):
                target.rename(old)
            new.rename(target)
        except BaseException:
            if not target.exists():
                with suppress(OSError):
                    old.rename(target)
            raise
        _remove(old)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        _remove(new)
        if target.exists():  # Ctrl-C may have come while the old one was being removed
            _remove(old)


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def _unwritable(path: Path, error: OSError) -> InputError:
    cause = error.strerror or str(error)
    return InputError(f"cannot write {path} ({cause}); choose another place or make room there.")


def _hidden_beside(target: Path) -> Path:
    return target.with_name(f".istadeblur-{os.urandom(8).hex()}.part")


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    target.parent.mkdir(parents=True, exist_ok=True)
    hidden = _hidden_beside(target)
    try:
        nameless = _open_nameless(target.parent)
        with nameless or hidden.open("x+b") as file:
            yield file
            file.flush()
            if nameless:
                _give_name(file, hidden)
        with suppress(OSError):  # no earlier file, or a disk without permissions
            hidden.chmod(stat.S_IMODE(target.stat().st_mode))
        hidden.replace(target)
    finally:
        with suppress(OSError):
            hidden.unlink()


def _open_nameless(folder: Path) -> BinaryIO | None:
    """A file that vanishes even if the process is killed, where the system offers one."""
    if not hasattr(os, "O_TMPFILE") or not OPEN_FILES.is_dir():
        return None
    try:
        # Opened through an opener so that `name` is a string, which libraries expect.
        return open(folder, "w+b", opener=lambda p, _: os.open(p, os.O_TMPFILE | os.O_RDWR, 0o666))
    except OSError:
        return None


def _give_name(file: BinaryIO, name: Path) -> None:
    # Only with a folder descriptor does Python call linkat(), which can follow this link.
    open_files = os.open(OPEN_FILES, os.O_RDONLY)
    try:
        os.link(str(file.fileno()), name, src_dir_fd=open_files)
    finally:
        os.close(open_files)
