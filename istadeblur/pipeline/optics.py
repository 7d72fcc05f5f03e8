"""`--psf widefield` and `confocal`: from the flags and the file to a Blur for each channel."""

from dataclasses import dataclass, field

import numpy as np

from istadeblur.errors import InputError
from istadeblur.files.picture import Optics
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.objective import Objective
from istadeblur.pipeline.given_blur import GivenBlur
from istadeblur.pipeline.scene import Scene
from istadeblur.psf import Psf
from istadeblur.settings import Blurring, Request
from istadeblur.specs import MICROSCOPES, PsfSpec

_PINHOLE = 1.0  # Airy units, as nearly every confocal is set
_FINEST = 1 / 200  # of the distance to the first zero; a smaller voxel has the wrong unit
_WAVELENGTHS = 200, 2000  # nm; some programs write another unit, or a stand-in


@dataclass(frozen=True)
class OpticalBlur(GivenBlur):
    """It has no `blurs` until it meets a picture."""

    flags: Blurring = field(default_factory=Blurring)
    kind: str | None = None  # None: as the file says
    factor: int = 1

    def missing(self, scene: Scene) -> list[str]:
        """The flags for what neither they nor the file give."""
        stated, voxel = scene.optics or Optics(), scene.voxel[scene.depth_axis is None :]
        known = {
            "--na": self.flags.na or stated.aperture,
            "--wavelength": any(self._wavelengths(scene)),
            "--immersion": self.flags.immersion or stated.immersion,
            "--voxel-size": all(voxel),
        }
        return [flag for flag, value in known.items() if not value]

    def on(self, scene: Scene) -> list[Blur]:
        flags, stated = self.flags, scene.optics or Optics()
        if missing := self.missing(scene):
            raise InputError(f"The file does not state all its optics; give {_listed(missing)}.")
        aperture, index = flags.na or stated.aperture or 0, flags.immersion or stated.immersion or 0
        if aperture >= index:
            raise InputError(
                f"An NA of {aperture:g} needs a higher index than {index:g}; "
                "correct --na or --immersion."
            )
        kind = self.kind or ("confocal" if flags.pinhole else stated.kind)
        guess = "The file does not say if it is confocal; if it is, give --psf confocal."
        doubts = (guess,) * (kind not in MICROSCOPES)
        pinhole = (flags.pinhole or _PINHOLE) if kind == "confocal" else None
        mounting = flags.sample_index or index, flags.sample_depth or 0.0, pinhole
        return [
            Blur(
                self._psf(Objective(aperture, nm / 1000, index, *mounting), scene, doubts),
                self.factor,
            )
            if nm
            else Blur(_no_psf(scene), self.factor)
            for nm in self._wavelengths(scene)
        ]

    def _wavelengths(self, scene: Scene) -> list[float | None]:
        count, given = len(scene.groups(volume=False)), self.flags.wavelength
        if given and len(given) not in (1, count):
            raise InputError(
                f"--wavelength has {len(given)} values, and this picture {count} "
                f"channel{'s' * (count > 1)}; give one for each, or name its axes with --axes."
            )
        if given:
            return [*given * (count // len(given))]
        stated = (scene.optics or Optics()).wavelengths
        if len(stated) != count:
            return [None] * count
        return [nm if nm and _WAVELENGTHS[0] <= nm <= _WAVELENGTHS[1] else None for nm in stated]

    def _psf(self, lens: Objective, scene: Scene, doubts: tuple[str, ...]) -> Psf:
        (dz, dy, dx), (deep, wide), axis = scene.voxel, lens.first_zeros, scene.depth_axis
        if min(dy, dx) < _FINEST * wide:
            raise InputError(f"A pixel of {dx:g} µm is too small to be true; give --voxel-size.")
        planes = 1 if axis is None else scene.image.pixels.shape[axis]
        weights = lens.weights((dz, dy / self.factor, dx / self.factor), planes)
        # Past these spacings the peak of the PSF falls on one sample, and there is none to sharpen.
        if max(dy, dx) > wide:
            doubts += (
                f"Pixels of {max(dy, dx):.3g} µm are too coarse for this objective, so little will "
                f"be sharpened; {wide / 2.44:.2g} µm would record all that it resolves.",
            )
        if planes > 1 and dz > deep:
            doubts += (
                f"Planes {dz:.3g} µm apart are too coarse to sharpen in depth, and only some haze "
                f"is removed; {deep / 2:.2g} µm would record all that the objective resolves.",
            )
        kind = "confocal" if lens.pinhole else "widefield"
        words = f"{kind} PSF, NA {lens.aperture:g}, {1000 * lens.wavelength:g} nm"
        return Psf(weights[0] if axis is None else weights, kind, words, doubts)


def _no_psf(scene: Scene) -> Psf:
    """For a channel that emits no light, such as a transmitted one."""
    doubt = "The file states no wavelength, so it is left as it is; --wavelength gives one."
    return Psf(np.ones((1,) * (2 if scene.depth_axis is None else 3)), "none", "no PSF", (doubt,))


def _listed(words: list[str]) -> str:
    return " and ".join(", ".join(words).rsplit(", ", 1))


def optical_blur(asked: object, flags: Blurring, factor: int) -> OpticalBlur | None:
    """If the flags ask for one."""
    family = asked.family if isinstance(asked, PsfSpec) else ""
    if family in MICROSCOPES or (family == "auto" and flags.of_lens()):
        return OpticalBlur(
            (), flags=flags, kind=None if family == "auto" else family, factor=factor
        )
    return None


def stated_blur(scene: Scene, request: Request) -> tuple[OpticalBlur | None, tuple[str, ...]]:
    """What `--psf auto` makes of a microscope's stack: its optics, or a word on what they lack."""
    optics, is_stack = scene.optics, "Z" in scene.axes and scene.channels == 1
    if not optics or not is_stack or optics.kind == "other" or request.psf.family != "auto":
        return None, ()
    blur = OpticalBlur((), flags=request.blur, factor=request.factor)
    if missing := blur.missing(scene):
        return None, (
            f"Each plane is restored alone, which leaves the haze; give {_listed(missing)} for a "
            "PSF from the optics, or --psf beads:FILE.",
        )
    return blur, ()
