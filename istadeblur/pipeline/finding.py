"""Show a scene to the search for its blur, or to the judge of a given one."""

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import InputError
from istadeblur.estimate.blur.frame import Finding, Frame
from istadeblur.imaging.units import Units, srgb_to_light
from istadeblur.pipeline.means import Means
from istadeblur.pipeline.scene import Scene, Sheet
from istadeblur.psf import Psf
from istadeblur.settings import Request

_NEARLY_CLIPPED = 0.96  # JPEG and a tone curve leave a photo's clipped pixels a little under white
_MIDDLE, _MOST_SHEETS = 256, 16  # a stack's sheets are compared on so much of so many


def find(
    scene: Scene, sheets: list[Sheet], request: Request, units: Units, white: float, means: Means
) -> Finding:
    """`units` keep the stored tone, and `white` is the stored value that clips."""
    from istadeblur.estimate.blur.search import find_blur

    finding = find_blur(
        _frame(scene, sheets, units, white),
        request.psf.family,
        largest=request.psf.cut,
        jobs=means.jobs,
        on_stage=lambda stage: means.tell(stage, 0),
    )
    if request.factor > 1 and not finding.psf.is_identity:
        raise InputError("upscale cannot estimate a PSF finer than its input; give --psf or none.")
    return finding


def assess(scene: Scene, sheets: list[Sheet], psf: Psf, units: Units, white: float) -> Finding:
    from istadeblur.estimate.blur.search import assess_blur

    return assess_blur(_frame(scene, sheets, units, white), psf)


def _frame(scene: Scene, sheets: list[Sheet], units: Units, white: float) -> Frame:
    """Of the sheet with the most contrast."""
    shape = scene.shape(sheets[0])

    def contrast(sheet: Sheet) -> float:
        middle = tuple(slice(max(n // 2 - _MIDDLE, 0), min(n // 2 + _MIDDLE, n)) for n in shape)
        return float(np.nan_to_num(scene.read(sheet, middle, units)).std())

    sheet = (
        max(sheets[:: -(-len(sheets) // _MOST_SHEETS)], key=contrast) if sheets[1:] else sheets[0]
    )

    def to_light(part: Array) -> Array:
        return srgb_to_light(part * units.scale + units.offset)

    return Frame(
        (shape[0], shape[1]),
        lambda rows, columns: scene.read(sheet, (rows, columns), units),
        units.black + white * (_NEARLY_CLIPPED if scene.is_photo else 1) / units.full / units.scale,
        to_light if scene.is_photo else None,
    )
