"""Cores that would be idle, as when a picture has one tile."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from scipy import fft

Answer = TypeVar("Answer")


def shared_out(function: Callable[..., Answer], *items: Iterable[Any]) -> list[Answer]:
    """`map`, on the cores that `fft.set_workers` gave this thread. They change no bit of it."""
    if (cores := fft.get_workers()) == 1:
        return list(map(function, *items))
    with ThreadPoolExecutor(cores) as pool:
        return list(pool.map(function, *items))
