"""Colour spaces other than grey and RGB, converted to sRGB."""

from contextlib import suppress

import imagecodecs
import numpy as np

from istadeblur.arrays import Array, full_scale, quantise


def profile_for(icc: bytes | None, samples: int) -> bytes | None:
    """The profile, if it describes pixels with this many samples."""
    return icc if icc and icc[16:20] == (b"GRAY" if samples < 3 else b"RGB ") else None


def cmyk_to_rgb(inks: Array, icc: bytes | None) -> Array:
    """Through the profile if there is a usable one, or else by the plain formula."""
    if icc and inks.dtype in (np.uint8, np.uint16):
        with suppress(imagecodecs.CmsError):
            return to_srgb(inks, icc, "cmyk")
    top = full_scale(inks.dtype)
    paper = 1 - inks / np.float32(top)
    return quantise(paper[..., :3] * paper[..., 3:] * top, inks.dtype)


def lab_to_rgb(lab: Array, *, signed: bool) -> Array:
    """TIFF's CIELab stores a and b as signed numbers; its ICCLab, like lcms, adds an offset."""
    if signed:
        half = 1 << (8 * lab.itemsize - 1)
        lab = lab ^ np.array([0, half, half], lab.dtype)
    # The table that lcms would interpolate in is five levels off in saturated colours.
    return to_srgb(lab, imagecodecs.cms_profile("lab4"), "lab", imagecodecs.CMS.FLAGS.NOOPTIMIZE)


def to_srgb(samples: Array, icc: bytes, space: str, flags: int = 0) -> Array:
    srgb, samples = imagecodecs.cms_profile("srgb"), np.ascontiguousarray(samples)
    return imagecodecs.cms_transform(
        samples, icc, srgb, colorspace=space, outcolorspace="rgb", flags=flags
    )
