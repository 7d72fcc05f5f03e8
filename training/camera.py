"""Shots with one main PSF that is known, for the judge and the finish; `layers` has the others.

A scene is a crop of a sharp photo, by day or darkened with lamps, or a page of print. Its light is
shaken or defocused, and then meets the `sensor`. Things before it may have blurs of their own.
"""

import functools
import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import layers
import numpy as np
import torch
from movement import any_path
from PIL import Image
from scipy import signal
from sensor import Sensor, softened
from views import between, pick, view, with_stripes

from istadeblur import psf
from istadeblur.estimate import support
from istadeblur.estimate.frame import Frame
from istadeblur.imaging.blur import MIRROR
from istadeblur.imaging.field import Field
from istadeblur.imaging.units import SURELY_CLIPPED, srgb_to_light

SCENES = {"day": 0.54, "night": 0.27, "print": 0.15, "sky": 0.04}
BLURS = {
    "shake": 0.44,
    "motion": 0.06,
    "disk": 0.14,
    "gaussian": 0.14,
    "none": 0.12,
    "subject": 0.1,
}
IN_LIGHT, AT_NIGHT, OF_GAUSSIANS = 0.68, 0.85, 0.35  # shares that mix light, not stored values
STRIPED = 0.12  # of the scenes by day
# A thing is nearer or further; moves on its own; does both; is out of focus; or keeps pace.
THINGS = {"scaled": 0.35, "own": 0.3, "streaked": 0.17, "soft": 0.1, "sharp": 0.08}
WITH_THINGS = 0.3  # of the blurred shots


@dataclass(frozen=True)
class Shot:
    stored: np.ndarray  # (Y, X, 3) of uint8
    truth: np.ndarray  # the same scene without blur or noise, in 0..1
    psf: np.ndarray  # in the middle of the frame
    scene: str
    blur: str
    psf_at: Callable[[float, float], np.ndarray]
    is_linear: bool  # light was mixed, as in a camera; not stored values, as in many test sets
    is_layered: bool  # the PSF does not fit some part

    def frame(self, is_photo: bool = True) -> Frame:
        """As the search is given it."""
        planes = np.moveaxis(self.stored, -1, 0) / np.float32(255)
        to_light = srgb_to_light if is_photo else None
        return Frame(planes.shape[1:], lambda *at: planes[:, *at], SURELY_CLIPPED, to_light)


def shoot(path: Path, rng: np.random.Generator, side: int = 384, **fixed: object) -> Shot:
    """`fixed` may give `scene`, `blur`, `length`, `psf_at`, `zoom`, `is_linear` and `things`."""
    scene, blur = fixed.get("scene", pick(SCENES, rng)), fixed.get("blur", pick(BLURS, rng))
    in_light = OF_GAUSSIANS if blur == "gaussian" else AT_NIGHT if scene == "night" else IN_LIGHT
    is_linear = fixed.get("is_linear", rng.random() < in_light)
    is_vast = blur == "shake" and rng.random() < 0.07  # as in a crop of a large photo
    lengths = (side / 5, side / 2.5) if is_vast else (max(side / 60, 4.5), side / 6)
    length = fixed.get("length", between(*lengths, rng))
    psf_at = fixed.get("psf_at") or any_blur(blur, length, rng)
    margin = max(psf_at(1, 1).shape + psf_at(-1, -1).shape) // 2 + 4
    whole = side + 2 * margin
    zoom = fixed.get("zoom", between(0.5, 1.1, rng) if length < side / 5 else between(1, 2, rng))
    sharp = view(scene, path, whole, zoom, rng)
    is_striped = scene == "day" and rng.random() < STRIPED
    light = srgb_to_light(with_stripes(sharp, rng) if is_striped else sharp)
    if scene == "night":
        light = _by_night(light, rng)
    elif is_linear:
        light = light * between(0.6, 1.1 if scene == "print" else 1.6, rng)
    photons = between(*((150, 8000) if scene == "night" else (800, 40000)), rng)
    photons = photons if is_linear else between(300, 1e6, rng)
    sensor = Sensor.any(rng, is_linear, photons, finished=0.8 if is_linear else 0.4)
    mixable = sensor.mixable(torch.as_tensor(np.float32(light)).permute(2, 0, 1))
    seen = _smeared(mixable, psf_at)
    has_things = blur not in ("none", "subject") and rng.random() < fixed.get("things", WITH_THINGS)
    if blur == "subject":  # before a soft background it is meant, so its true PSF is a point
        is_oval = rng.random() < 0.6
        cover = _oval(whole, rng) if is_oval else layers.outline(mixable, rng, is_mover=False)
        seen = seen.lerp(mixable, cover)
    elif has_things:
        for _ in range(rng.integers(1, 4)):
            seen, mixable = _with_thing(seen, mixable, psf_at(0, 0), rng)
    inside = np.s_[:, margin:-margin, margin:-margin]
    stored, truth = (
        each.permute(1, 2, 0).contiguous().numpy()
        for each in (sensor.stored(seen[inside], rng), sensor.ideal(mixable[inside]))
    )
    weights = np.ones((1, 1)) if blur in ("none", "subject") else psf_at(0, 0)
    is_layered = has_things or blur == "subject"
    return Shot(stored, truth, weights, scene, blur, psf_at, bool(is_linear), is_layered)


