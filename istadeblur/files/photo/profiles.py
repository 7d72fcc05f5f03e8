"""Colours that a file describes by numbers or codes become an ICC profile, which most can hold."""

from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np

from istadeblur.files.picture import Metadata

Chromaticities = tuple[float, ...]  # x and y of white, red, green and blue
D65 = (0.3127, 0.3290)
SRGB = (*D65, 0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
P3 = (0.680, 0.320, 0.265, 0.690, 0.150, 0.060)
# The codes of ITU-T H.273, which PNG's cICP and HEIF's nclx both use. 2 means unspecified.
PRIMARIES: dict[int, Chromaticities] = {
    **dict.fromkeys((1, 2), SRGB),
    5: (*D65, 0.64, 0.33, 0.29, 0.60, 0.15, 0.06),
    **dict.fromkeys((6, 7), (*D65, 0.630, 0.340, 0.310, 0.595, 0.155, 0.070)),
    9: (*D65, 0.708, 0.292, 0.170, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, *P3),
    12: (*D65, *P3),
}
# A curve is a power with an offset and a straight toe: (power, offset, end of the toe, its slope).
Curve = tuple[float, float, float, float]
SRGB_CURVE = (2.4, 0.055, 0.04045, 12.92)
CURVES: dict[int, Curve] = {
    **dict.fromkeys((2, 13), SRGB_CURVE),
    **dict.fromkeys((1, 6, 14, 15), (1 / 0.45, 0.099, 0.081, 4.5)),
    **{code: (power, 0, 0, 1) for code, power in ((4, 2.2), (5, 2.8), (8, 1))},
}
DATE = slice(24, 36)  # in a profile's header
FIXED_DATE = np.array([2000, 1, 1, 0, 0, 0], ">u2").tobytes()  # so that a run repeats exactly


def with_codes(metadata: Metadata, samples: int, cicp: bytes) -> Metadata:
    """`cicp` is primaries, transfer, matrix and full range. A profile cannot describe HDR."""
    primaries, transfer, _, is_full_range = cicp
    if primaries in PRIMARIES and transfer in CURVES and is_full_range:
        return _with_profile(metadata, samples, PRIMARIES[primaries], CURVES[transfer])
    return metadata if metadata.icc else replace(metadata, cicp=cicp)


def with_nclx(metadata: Metadata, samples: int, primaries: int, transfer: int) -> Metadata:
    """HEIF's codes are wider, and its decoders give RGB on the full range. 0 is reserved."""
    codes = [code if 0 < code < 256 else 2 for code in (primaries, transfer)]
    return with_codes(metadata, samples, bytes([*codes, 0, 1]))


def with_gamma(
    metadata: Metadata, samples: int, gamma: float, chromaticities: Chromaticities
) -> Metadata:
    """PNG's gAMA and cHRM, 0 and () where absent. A gamma of 1/2.2 is how it says sRGB."""
    is_srgb = not gamma or abs(2.2 * gamma - 1) < 0.01
    curve = SRGB_CURVE if is_srgb else (1 / gamma, 0, 0, 1)
    return _with_profile(metadata, samples, chromaticities or SRGB, curve)


def _with_profile(
    metadata: Metadata, samples: int, colours: Chromaticities, curve: Curve
) -> Metadata:
    has_srgb_colours = samples < 3 or np.allclose(colours, SRGB, atol=0.002)
    if metadata.icc or (has_srgb_colours and curve == SRGB_CURVE):
        return metadata
    try:
        return replace(metadata, icc=_profile(samples, colours, curve), icc_is_derived=True)
    except imagecodecs.CmsError:
        return metadata.leaving_out("impossible colour description")


def srgb(samples: int) -> bytes:
    """For RGB it is the one that programs know by name."""
    return (
        _undated(imagecodecs.cms_profile("srgb")) if samples > 2 else _profile(1, SRGB, SRGB_CURVE)
    )


def _profile(samples: int, colours: Chromaticities, curve: Curve) -> bytes:
    power, offset, toe, slope = curve
    x = np.linspace(0, 1, 1024)
    light = np.where(x < toe, x / slope, ((x + offset) / (1 + offset)) ** power)
    table = np.rint(65535 * light).astype(np.uint16)
    tone: dict[str, Any] = {"transferfunction": table} if toe else {"gamma": power}
    space: Any = "gray" if samples < 3 else "rgb"
    icc = imagecodecs.cms_profile(space, whitepoint=colours[:2], primaries=colours[2:], **tone)
    return _undated(icc)


def _undated(icc: bytes) -> bytes:
    return icc[: DATE.start] + FIXED_DATE + icc[DATE.stop :]
