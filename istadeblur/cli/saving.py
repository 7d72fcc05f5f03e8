"""--save-psf, for `restore` and `blur`."""

from pathlib import Path

from istadeblur.files.tables.field_file import SUFFIX, StoredField, write_field
from istadeblur.files.tables.psf_file import Voxel, write_psfs
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.field import Field


def holds_all_of(path: Path, blur: Blur) -> bool:
    return path.suffix.lower() == SUFFIX or not isinstance(blur, Field)


def save_blurs(path: Path, blurs: list[Blur], voxel: Voxel) -> list[str]:
    """Returns warnings. Only an .npz holds a field; any other file gets its central PSF."""
    first = blurs[0]
    if path.suffix.lower() == SUFFIX and isinstance(first, Field):
        write_field(path, StoredField(first.psfs, first.frame, first.fringes))
        is_alike = all(blur is first for blur in blurs)
        return [f"{path} holds the first field only."] * (not is_alike)
    weights = [blur.central if isinstance(blur, Field) else blur.psf.weights for blur in blurs]
    return write_psfs(path, weights, voxel)
