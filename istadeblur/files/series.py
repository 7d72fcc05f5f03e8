"""A file's series: its positions, wells, scenes or pages.

Those that were taken alike become the P axis of one Picture, so that they are restored alike.
The rest are its `others`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur.errors import InputError
from istadeblur.files.disk import DiskArray
from istadeblur.files.limits import MAX_PIXELS, installed_memory
from istadeblur.files.picture import Header, Picture

_MOST_NAMED = 8


def choose(path: Path, names: Sequence[Sequence[str]], asked: str | None) -> list[int]:
    """By --series. Each series goes by any of its names; a well's fields share one."""
    if asked is None:
        return list(range(len(names)))
    if asked.isdecimal() and int(asked) < len(names):
        return [int(asked)]
    if numbers := [number for number, own in enumerate(names) if asked in own]:
        return numbers
    if len(names) == 1:
        raise InputError(f"{path} holds just one series, and not {asked}; leave out --series.")
    known = list(dict.fromkeys(own[0] for own in names if own and own[0]))
    some = ", ".join(known[:_MOST_NAMED] + (["..."] if known[_MOST_NAMED:] else []))
    raise InputError(
        f"{path} has no series {asked}; give --series a number from 0 to {len(names) - 1}"
        + (f", or a name: {some}" if known else ".")
    )


def group(settings: Mapping[int, object]) -> list[list[int]]:
    """The numbers of the series whose settings print the same."""
    groups: dict[str, list[int]] = {}
    for number, own in settings.items():
        groups.setdefault(repr(own), []).append(number)
    return list(groups.values())


def stay_on_disk(path: Path, headers: Sequence[Header], memory: int | None) -> bool:
    """Whether all of these together are too large to hold."""
    if sum(header.pixels for header in headers) > MAX_PIXELS:
        raise InputError(
            f"{path} claims more than the limit of {MAX_PIXELS // 10**9} gigapixels; "
            "choose a part with --series, if it is not corrupt."
        )
    most = installed_memory() if memory is None else memory
    return sum(header.nbytes for header in headers) > most


def allocator(on_disk: bool) -> Any:
    """Of zeros, given a shape and a dtype."""
    return DiskArray.temporary if on_disk else np.zeros


def joined(pictures: Sequence[Picture], warnings: Sequence[str]) -> Picture:
    return replace(pictures[0], others=tuple(pictures[1:]), warnings=tuple(warnings))
