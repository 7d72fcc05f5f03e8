"""Where tiles are solved: in this thread, in a pool of threads, or on a Dask cluster."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

from istadeblur.errors import InputError

_CONNECT_SECONDS = 3
_SECONDS_WITHOUT_WORKERS = 20


# Maps a function over items, and yields (position, answer) as each is done.
Team = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[tuple[int, Any]]]


def _team(executor: Executor, in_flight: int, check: Callable[[], None] = lambda: None) -> Team:
    """Items are drawn only as room comes free. `check` raises when waiting is hopeless."""

    def run(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        waiting = enumerate(items)
        running: dict[Future[Any], int] = {}
        while True:
            while len(running) < in_flight and (entry := next(waiting, None)):
                running[executor.submit(function, entry[1])] = entry[0]
            if not running:
                return
            done, _ = wait(running, timeout=1, return_when=FIRST_COMPLETED)
            if not done:
                check()
            for future in done:
                yield running.pop(future), future.result()

    return run


@contextlib.contextmanager
def this_thread() -> Iterator[Team]:
    yield lambda function, items: enumerate(map(function, items))


@contextlib.contextmanager
def threads(count: int) -> Iterator[Team]:
    """The compiled loops and the FFT release the GIL, so threads use every core."""
    pool = ThreadPoolExecutor(count)
    try:
        yield _team(pool, count + 1)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def _hushed_dask() -> Iterator[None]:
    """We tell of its faults in one sentence. Afterwards the logger is the host program's again."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextlib.contextmanager
def cluster(address: str, most_in_flight: int) -> Iterator[Team]:
    """Each task carries its pixels, so workers need no disk and a lost task is simply run again."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'istadeblur[cluster]'.") from None
    try:
        with _hushed_dask():
            client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"No Dask scheduler answers at {address}; check the address, or start one."
        ) from None
    last_seen = time.monotonic()

    def check() -> None:
        nonlocal last_seen
        if client.status == "running" and client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
            raise InputError(f"The cluster at {address} has no workers; start 'dask worker'.")

    with _hushed_dask(), client:
        in_flight = min(2 * max(sum(client.nthreads().values()), 1), most_in_flight)
        yield _team(client.get_executor(pure=False), in_flight, check)
