"""Shots of scenes in layers, each with its own depth and movement.

A scene's ends are joined, so that no margin is simulated only to be cut off.
"""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import photos
import torch
import views
from sensor import Sensor, softened, to_light
from torch.nn import functional
from views import between, pick

from istadeblur import psf

# Nothing is in focus; some layers are; all are; things move; the camera moves.
STILL = {"missed": 0.5, "shallow": 0.42, "sharp": 0.08}
MOVING = {"moved": 0.5, "shaken": 0.5}
VIEWS = {"day": 0.78, "print": 0.08, "sky": 0.14}
DRAWN = 80  # pages and heaps of shapes are slow to draw, so only so many of each are


@dataclass(frozen=True)
class Layered:
    stored: torch.Tensor  # (3, Y, X) in 0..1
    truth: torch.Tensor  # as this camera would store it, were it sharp
    size: torch.Tensor  # (Y, X): the radius of a disk that spreads light as far as the blur does
    streak: torch.Tensor  # (3, Y, X): the share of that due to movement, and its doubled angle


@dataclass(frozen=True)
class Lens:
    """No lens makes an ideal disk: it has a bright or a dim rim, blades, and a squint."""

    rim: float
    blades: int
    squint: float
    angle: float
    softness: float  # of the rim, in radii
    haze: float  # and in pixels

    @classmethod
    def any(cls, rng: np.random.Generator) -> "Lens":
        return cls(
            rng.uniform(-0.7, 0.8) * (rng.random() < 0.7),
            int(rng.integers(5, 10)) * (rng.random() < 0.2),
            1 + between(0.01, 0.4, rng),
            rng.uniform(0, np.pi),
            between(0.02, 0.2, rng) if rng.random() < 0.78 else between(0.2, 1.0, rng),
            between(0.25, 0.7, rng),
        )

    def psf(self, radius: float) -> np.ndarray:
        if radius == 0:
            return np.ones((1, 1))
        radius /= np.hypot(1, 1.6 * self.softness)
        edge = np.hypot(self.haze, self.softness * radius)
        half = int(1.25 * radius + 3 * edge) + 1
        y, x = np.ogrid[-half : half + 1, -half : half + 1]
        place = (x + 1j * y) * np.exp(1j * self.angle)
        out = np.hypot(place.real * self.squint**0.5, place.imag / self.squint**0.5)
        if self.blades:
            sector = 2 * np.pi / self.blades
            out = out * np.cos((np.angle(place) + 1) % sector - sector / 2) / np.cos(sector / 3.5)
        inside = 1 - np.tanh(1.1 * (out - radius) / edge)
        weights = inside * (1 + self.rim * np.minimum(out / radius, 1) ** 2)
        return weights / weights.sum()


