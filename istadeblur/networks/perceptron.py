"""The small networks with one hidden layer, whose weights are fitted into .npz files."""

import functools
from pathlib import Path

import numpy as np

from istadeblur.arrays import Array


def answer(values: Array, first: Array, second: Array) -> Array:
    """Each matrix's last row is its bias."""
    return np.asarray(np.append(np.tanh(np.append(values, 1) @ first), 1) @ second)


@functools.cache
def stored(path: Path) -> dict[str, Array]:
    with np.load(path) as file:
        return dict(file)
