"""NumPy's .npy as a picture. A last axis of 1, 3 or 4 holds grey, RGB or RGBA samples."""

import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from istadeblur.arrays import Shape
from istadeblur.errors import InputError
from istadeblur.files.disk import DiskArray
from istadeblur.files.picture import NUMBERS, Format, Header, Metadata, Picture, Reader, Writer
from istadeblur.files.samples import interleaved_bands, interleaved_shape, stretch, to_picture

SIGNATURE = b"\x93NUMPY"


def open_npy(path: Path) -> np.memmap[Any, Any]:
    """Map an array of numbers. Nothing is loaded yet, and nothing is ever unpickled."""
    with path.open("rb") as file:
        if b"'|O'" in file.read(256):
            raise InputError(f"{path} holds pickled objects; save a plain array of numbers.")
    array: np.memmap[Any, Any] = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.dtype.kind not in "buifc":
        raise InputError(f"{path} holds {array.dtype} values; save a plain array of numbers.")
    return array


def _picture_shape(shape: Shape) -> Shape:
    if len(shape) > 2 and shape[-1] in (1, 3, 4):
        return shape
    return (1,) * (2 - len(shape)) + (*shape, 1)


def read_header(path: Path) -> Header:
    array = open_npy(path)
    if array.dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers; save their magnitude or real part.")
    *planes, height, width, samples = _picture_shape(array.shape)
    dtype = np.dtype(np.uint8) if array.dtype == bool else array.dtype.newbyteorder("=")
    return Header(math.prod(planes), height, width, samples, dtype)


def read(path: Path, memory: int | None = None) -> Picture:
    array = open_npy(path)
    shape = _picture_shape(array.shape)
    axes = "Q" * (len(shape) - 3)
    is_plain = array.flags.c_contiguous and array.dtype != bool and shape[-1] != 4
    if is_plain and memory is not None and array.nbytes > memory:
        pixels = DiskArray(path.open("rb", buffering=0), shape, array.dtype, array.offset)
        return Picture(pixels, axes)
    samples = np.load(path, allow_pickle=False).reshape(shape)
    return to_picture(stretch(samples, 1) if array.dtype == bool else samples, axes, Metadata())


def write(file: BinaryIO, picture: Picture, name: str, jobs: int) -> None:
    dtype, shape = picture.pixels.dtype, interleaved_shape(picture)
    description = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, description)
    for band in interleaved_bands(picture):
        file.write(band.data)


NPY = Format(
    "NPY",
    Reader(SIGNATURE, read_header, read),
    # Grey and alpha could not be told from a stack that is two pixels wide.
    Writer((".npy",), write, ("f2", *NUMBERS), samples=(1, 3, 4), planes=True),
    streams_in=True,
    streams_out=True,
)
