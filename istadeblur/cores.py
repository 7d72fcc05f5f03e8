"""Ways to `map` on cores that would be idle. None changes a bit of the answers."""

import contextlib
import math
import operator
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Answer = TypeVar("Answer")

is_safe_to_fork = False  # only the command knows that; a host program's threads may hold any lock


def shared_out(function: Callable[..., Answer], *items: Iterable[Any]) -> list[Answer]:
    """In threads, on the cores that `fft.set_workers` gave this one."""
    from scipy import fft  # --help loads this module

    if (cores := fft.get_workers()) == 1:
        return list(map(function, *items))
    with ThreadPoolExecutor(cores) as pool:
        return list(pool.map(function, *items))


def in_bands(
    function: Callable[[slice, slice], Answer], length: int, count: float, block: int, lap: int
) -> list[Answer]:
    """Over at least `count` bands of whole blocks; several come in pairs, to keep two cores busy.

    `function` gets a band with `lap` more at each end, and where the band lies in that.
    """
    count = 1 if count <= 1 else 2 * math.ceil(count / 2)
    side = block * math.ceil(max(length / count, lap) / block)

    def run(start: int) -> Answer:
        before = min(start, lap)
        return function(slice(start - before, start + side + lap), slice(before, before + side))

    return shared_out(run, range(0, length, side))


def together(*tasks: Callable[[], Any]) -> list[Any]:
    return shared_out(operator.call, tasks)


def can_fork() -> bool:
    return is_safe_to_fork and threading.current_thread() is threading.main_thread()


def forked_out(
    function: Callable[[Any], Answer],
    items: Sequence[Any],
    copies: int,
    on_start: Callable[[int], None],
) -> list[Answer]:
    """In this process and in copies of it. Threads that take small steps only queue for the GIL.

    `function` may neither read a file nor print, and what it caches is lost with the copy. Only
    this process calls `on_start`. It also redoes what a copy failed at, and so raises any error.
    """
    tickets, inlet = os.pipe()
    os.write(inlet, bytes(range(len(items))))
    os.close(inlet)

    def work(on_start: Callable[[int], None] = lambda number: None) -> dict[int, Answer]:
        answers = {}
        while ticket := os.read(tickets, 1):
            on_start(number := ticket[0])
            answers[number] = function(items[number])
        return answers

    with contextlib.ExitStack() as stack:
        stack.callback(os.close, tickets)
        others = [stack.enter_context(_aside(work)) for _ in range(min(copies, len(items) - 1))]
        answers = work(on_start)
        for result in others:
            answers |= result() or {}
    return [answers[n] if n in answers else function(item) for n, item in enumerate(items)]


@contextlib.contextmanager
def _aside(task: Callable[[], Answer]) -> Iterator[Callable[[], Answer | None]]:
    """Starts a task in a copy of this process, which ends with the block.

    What it yields waits for the answer, and gives None if there is none.
    """
    outlet, inlet = os.pipe()

    def result() -> Answer | None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            return pickle.load(received)  # type: ignore[no-any-return]
        return None

    with open(outlet, "rb") as received, contextlib.ExitStack() as stack:
        # Where there is no room for another process, there is just no answer.
        with _signals_deferred(), open(inlet, "wb") as sent, contextlib.suppress(OSError):
            if (copy := os.fork()) == 0:
                try:
                    received.close()
                    pickle.dump(task(), sent)
                    sent.flush()
                finally:
                    os._exit(0)  # the files, the terminal and the clean-up are the original's
            stack.callback(_end, copy)
        yield result


@contextlib.contextmanager
def _signals_deferred() -> Iterator[None]:
    """Python's hooks around a fork would swallow a Ctrl-C, and print it."""
    caught: list[int] = []
    numbers = signal.SIGINT, signal.SIGTERM
    handlers = [signal.signal(n, lambda number, frame: caught.append(number)) for n in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _end(process: int) -> None:
    with contextlib.suppress(ProcessLookupError, ChildProcessError):  # if SIGCHLD is ignored
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)
