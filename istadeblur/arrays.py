"""Names for the array types that every layer passes around."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
Window = tuple[Any, ...]  # of slices; NumPy's types refuse those after an ellipsis
DTYPE_OF_DEPTH = {"8": "u1", "16": "u2", "float32": "f4"}


class Pixels(Protocol):
    """An array that may live on disk. Index it with integers and slices only."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, index: Any, /) -> Array: ...

    def __setitem__(self, index: Any, values: Any, /) -> None: ...


def full_scale(dtype: np.dtype[Any]) -> float:
    """The stored value that stands for 1: unsigned integers span 0..1, others keep their units."""
    return float(np.iinfo(dtype).max) if dtype.kind == "u" else 1.0


def shifted(window: Window, outer: Window) -> Window:
    """Where a window of a part lies in the whole, given where the part does."""
    pairs = zip(window, outer, strict=True)
    return tuple(slice(part.start + by.start, part.stop + by.start) for part, by in pairs)


def within(window: Window, outer: Window) -> Window:
    """The reverse of `shifted`."""
    pairs = zip(window, outer, strict=True)
    return tuple(slice(part.start - by.start, part.stop - by.start) for part, by in pairs)


def block_means(values: Array, factor: int) -> Array:
    """Over the last two axes."""
    if factor == 1:
        return values
    *planes, height, width = values.shape
    rows = values.reshape(*planes, height // factor, factor, width).mean(-2)
    # NumPy is slow to reduce a short last axis.
    return np.asarray(sum(rows[..., n::factor] for n in range(factor)) / factor)


def enlarged(plane: Array, factor: int, is_sharp: bool = False) -> Array:
    """The reverse of `block_means`: by Lanczos' kernel if `is_sharp`, else with no overshoot."""
    from PIL import Image  # slow to import

    how = Image.Resampling.LANCZOS if is_sharp else Image.Resampling.BILINEAR
    size = plane.shape[1] * factor, plane.shape[0] * factor
    return np.asarray(Image.fromarray(plane.astype(np.float32, copy=False)).resize(size, how))


def quantise(values: Array, dtype: np.dtype[Any]) -> Array:
    """Cast stored values to `dtype`. Integers are rounded and clipped; floats are not clipped."""
    if dtype.kind == "f":
        return values.astype(dtype, copy=False)
    limits = np.iinfo(dtype)
    if dtype.itemsize > 2:  # float32 cannot hold these limits
        values = values.astype(np.float64)
    top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    rounded: Array = np.rint(values)
    return np.clip(rounded, limits.min, top, out=rounded).astype(dtype)
