"""A field of PSFs as an .npz file. Only `psfs` is needed, so that any program can write one."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import InputError
from istadeblur.files.atomic import atomic_write
from istadeblur.files.faults import reading
from istadeblur.files.limits import MAX_PSF_PIXELS

SUFFIX, VERSION = ".npz", 1


class StoredField(NamedTuple):
    psfs: Array  # (rows, columns, Y, X)
    frame: tuple[int, int] | None = None  # the height and width that they were measured at
    fringes: tuple[float, float] = (0, 0)
    exact: bool = False  # to be used as they are, neither cleaned nor centred


def read_field(path: Path) -> StoredField | None:
    """None for any other kind of file."""
    import zipfile

    if not zipfile.is_zipfile(path):
        return None
    with reading(path), np.load(path) as stored:
        if "psfs" not in stored:
            return None
        if sum(each.file_size for each in stored.zip.infolist()) > 16 * MAX_PSF_PIXELS:
            raise InputError(f"{path} is too large for a field; save fewer or smaller PSFs.")
        if stored.get("version", VERSION) > VERSION:
            raise InputError(f"{path} is from a later release; upgrade istadeblur to read it.")
        psfs, frame = stored["psfs"], stored.get("frame")
        red, blue = map(float, stored.get("fringes", (0, 0)))
        exact = bool(stored.get("exact", False))
        height, width = (1, 1) if frame is None else map(int, frame)
    if psfs.ndim != 4 or psfs.dtype.kind not in "biuf" or not psfs.size:
        raise InputError(
            f"In {path}, psfs must be real numbers of (rows, columns, height, width), "
            f"not {psfs.shape} of {psfs.dtype}."
        )
    if min(height, width) < 1 or not np.all(np.abs([red, blue]) < 0.05):
        raise InputError(f"{path} states a frame or fringes that cannot be; leave those keys out.")
    size = None if frame is None else (height, width)
    return StoredField(psfs.astype(float), size, (red, blue), exact)


def write_field(path: Path, field: StoredField) -> None:
    keys = {name: value for name, value in field._asdict().items() if value is not None}
    with atomic_write(path) as file:
        np.savez_compressed(file, version=VERSION, **keys | {"exact": True})
