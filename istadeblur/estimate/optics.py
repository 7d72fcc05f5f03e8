"""`--psf widefield` and `confocal`: from the flags and the file to a Blur for each channel."""

from dataclasses import dataclass, field, replace

import numpy as np

from istadeblur.errors import InputError
from istadeblur.estimate.given import GivenBlur
from istadeblur.files.picture import ChannelOptics, Mode, Optics
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.haze import Widefield
from istadeblur.imaging.objective import Objective
from istadeblur.observe.observation import Observation
from istadeblur.psf import Psf
from istadeblur.settings import Blurring
from istadeblur.settings.group import flag_of
from istadeblur.settings.request import Request
from istadeblur.specs import MICROSCOPES, PsfSpec

_PINHOLE = 1.0  # Airy units, as nearly every confocal is set
_FINEST = 1 / 200  # of the distance to the first zero; a smaller voxel has the wrong unit
_WAVELENGTHS = 200, 2000  # nm; some programs write another unit, or a stand-in
_NO_MODE = "The file does not say if it is confocal; if it is, give --psf confocal."
_NO_WAVELENGTH = "The file states no wavelength, so it is left as it is; --wavelength gives one."
_NO_MODEL = "It is neither widefield nor confocal, so it is left as it is; give --psf beads:FILE."
_NO_FLUORESCENCE = "It is not fluorescence, so it is left as it is; --channels restores it anyway."


