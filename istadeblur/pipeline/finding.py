"""Show a scene to the search for its blur, or to the judge of a given one."""

from dataclasses import replace

import numpy as np

from istadeblur.arrays import Array, Window
from istadeblur.errors import InputError
from istadeblur.estimate.blur.frame import DOUBT, Finding, Frame
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.units import Units, srgb_to_light
from istadeblur.pipeline.means import Means
from istadeblur.pipeline.scene import Scene, Sheet
from istadeblur.psf import Psf
from istadeblur.settings import Request

_SURELY_CLIPPED = 0.96  # of a photo's white; the judge was fitted with this
_SOFT_SHARE = 0.3  # soft cells for each crisp one, in a region that holds a blurred thing
_MIDDLE, _MOST_SHEETS = 256, 16  # a stack's sheets are compared on so much of so many


def find(
    scene: Scene, sheets: list[Sheet], request: Request, units: Units, white: float, means: Means
) -> Finding:
    """`units` keep the stored tone, and `white` is the stored value that clips."""
    from istadeblur.estimate.blur.search import find_blur

    frame = _frame(scene, sheets, units, white)
    finding = find_blur(
        frame,
        request.psf.family,
        largest=request.psf.cut,
        jobs=means.jobs,
        on_stage=lambda stage: means.tell(stage, 0),
    )
    if request.factor > 1 and not finding.psf.is_identity:
        raise InputError("upscale cannot estimate a PSF finer than its input; give --psf or none.")
    is_free = scene.is_photo and not request.is_pinned and _is_whole(scene, request)
    if request.blur.field != "uniform" and (is_free or request.blur.field):
        from istadeblur.estimate.blur.varying import with_field

        means.tell("comparing the corners", 0)
        finding = with_field(frame, finding, request.psf.family, request.blur.field)
    if is_free and finding.psf.is_identity:
        from istadeblur.estimate.blur.softness import Softness

        if box := Softness.of(frame).subject():
            flag = "--region " + ",".join(map(str, box))
            advice = f"A part looks blurred; {flag} restores just that."
            return replace(finding, warnings=(), notes=(advice,))
    return finding


def _is_whole(scene: Scene, request: Request) -> bool:
    """A field is found about the frame's centre."""
    return not scene.uncut and request.factor == 1 and not request.fill


def crisp_pixels(scene: Scene) -> tuple[Array, Array]:
    """Those that would hide the blur of the rest, if there is much else; and those that clip."""
    from istadeblur.estimate.blur.softness import Softness

    [sheets, *_], shape = scene.groups(volume=False), scene.image.pixels.shape[-3:-1]
    values = scene.read(sheets[0], tuple(slice(0, n) for n in shape), Units(scene.image.full))
    is_clipped = np.asarray((values >= _SURELY_CLIPPED).any(0))
    values /= 4 * np.nanstd(values) + 1e-30 if np.isfinite(values).any() else 1
    softness = Softness.of(Frame((shape[0], shape[1]), lambda *at: values[:, *at], np.inf))
    is_mixed = softness.is_soft.sum() > _SOFT_SHARE * softness.is_crisp.sum()
    return np.asarray(softness.crisp_pixels(shape) & is_mixed), is_clipped


def typical_part(scene: Scene, sheets: list[Sheet], blur: Blur, units: Units) -> tuple[Scene, Blur]:
    """Where to measure, and the one PSF there. For a field, it is a corner with much to see."""
    if not (places := blur.places(scene.shape(sheets[0]))):
        return scene, blur

    def detail(window: Window) -> float:
        return float(np.nansum(np.abs(np.diff(scene.read(sheets[0], window, units)[:, ::4, ::4]))))

    window = max(places, key=detail)
    return scene.cut(window), blur.at(tuple((part.start + part.stop) // 2 for part in window))


def assess(
    scene: Scene, sheets: list[Sheet], psf: Psf, units: Units, white: float, is_found: bool
) -> Finding:
    from istadeblur.estimate.blur.search import assess_blur

    finding = assess_blur(_frame(scene, sheets, units, white), psf)
    # Advice about --psf is no use to someone who gave none.
    return replace(finding, warnings=(DOUBT,)) if is_found and finding.warnings else finding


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
        units.black + white * (_SURELY_CLIPPED if scene.is_photo else 1) / units.full / units.scale,
        to_light if scene.is_photo else None,
        is_region=scene.is_photo and scene.outside is not None,
    )