def _with_thing(seen, sharp, main: np.ndarray, rng: np.random.Generator):
    """Both pictures, with something before them that the `main` PSF does not fit."""
    length, side = support.length(main), sharp.shape[-1]
    own = {
        "scaled": lambda: support.zoomed(main, rng.choice([between(0.2, 0.8, rng), 1.5])),
        "own": lambda: psf.traced(psf.hand_path(length * between(0.5, 1.6, rng), rng)),
        "streaked": lambda: signal.convolve(
            main, psf.motion(length * between(0.3, 1.2, rng), rng.uniform(0, 180)).weights
        ),
        "soft": lambda: signal.convolve(main, psf.disk(1 + length * rng.uniform(0.1, 0.3)).weights),
        "sharp": lambda: np.ones((1, 1)),
    }[pick(THINGS, rng)]()
    own = support.centred(support.heaviest_window(own.clip(0), side // 2 | 1))
    light = sharp.flip(int(rng.integers(1, 3))) if rng.random() < 0.75 else sharp
    light = layers.dressed(light, rng) if rng.random() < 0.6 else light
    cover = layers.outline(light, rng, is_mover=True)
    spread = _smeared(torch.cat([light * cover, cover[None]]), lambda y, x: own)
    return seen * (1 - spread[3]) + spread[:3], sharp.lerp(light, cover)


def _oval(side: int, rng: np.random.Generator) -> torch.Tensor:
    y, x = (np.indices((side, side)) / side - rng.uniform(0.35, 0.65, (2, 1, 1))) / rng.uniform(
        0.11, 0.36, (2, 1, 1)
    )
    return torch.as_tensor(np.float32(20 * (1 - np.hypot(y, x)))).clamp(0, 1)


def _by_night(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Deep shadows, highlights far past white, lamps, lit windows and signs."""
    grey = light.mean(2, keepdims=True)
    bright = (grey / np.quantile(grey, rng.uniform(0.97, 0.999))).clip(0, 1.5)
    night = light * between(0.05, 0.5, rng) * (1 + between(0.1, 20, rng) * bright**8)
    for _ in range(round(between(2, 40, rng))):
        sizes = np.array([between(0.6, 3.5, rng)] * 2)
        is_window = rng.random() < 0.2
        sizes = rng.uniform(2, 9, 2) if is_window else sizes
        y, x = np.abs(np.indices((25, 25)) - rng.uniform(11, 13, (2, 1, 1))) / sizes[:, None, None]
        shape = np.maximum(y, x) < 1 if is_window else np.exp(-(y**2 + x**2) / 2)
        peak = between(0.5, 6, rng) if is_window else between(8, 800, rng) / sizes.prod() / 3
        top, left = (rng.integers(n - 25) for n in light.shape[:2])
        colour = np.array([1, rng.uniform(0.4, 1), rng.uniform(0.1, 1)])
        night[top : top + 25, left : left + 25] += peak * shape[..., None] * colour
    night = night + _far_lights(len(night), rng) if rng.random() < 0.55 else night
    return night + _lit_sign(len(night), rng) if rng.random() < 0.4 else night


def _far_lights(side: int, rng: np.random.Generator) -> np.ndarray:
    """Points, alone or in strings. Their trails are so thin that they pass for sharp lines."""
    lights, usual = np.zeros((3, side, side), np.float32), between(1, 60, rng)
    for _ in range(round(between(3, 60, rng))):
        count = round(between(2, 30, rng)) if rng.random() < 0.25 else 1
        along = np.outer(np.arange(count), rng.normal(0, between(1, 15, rng), 2))
        places = np.rint(rng.uniform(0, side, 2) + along).astype(int) % side
        colour = rng.uniform(0.1, 1, 3) if rng.random() < 0.3 else [1, 0.75, rng.uniform(0.1, 0.8)]
        lights[:, *places.T] += usual * rng.lognormal(0, 0.8) * np.c_[colour]
    glow = softened(torch.as_tensor(lights), rng.uniform(0.5, 1))
    return glow.clamp(min=0).permute(1, 2, 0).numpy()


def _lit_sign(side: int, rng: np.random.Generator) -> np.ndarray:
    """It clips all over, and the lens spreads a glow around it."""
    y, x = np.indices((side, side)) / side - rng.uniform(0.2, 0.8, (2, 1, 1))
    place = (x + 1j * y) * np.exp(1j * rng.normal(0, 0.4))
    across, down = between(0.04, 0.35, rng), between(0.02, 0.15, rng)
    sign = torch.as_tensor(np.float32((abs(place.real) < across) & (abs(place.imag) < down)))
    sign = softened(sign, 0.6) + between(0.003, 0.05, rng) * softened(sign, between(3, 20, rng))
    return between(1.5, 30, rng) * sign.clamp(min=0).numpy()[..., None] * rng.uniform(0.7, 1, 3)


def any_blur(kind: str, length: float, rng: np.random.Generator):
    """A function from a place in the frame, as -1..1 on each axis, to its PSF."""
    lens = psf.gaussian((rng.uniform(0.3, 1.0 if rng.random() < 0.7 else 1.6),)).weights
    if kind == "shake":
        path = any_path(length, rng)
        roll = np.linspace(-1, 1, len(path))[:, None] * rng.normal(0, 0.04 * length)
        roll *= rng.choice([0, 1, 5], p=[0.35, 0.4, 0.25])
        return functools.cache(
            lambda y, x: signal.convolve(psf.traced(path + roll * [x, -y]), lens)
        )
    if kind == "subject" and rng.random() < 0.2:  # the camera followed it
        kind = "motion"
    if kind in ("disk", "subject"):
        radius = max(length / 4, 1.5)
        weights = (
            layers.Lens.any(rng).psf(radius) if rng.random() < 0.6 else psf.disk(radius).weights
        )
    elif kind == "motion":
        weights = psf.motion(length, rng.uniform(0, 180)).weights
    elif kind == "gaussian":
        sigmas = between(0.9, 4.5, rng) * np.array(
            [1, rng.uniform(0.5, 1) if rng.random() < 0.2 else 1]
        )
        weights = psf.gaussian(
            tuple(sigmas), int(rng.choice([5, 7, 9, 13])) if rng.random() < 0.25 else None
        ).weights
    else:
        weights = psf.gaussian((rng.uniform(0.1, 0.8),)).weights  # as soft as any lens
    return lambda y, x: weights / weights.sum()


def through_field(sharp: np.ndarray, psf_at, cells: tuple[int, int] = (8, 12)) -> np.ndarray:
    """`psf_at` takes a place in half diagonals from the centre."""
    field = Field.sampling(psf_at, sharp.shape[:2], cells, "")
    return np.moveaxis(field.apply(np.moveaxis(np.float32(sharp), -1, 0), MIRROR, (0, 0)), 0, -1)


def saved(shown: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With noise, in 8 bits, and perhaps as a JPEG."""
    shown = shown + between(0.002, 0.012, rng) * rng.standard_normal(shown.shape, np.float32)
    stored, file = np.rint(shown.clip(0, 1) * 255).astype(np.uint8), io.BytesIO()
    if rng.random() < 0.5:
        return stored
    Image.fromarray(stored.squeeze()).save(file, "JPEG", quality=int(rng.integers(85, 98)))
    return np.asarray(Image.open(file)).reshape(stored.shape)


def _smeared(light: torch.Tensor, psf_at) -> torch.Tensor:
    """Each quarter of the frame has its own PSF, and they fade into each other."""
    spectrum, side = torch.fft.rfft2(light), light.shape[-1]

    def through(weights: np.ndarray) -> torch.Tensor:
        return torch.fft.irfft2(spectrum * layers.transfer(weights, side), (side, side))

    if np.array_equal(psf_at(0, 0), psf_at(1, 1)):
        return through(psf_at(0, 0))
    ramp = torch.linspace(-1, 1, side).clamp(-0.5, 0.5)
    return sum(
        torch.outer(0.5 + y * ramp, 0.5 + x * ramp) * through(psf_at(y / 2, x / 2))
        for y in (-1, 1)
        for x in (-1, 1)
    )
