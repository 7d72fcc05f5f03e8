"""A Bayer mosaic is restored as four planes of half its size, one for each site of its pattern.

Nothing is interpolated, so each colour keeps its light, and noise and hot pixels stay as the
sensor gave them. The planes share a plan, as a colour picture's channels do.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from istadeblur.arrays import Array, Pixels
from istadeblur.budget import MEBIBYTE
from istadeblur.errors import InputError
from istadeblur.estimate.given import GivenBlur, given_blur
from istadeblur.estimate.optics import stated_blur
from istadeblur.imaging.blur import Blur
from istadeblur.observe.observation import Layer, Observation
from istadeblur.render.plan import Plan
from istadeblur.settings.request import Request
from istadeblur.specs import PsfSpec

_SITES = [(0, 0), (0, 1), (1, 0), (1, 1)]
_LENGTHS = {"gaussian": 2, "disk": 1, "motion": 1, "moffat": 1}  # how many of its numbers are


@dataclass(frozen=True)
class Mosaic:
    """Leads back from the four planes to the sensor's pixels, in which the user counts."""

    size: tuple[int, ...]
    given: list[Blur]  # none if the blur is to be found

    def joined(self, planes: Pixels) -> Array:
        *others, _, height, width, _ = planes.shape
        whole = np.empty((*others, 2 * height, 2 * width, 1), planes.dtype)
        for site, (y, x) in enumerate(_SITES):
            whole[..., y::2, x::2, :] = planes[..., site, :, :, :]
        return whole[..., : self.size[0], : self.size[1], :]

    def blurs(self, plans: list[Plan]) -> list[Blur]:
        return self.given or [plan.blur.zoomed(2) for plan in plans]

    def named(self, plan: Plan) -> Plan:
        """With a found PSF's width stated in the sensor's pixels."""
        psf, (_, _, listed) = plan.blur.psf, plan.blur.psf.spec.partition(":")
        words = psf.description
        if plan.reasons.is_blind and psf.family in _LENGTHS:
            numbers = [float(each) for each in listed.partition(":")[0].split(",")]
            count = _LENGTHS[psf.family]
            spec = PsfSpec(psf.family, (*(2 * n for n in numbers[:count]), *numbers[count:]))
            wide = given_blur(spec, 1, MEBIBYTE)
            assert wide
            psf = replace(psf, spec=wide.blurs[0].psf.spec)
            words = wide.blurs[0].psf.description
        psf = replace(psf, description=f"{words}, on each colour of the Bayer mosaic")
        return replace(plan, blur=replace(plan.blur, psf=psf))


def split(
    observation: Observation, request: Request, stated: GivenBlur | None
) -> tuple[Observation, GivenBlur | None, Mosaic]:
    """With a last plane axis of the four sites; and the blur that those planes show."""
    *planes, height, width, _ = observation.image.pixels.shape
    stated = stated or stated_blur(observation, request)[0]
    given = stated.on(observation) if stated else []
    if request.factor > 1 or not all(blur.is_convolution for blur in given):
        raise InputError(
            "A Bayer mosaic cannot be enlarged or take a blur of your own class; "
            "demosaic (debayer) it first."
        )
    if given:
        stated = GivenBlur(tuple(blur.zoomed(0.5) for blur in given))

    def sites(pixels: Pixels) -> Array:
        whole = pixels[...]
        parts = [whole[..., _of_site(y, height)[:, None], _of_site(x, width), :] for y, x in _SITES]
        stacked = np.ma.stack(parts, -4) if np.ma.is_masked(whole) else np.stack(parts, -4)
        if planes and whole.ndim == 3:  # one mask for every frame
            return np.broadcast_to(stacked, (*planes, *stacked.shape))
        return stacked

    def layer(old: Layer | None) -> Layer | None:
        return old and Layer(sites(old.pixels), old.full)

    def region(marked: Any) -> Any:
        if isinstance(marked, tuple):
            return marked[0] // 2, marked[1] // 2, *(-(-side // 2) for side in marked[2:])
        return marked[::2, ::2]

    halved = replace(
        observation,
        image=Layer(sites(observation.image.pixels), observation.image.full),
        axes=observation.axes + "M",
        alpha=None
        if observation.alpha is None
        else sites(observation.alpha[...][..., None])[..., 0],
        mask=layer(observation.mask),
        start=layer(observation.start),
        reference=layer(observation.reference),
        voxel_size=observation.voxel_size and _doubled(observation.voxel_size),
        corner=(observation.corner[0] // 2, observation.corner[1] // 2),
        uncut=observation.uncut and (-(-observation.uncut[0] // 2), -(-observation.uncut[1] // 2)),
        regions=tuple(map(region, observation.regions)),
    )
    return halved, stated if given else None, Mosaic((height, width), given)


def _of_site(site: int, length: int) -> Array:
    """Its rows or columns. Where an odd length leaves it one short, the last is taken twice."""
    places = np.arange(site, length + length % 2, 2)
    return np.where(places < length, places, max(length - 2, 0))


def _doubled(voxel: tuple[float, float, float]) -> tuple[float, float, float]:
    return voxel[0], 2 * voxel[1], 2 * voxel[2]
