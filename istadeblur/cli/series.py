"""A file's series of another size, or with other optics: each gets a run of its own."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from istadeblur.budget import Budget
from istadeblur.errors import InputError
from istadeblur.files.disk import DiskArray
from istadeblur.files.picture import Picture
from istadeblur.files.write import check_suffix

Run = Callable[[Picture], tuple[Picture, list[str]]]  # a result with its warnings, and a summary


def label(picture: Picture) -> str:
    named = [
        f"{n} ({name})" if name else str(n) for n, name in (picture.metadata.series or {}).items()
    ]
    return "series " + ", ".join([*named[:3], "..."] if named[4:] else named)


def with_others(
    result: Picture, run: Run, budget: Budget, output: Path, marking: list[str]
) -> tuple[Picture, list[str], list[str]]:
    """`result` with its others treated too; their summaries; and their warnings.

    `marking` are the flags that point at places, which they can do in one size only.
    """
    if not result.others or not check_suffix(output).others:  # `check_fit` has warned of it
        return replace(result, others=()), [], []
    if marking:
        warning = (
            f"{marking[0]} is for {label(result)}, so the others are left out; "
            "--series chooses another."
        )
        return replace(result, others=()), [], [warning]
    others, summary, warnings = [], [], []
    for part in result.others:
        held = budget.held
        try:
            other, lines = run(part)
        except InputError as error:
            other, lines = part, []
            warnings.append(f"{output} holds {label(part)} unchanged: {error}")
        if isinstance(part.pixels, DiskArray) and isinstance(other.pixels, np.ndarray):
            stored = DiskArray.temporary(other.pixels.shape, other.pixels.dtype)
            stored[...] = other.pixels
            other, budget.held = replace(other, pixels=stored), held
        others.append(other)
        summary += [f"{label(part)}: {line}" for line in lines]
        new = (each for each in other.warnings if each not in result.warnings)
        warnings += [f"In {label(part)}: {each}" for each in new]
    return replace(result, others=tuple(others)), summary, warnings
