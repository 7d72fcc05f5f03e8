"""Every compiled loop, and how they are compiled and cached.

numba renews a cached loop only when its own file changes, so no loop calls one in another file.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import IO, Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets LLVM vectorise sums and roots, but keeps NaN and infinity meaningful.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
_OPTIONS["no_cfunc_wrapper"] = True  # a wrapper takes time to compile


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """What `cache=True` sets up, except that a damaged file or a full disk only costs time."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own first imports all that compiling needs, which takes a third of a second."""
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged pickle may raise anything
            self._forget()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:
            self._forget()  # or the index might name a file that holds older code

    @property
    def is_empty(self) -> bool:
        with contextlib.suppress(Exception):
            return not self._cache_file._load_index()
        return False

    def _forget(self) -> None:
        with contextlib.suppress(OSError):
            self.flush()


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    # Raised if neither the package's folder nor the user's cache is writable.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


def awaits_compiling(loop: Any) -> bool:
    """It has a cache, and that is empty."""
    return isinstance(loop._cache, _ForgivingCache) and loop._cache.is_empty


def inline(function: Function, **options: bool) -> Function:
    """A part of a kernel in the same file."""
    compiler = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS, **options)
    return cast(Function, compiler(function))


def uncounted(function: Function) -> Function:
    """An `inline` part that makes no array. Counting references in its branches would be slow."""
    return inline(function, _nrt=False)


class _Compiler(event.Listener):  # type: ignore[misc]
    """Times numba's work, announces a compilation, and keeps other processes out of its cache.

    numba numbers its cache files without a lock, so two first runs could swap them.
    """

    def __init__(self) -> None:
        self.announce: Callable[[], None] = lambda: None
        self.thread = threading.local()

    def on_start(self, happening: Any) -> None:
        state = vars(self.thread)
        if happening.kind == "numba:compiler_lock":
            state["depth"] = state.get("depth", 0) + 1
            state.setdefault("since", perf_counter())
        elif _is_ours(happening.data["dispatcher"]):
            self.announce()
            loop = happening.data["dispatcher"]
            if (folder := loop.stats.cache_path) and "lock" not in state:
                state["lock"] = _lock(Path(folder) / f"{loop.__module__}.lock")

    def on_end(self, happening: Any) -> None:
        state = vars(self.thread)
        if happening.kind == "numba:compiler_lock":
            state["depth"] -= 1
            if state["depth"] == 0:
                state["seconds"] = state.get("seconds", 0.0) + perf_counter() - state.pop("since")
                if lock := state.pop("lock", None):
                    lock.close()


def _is_ours(dispatcher: Any) -> bool:
    """numba tells of the host's compilations too, and a jitclass's functions have no module."""
    return str(getattr(dispatcher, "__module__", "")).startswith(__name__)


def _lock(path: Path) -> IO[bytes] | None:
    if sys.platform != "win32":
        import fcntl

        with contextlib.suppress(OSError):
            file = path.open("ab")
            fcntl.flock(file, fcntl.LOCK_EX)
            return file
    return None


_compiler = _Compiler()
event.register("numba:compile", _compiler)
event.register("numba:compiler_lock", _compiler)


def on_compile(announce: Callable[[], None]) -> None:
    """Call `announce` whenever a loop is not in the cache."""
    _compiler.announce = announce


if sys.platform != "win32":  # the terminal is not a copy's to write on
    os.register_at_fork(after_in_child=lambda: on_compile(lambda: None))


def clock() -> float:
    """Seconds on a clock that stands still while this thread compiles or loads a loop."""
    return perf_counter() - float(vars(_compiler.thread).get("seconds", 0.0))
