"""Arrays of numbers that are not pictures: text, .npy and .mat."""

from pathlib import Path

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import InputError, UsageError
from istadeblur.files import npy
from istadeblur.files.atomic import atomic_write
from istadeblur.files.faults import reading
from istadeblur.files.limits import MAX_TEXT_BYTES, installed_memory
from istadeblur.files.tables.cells import TableError
from istadeblur.files.tables.text_table import parse_table

SEPARATOR_OF_SUFFIX = {".csv": ",", ".tsv": "\t", ".txt": " "}
ARRAY_SUFFIXES = (*SEPARATOR_OF_SUFFIX, ".npy")
NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


def read_array(path: Path, max_values: int | None = None) -> Array:
    """Finite float64 values, or complex128. Text and .mat are never 1-D."""
    max_values = max_values or installed_memory() // 8
    with reading(path):
        with path.open("rb") as file:
            start = file.read(128)
        if start.startswith(npy.SIGNATURE):
            array: Array = npy.open_npy(path)
        elif start.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and b"\0" in start):
            array = _read_mat(path, start, max_values)
        else:
            array = _read_text(path)
        _check_size(path, array.size, max_values)
        array = np.array(array, np.complex128 if array.dtype.kind == "c" else np.float64)
    check_finite(path, array)
    return array


def check_finite(path: Path, array: Array) -> None:
    if not np.isfinite(array).all():
        place = np.unravel_index(np.isfinite(array).argmin(), array.shape)
        index = ", ".join(map(str, place))
        raise InputError(f"{path} has {array[place]} at index [{index}]; put a number there.")


def _check_size(path: Path, size: int, max_values: int) -> None:
    if not size:
        raise InputError(f"{path} holds no numbers; save it again.")
    if size > max_values:
        raise InputError(f"{path} holds {size:,} values; cut it to at most {max_values:,}.")


def _read_text(path: Path) -> Array:
    if path.stat().st_size > MAX_TEXT_BYTES:
        limit = MAX_TEXT_BYTES // 2**20
        raise InputError(f"{path} is past the limit of {limit} MiB for text; save it as .npy.")
    try:
        return parse_table(path.read_bytes())
    except TableError as error:
        raise InputError(f"{path} {error}.") from None


def _read_mat(path: Path, start: bytes, max_values: int) -> Array:
    """The file's one array. Scalars beside it are taken for notes, such as a sigma."""
    from scipy import io, sparse

    if start.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is in MATLAB's HDF5 format; save it again with save(..., '-v7').")
    with path.open("rb") as file:
        listed = io.whosmat(file)
        sizes = {
            name: int(np.prod(shape)) for name, shape, kind in listed if kind not in NOT_NUMBERS
        }
        names = [name for name, size in sizes.items() if size > 1] or list(sizes)
        if len(names) != 1:
            found = f"several arrays ({', '.join(names)})" if names else "no array of numbers"
            raise InputError(f"{path} holds {found}; save only the one that you mean.")
        _check_size(path, sizes[names[0]], max_values)
        array = io.loadmat(file, variable_names=names)[names[0]]
    return np.asarray(array.toarray() if sparse.issparse(array) else array)


def check_array_suffix(path: Path) -> None:
    if path.suffix.lower() not in ARRAY_SUFFIXES:
        raise UsageError(f"cannot write {path}: end its name with .csv, .tsv, .txt or .npy.")


def write_array(path: Path, array: Array) -> None:
    """Write atomically, with every digit. As text, a vector is a column."""
    check_array_suffix(path)
    separator = SEPARATOR_OF_SUFFIX.get(path.suffix.lower())
    if separator and array.ndim > 2:
        raise InputError(f"{path} cannot hold {array.ndim} dimensions; write a .npy instead.")
    with atomic_write(path) as file:
        if separator is None:
            np.save(file, array, allow_pickle=False)
        else:
            for row in array.reshape(len(array), -1).tolist():
                file.write(f"{separator.join(repr(value).strip('()') for value in row)}\n".encode())