def shoot(paths: list[Path], rng: np.random.Generator, side: int, kind: str) -> Layered:
    is_linear = rng.random() < 0.8
    sensor = Sensor.any(rng, is_linear, between(1500, 1e6, rng), finished=0.45)
    lens, exposure = Lens.any(rng), between(0.35, 1.5, rng)
    usual = between(1.1, 7.5, rng) if rng.random() < 0.93 else between(7, 13, rng)
    count = max(rng.choice([1, 2, 3, 4], p=[0.3, 0.37, 0.23, 0.1]), 2 if kind == "moved" else 1)
    in_focus, shake = rng.integers(count), _movement(rng, is_straight=rng.random() < 0.2)
    has_lamps, is_grey = is_linear and rng.random() < 0.25, rng.random() < 0.1
    for number in range(count):
        # Half the outlines lie within one view, where nothing but the blur gives them away.
        if number == 0 or rng.random() < 0.6:
            light = exposure * to_light(_view(paths, side, rng))
            light = _with_highlights(light, rng) if has_lamps else light
            light = sensor.mixable(light.mean(0).expand(3, -1, -1) if is_grey else light)
        radius, moved = usual * between(0.7, 1.4, rng), np.ones((1, 1))
        if kind == "shallow":
            radius = usual * rng.uniform(0.2, 1.3) * (number != in_focus or count == 1)
        elif kind != "missed":
            radius = between(0.6, 2, rng) * (kind != "sharp" and rng.random() < 0.25)
            moved = shake if kind == "shaken" else moved
            moved = _movement(rng, is_straight=True) if kind == "moved" and number else moved
        # A slanted layer runs through several depths.
        is_slanted = radius > 0 and (number == 0 or count == 2) and rng.random() < 0.75
        steps = [0.6, 0.8, 1, 1.25] if number == 0 and rng.random() < 0.7 else [0.88, 1.12]
        radii = [radius * step for step in steps] if is_slanted else [radius]
        cover = _outline(light, rng, is_small=kind == "moved") if number else torch.ones(side, side)
        spread, marks = _blurred(torch.cat([light * cover, cover[None]]), lens, radii, moved, rng)
        if number == 0:
            truth, seen, maps = light, spread[:3], marks
        else:
            truth, seen = truth.lerp(light, cover), seen * (1 - spread[3]) + spread[:3]
            maps = maps.lerp(marks, torch.maximum(cover, spread[3]).clamp(0, 1))
    stored = sensor.stored(seen, rng) / 255
    truth, clean = (sensor.sharpened(sensor.ideal(each)) for each in (truth, seen))
    # What is sharp keeps its grain: the network is to leave it alone.
    truth = truth + (1.2 - maps[0]).clamp(0.25, 1) * (stored - clean)
    return Layered(stored, truth, maps[0], maps[1:])


def any_kind(rng: np.random.Generator, moving: float) -> str:
    return pick(MOVING if rng.random() < moving else STILL, rng)


def _blurred(layer, lens: Lens, radii: list[float], moved: np.ndarray, rng: np.random.Generator):
    """The layer through its PSFs, which fade into each other; and its size and streak."""
    side = layer.shape[-1]
    if radii == [0] and moved.size == 1:
        return layer, torch.zeros(4, side, side)
    wave = torch.arange(side) * (2 * np.pi / side)
    down, across = [(0, 1), (1, 0), (1, 1), (1, -1)][rng.integers(4)]
    depth = (1 + torch.sin(down * wave[:, None] + across * wave + rng.uniform(0, 7))) / 2
    spectrum, spread, marks = torch.fft.rfft2(layer), 0, 0
    spectrum = spectrum * transfer(moved, side) if moved.size > 1 else spectrum
    for number, radius in enumerate(radii):
        share, weights = (
            (1 - (depth * (len(radii) - 1) - number).abs()).clamp(min=0),
            lens.psf(radius),
        )
        spread = spread + share * torch.fft.irfft2(spectrum * transfer(weights, side))
        (still, _), (moving, direction) = _moments(weights), _moments(moved)
        whole = still + moving
        own = [(2 * whole) ** 0.5, moving / whole, direction.real / whole, direction.imag / whole]
        marks = marks + share * torch.tensor(own, dtype=torch.float32)[:, None, None]
    return spread, marks


def transfer(weights: np.ndarray, side: int) -> torch.Tensor:
    return torch.fft.rfft2(torch.as_tensor(np.float32(psf.wrap(weights, (side, side)))))


