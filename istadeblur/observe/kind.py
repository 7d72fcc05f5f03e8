"""What kind of picture it is, from what its file states and what its pixels show."""

from typing import NamedTuple

from istadeblur.observe.observation import Observation
from istadeblur.psf import Psf
from istadeblur.specs import MICROSCOPES

_COARSEST_PIXEL = 10  # micrometres, for a microscope


class Kind(NamedTuple):
    name: str  # one of settings.KINDS
    evidence: str = ""  # in words; empty if the user named it


class Signs(NamedTuple):
    stars: bool = False
    globe: bool = False
    print: bool = False  # a page or a halftone
    glow: bool = False  # counted photons, from things on a dark ground


def guess_kind(observation: Observation, psf: Psf | None, signs: Signs) -> Kind:
    """`psf` is the one that is given. The first evidence that there is decides."""
    pixel, image = observation.voxel[-1], observation.image
    is_grey_counts = observation.channels == 1 and image.pixels.dtype.kind == "u"
    # Only a microscopist has a measured PSF with depth, whatever program saved the stack.
    has_depth = psf and psf.weights.ndim == 3 and psf.family != "gaussian" and is_grey_counts
    is_optical = has_depth or (psf and psf.family in (*MICROSCOPES, "beads"))
    deepest = 65535 if observation.channels == 3 or observation.is_raw else 255
    is_film = observation.axes in ("", "T") or (observation.axes in "IQ" and not is_grey_counts)
    is_camera = is_film and not pixel and image.full in (255, deepest)
    evidence = [
        (is_optical, Kind("microscope", "its PSF")),
        (observation.optics, Kind("microscope", "its file")),
        (0 < pixel <= _COARSEST_PIXEL, Kind("microscope", "its pixel size")),
        (signs.stars, Kind("sky", "its stars")),
        (signs.globe, Kind("planet", "a globe on a dark sky")),
        (observation.is_from_telescope, Kind("sky", "its file")),
        (is_camera and signs.print, Kind("document", "its print")),
        (is_camera, Kind("photo", "how it is stored")),
        (is_grey_counts and signs.glow, Kind("microscope", "photons on a dark ground")),
    ]
    return next((kind for is_shown, kind in evidence if is_shown), Kind("data", "how it is stored"))
