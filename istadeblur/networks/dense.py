"""One pass of the network over a window of sRGB values, at the size that they come in."""

from pathlib import Path

import numpy as np

from istadeblur.arrays import Array
from istadeblur.cores import in_bands
from istadeblur.fourier import fast_grid, irfft2, rfft2
from istadeblur.networks import bank
from istadeblur.networks.runtime import session

SHIPPED = Path(__file__).with_name("dense.onnx")
READER = SHIPPED.with_name("reader.onnx")  # its first part, which only marks the blur
BLOCK = 16  # pixels, to one of the network's coarsest; windows that start on blocks agree
CELL = 8  # pixels, to one of the marks
MARGIN = 96  # pixels; what lies further off has no visible say
_HALVED = 300_000  # pixels


def run(colours: Array) -> tuple[Array, Array]:
    """The change that sharpens (3, Y, X) values in 0..1, and the marks of the blur in each cell."""
    [change], [marks] = session(SHIPPED).run(None, feeds(colours))
    return _inside(change, colours, 1), _inside(marks, colours, CELL)


def read(colours: Array) -> Array:
    """The same marks, for a third of the work. A large picture is halved along its length."""
    axis = 1 + int(np.argmax(colours.shape[1:]))
    before = (slice(None),) * axis

    def marked(read: slice, kept: slice) -> Array:
        half = colours[*before, read]
        [[marks]] = session(READER).run(None, feeds(half))
        return _inside(marks, half, CELL)[*before, kept.start // CELL : kept.stop // CELL]

    count = min(colours[0].size / _HALVED, 2)
    return np.concatenate(in_bands(marked, colours.shape[axis], count, BLOCK, MARGIN), axis)


def feeds(colours: Array) -> dict[str, Array]:
    beyond = [(0, 0), *((BLOCK, BLOCK + -n % BLOCK) for n in colours.shape[1:])]
    padded = np.pad(np.asarray(colours, np.float32).clip(0, 1), beyond, "symmetric")
    changes = np.concatenate(bank.changes(padded, _filtered))
    return {"colours": padded[None], "changes": changes[None]}


def _inside(answer: Array, colours: Array, step: int) -> Array:
    return answer[:, *(slice(BLOCK // step, -(-(BLOCK + n) // step)) for n in colours.shape[1:])]


def _filtered(plane: Array, disks: bank.Disks) -> Array:
    grid = fast_grid(tuple(n + 2 * bank.REACH for n in plane.shape))
    beyond = [(bank.REACH, m - n - bank.REACH) for m, n in zip(grid, plane.shape, strict=True)]
    spectrum = rfft2(np.pad(plane, beyond, "symmetric"))
    frame = tuple(slice(bank.REACH, bank.REACH + n) for n in plane.shape)
    filtered = np.empty((len(disks), *plane.shape), np.float32)
    for each, response in zip(filtered, bank.spectra(disks, grid), strict=True):
        each[:] = irfft2(spectrum * response, grid)[frame]
    return filtered