def _moments(weights: np.ndarray) -> tuple[float, complex]:
    y, x = (np.arange(n) - n // 2 for n in weights.shape)
    place = x + 1j * y[:, None]
    return float((weights * abs(place) ** 2).sum()), complex((weights * place**2).sum())


def _movement(rng: np.random.Generator, is_straight: bool) -> np.ndarray:
    length = between(4, 36, rng)
    if is_straight:
        return psf.motion(
            length, rng.uniform(0, 180) if rng.random() < 0.5 else rng.normal(0, 8)
        ).weights
    return psf.traced(psf.hand_path(length, rng))


def _outline(light: torch.Tensor, rng: np.random.Generator, is_small: bool) -> torch.Tensor:
    """Where a layer is opaque: blobs or stalks, whose borders partly follow the view's own."""
    side, cells = light.shape[-1], round(between(2.5, 14, rng) * light.shape[-1] / 256)
    shape = (1, 1, cells, max(round(cells * between(0.3, 3, rng)), 2))
    coarse = torch.as_tensor(rng.standard_normal(shape, np.float32))
    field = functional.interpolate(coarse, (side, side), mode="bicubic")[0, 0]
    if rng.random() < 0.6:
        own = softened(light[rng.integers(3)].clamp(0, 1).sqrt(), between(0.8, 4, rng))
        field = field + rng.normal(0, 1.2) * (own - own.mean()) / (own.std() + 0.01)
    field = -field.abs() if rng.random() < 0.15 else field
    share = rng.uniform(0.04, 0.25) if is_small else rng.uniform(0.15, 0.55)
    field = field - field[::8, ::8].quantile(1 - share)
    slope = torch.hypot(*torch.gradient(field)) + 1e-6
    return (0.5 + field / slope / rng.uniform(1, 1.8)).clamp(0, 1)


def _with_highlights(light: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
    """What the photo clipped was far brighter, and glints turn into bokeh."""
    side, grey = light.shape[-1], light.mean(0)
    bright = (grey / (grey[::4, ::4].quantile(rng.uniform(0.95, 0.999)) + 0.01)).clamp(max=1.1)
    light = light * (
        between(0.3, 1, rng) * (1 + between(0.3, 6, rng) * bright.square().square().square())
    )
    for _ in range(int(between(0.5, 16, rng))):
        y, x = (np.indices((9, 9)) - rng.uniform(3.5, 4.5, (2, 1, 1))) / between(0.5, 1.5, rng)
        colour = np.array([1, rng.uniform(0.5, 1), rng.uniform(0.2, 1)])[:, None, None]
        top, left = rng.integers(side - 9, size=2)
        glint = between(1, 30, rng) * colour * np.exp(-(y**2 + x**2) / 2)
        light[:, top : top + 9, left : left + 9] += torch.as_tensor(np.float32(glint))
    return light


def _view(paths: list[Path], side: int, rng: np.random.Generator) -> torch.Tensor:
    """Sharp sRGB values, turned and tinted."""
    scene = pick(VIEWS, rng)
    if scene == "day":
        crops = [photos.quick_crop(paths[n], side, rng) for n in rng.integers(len(paths), size=4)]
        pixels = max(crops, key=_crispness)
    else:
        pixels = _drawn(scene, side, int(rng.integers(DRAWN)))
    pixels = np.rot90(pixels, rng.integers(4))[:, :: rng.choice([-1, 1])].transpose(2, 0, 1)
    pixels = pixels[rng.permutation(3) if rng.random() < 0.3 else np.arange(3)]
    view = torch.as_tensor(np.ascontiguousarray(pixels)) / 255
    veil = rng.uniform(0, 0.6) * (rng.random() < 0.25)
    tint = np.float32(rng.uniform(0.1, 0.9) + rng.normal(0, 0.05, (3, 1, 1)))
    return view.lerp(torch.as_tensor(tint), veil).clamp(0, 1)


def _crispness(crop: np.ndarray) -> float:
    """A photo's own soft background must not pass for the truth, and a flat one teaches little."""
    lines = np.float32(crop[4::16, :, 1])
    fine, wide = (np.square(lines[:, n:] - lines[:, :-n]).reshape(len(lines), -1) for n in (1, 4))
    return float(np.mean(np.minimum(fine.mean(1) / (wide.mean(1) + 100), 0.2)))


@functools.cache
def _drawn(scene: str, side: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    view = views.page(side, rng) if scene == "print" else views.sky(side, rng, least=30)
    return np.uint8(np.rint(255 * view))
