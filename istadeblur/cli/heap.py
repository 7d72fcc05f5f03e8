"""glibc's allocator, which only the owner of a process may tune."""

import contextlib
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def tune() -> None:
    """Or each freed tile-sized array goes back to the kernel, to be faulted in again."""
    _call("mallopt", _TRIM_THRESHOLD, 64 << 20)
    _call("mallopt", _MMAP_THRESHOLD, 16 << 20)  # larger blocks would leave holes in the heap
    _call("mallopt", _ARENA_MAX, 1)  # or what one thread frees is lost to the others


def trim() -> None:
    """Give back the holes that there are."""
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        import ctypes

        with contextlib.suppress(AttributeError):  # another C library
            getattr(ctypes.CDLL(None), name)(*arguments)