@dataclass(frozen=True)
class OpticalBlur(GivenBlur):
    """It has no `blurs` until it meets a picture."""

    flags: Blurring = field(default_factory=Blurring)
    kind: Mode | None = None  # None: as the file says
    factor: int = 1

    def missing(self, observation: Observation) -> list[str]:
        """The flags for what neither they nor the file give."""
        stated, voxel = (
            observation.optics or Optics(),
            observation.voxel[observation.depth_axis is None :],
        )
        known = {
            "--na": self.flags.na or stated.aperture,
            "--wavelength": any(each.emission for each in self._channels(observation)),
            "--immersion": self.flags.immersion or stated.immersion,
            "--voxel-size": all(voxel),
        }
        return [flag for flag, value in known.items() if not value]

    def on(self, observation: Observation) -> list[Blur]:
        flags, stated = self.flags, observation.optics or Optics()
        if missing := self.missing(observation):
            raise InputError(f"The file does not state all its optics; give {_listed(missing)}.")
        aperture, index = flags.na or stated.aperture or 0, flags.immersion or stated.immersion or 0
        if aperture >= index:
            raise InputError(
                f"An NA of {aperture:g} needs a higher index than {index:g}; "
                "correct --na or --immersion."
            )
        mounting = flags.sample_index or index, flags.sample_depth or 0.0
        blurs = list[Blur]()
        for mode, emission, excitation, pinhole in self._channels(observation):
            if not emission:
                psf = _no_psf(observation.depth_axis is not None, "no PSF", _NO_WAVELENGTH)
            elif mode == "other" and not flags.of_lens():
                psf = _no_psf(observation.depth_axis is not None, "no PSF", _NO_MODEL)
            else:
                lens = Objective(aperture, emission / 1000, index, *mounting)
                if mode == "confocal":
                    laser = excitation and excitation / 1000
                    lens = replace(lens, pinhole=pinhole or _PINHOLE, excitation=laser)
                psf = self._psf(lens, observation, () if mode in MICROSCOPES else (_NO_MODE,))
                if not lens.pinhole:
                    blurs.append(Widefield(psf, self.factor, lens=lens, voxel=observation.voxel))
                    continue
            blurs.append(Blur(psf, self.factor))
        return blurs

    def _channels(self, observation: Observation) -> list[ChannelOptics]:
        """What the file states, with the flags over it."""
        flags, stated, channels = self.flags, stated_channels(observation), []
        implies_confocal = (flags.pinhole or flags.excitation) and not any(
            each.mode == "confocal" for each in stated
        )
        emissions, lasers = (self._each(name, len(stated)) for name in ("wavelength", "excitation"))
        for own, given, laser in zip(stated, emissions, lasers, strict=True):
            emission = given or _plausible(own.emission, _WAVELENGTHS[1])
            if laser and emission and laser > emission:
                raise InputError(
                    f"A laser of {laser:g} nm cannot excite light of {emission:g} nm with one "
                    "photon; correct --excitation, or give --psf beads:FILE."
                )
            mode = self.kind or ("confocal" if implies_confocal else own.mode)
            excitation = laser or _plausible(own.excitation, emission or 0)
            channels.append(ChannelOptics(mode, emission, excitation, flags.pinhole or own.pinhole))
        return channels

    def _each(self, name: str, count: int) -> list[float | None]:
        given = getattr(self.flags, name) or (None,)
        if len(given) not in (1, count):
            raise InputError(
                f"{flag_of(name)} has {len(given)} values, and this picture {_channels(count)}; "
                "give one for each, or name its axes with --axes."
            )
        return [*given * (count // len(given))]

    def _psf(self, lens: Objective, observation: Observation, doubts: tuple[str, ...]) -> Psf:
        (dz, dy, dx), (deep, wide), axis = (
            observation.voxel,
            lens.first_zeros,
            observation.depth_axis,
        )
        if min(dy, dx) < _FINEST * wide:
            raise InputError(f"A pixel of {dx:g} µm is too small to be true; give --voxel-size.")
        planes = 1 if axis is None else observation.image.pixels.shape[axis]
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
        if lens.pinhole:
            words += f", pinhole {lens.pinhole:.3g} AU"
        return Psf(weights[0] if axis is None else weights, kind, words, doubts)


def stated_channels(observation: Observation) -> list[ChannelOptics]:
    """One for each of the picture's. A channel with no mode has the one that the others share."""
    count, stated = len(observation.groups(volume=False)), (observation.optics or Optics()).channels
    modes = {each.mode for each in stated if each.mode not in (None, "transmitted")}
    shared = modes.pop() if len(modes) == 1 else None
    if len(stated) != count:
        return [ChannelOptics(shared)] * count
    return [each._replace(mode=each.mode or shared) for each in stated]


def copied_channels(observation: Observation, request: Request, volume: bool) -> dict[int, Blur]:
    """The channels that are not to be deblurred, each with a blur of one voxel that says why."""
    modes, asked = [each.mode for each in stated_channels(observation)], request.region.channels
    if asked and max(asked) >= len(modes):
        raise InputError(
            f"--channels names {max(asked)}, and this picture has {_channels(len(modes))}, "
            "counted from 0; name a stack's axes with --axes."
        )
    if asked:
        copied = [n for n in range(len(modes)) if n not in asked]
        psf = _no_psf(volume, "not in --channels")
    else:
        copied = [n for n, mode in enumerate(modes) if mode == "transmitted"]
        family, is_all = getattr(request.psf, "family", ""), len(copied) == len(modes)
        # A PSF that is spelt out is meant for them if there is nothing else, or the run is pinned.
        is_meant = family not in ("auto", *MICROSCOPES) and (is_all or request.is_pinned)
        if family == "none" or is_meant:
            return {}
        psf = _no_psf(volume, "not fluorescence", _NO_FLUORESCENCE if is_all else "")
    return dict.fromkeys(copied, Blur(psf, request.factor))


def _no_psf(volume: bool, words: str, doubt: str = "") -> Psf:
    return Psf(np.ones((1, 1, 1) if volume else (1, 1)), "none", words, (doubt,) if doubt else ())


def _plausible(nanometres: float | None, longest: float) -> float | None:
    return nanometres if nanometres and _WAVELENGTHS[0] <= nanometres <= longest else None


def _channels(count: int) -> str:
    return "1 channel" if count == 1 else f"{count} channels"


def _listed(words: list[str]) -> str:
    return " and ".join(", ".join(words).rsplit(", ", 1))


def optical_blur(asked: object, flags: Blurring, factor: int) -> OpticalBlur | None:
    """If the flags ask for one."""
    family = asked.family if isinstance(asked, PsfSpec) else ""
    if family in MICROSCOPES or (family == "auto" and flags.of_lens()):
        kinds: dict[str, Mode] = {"widefield": "widefield", "confocal": "confocal"}
        return OpticalBlur((), flags=flags, kind=kinds.get(family), factor=factor)
    return None


def stated_blur(
    observation: Observation, request: Request
) -> tuple[OpticalBlur | None, tuple[str, ...]]:
    """What `--psf auto` makes of a microscope's stack: its optics, or a word on why not."""
    if program := observation.restored_by:
        return None, (
            f"It is already deconvolved by {program}, so it is left as it is; give --psf to "
            "restore it again.",
        )
    optics, is_stack = observation.optics, "Z" in observation.axes and observation.channels == 1
    if not optics or not is_stack or request.psf.family != "auto":
        return None, ()
    if all(each.mode in ("other", "transmitted") for each in stated_channels(observation)):
        return None, ()
    blur = OpticalBlur((), flags=request.blur, factor=request.factor)
    if missing := blur.missing(observation):
        return None, (
            f"Each plane is restored alone, which leaves the haze; give {_listed(missing)} for a "
            "PSF from the optics, or --psf beads:FILE.",
        )
    return blur, ()
