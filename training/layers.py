"""Shots of scenes in layers, each with its own depth and movement.

A scene's ends are joined, so that no margin is simulated only to be cut off.
"""

import functools
import itertools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import photos
import torch
import views
from scipy import signal
from sensor import Sensor, softened, to_light
from torch.nn import functional
from views import between, pick

from istadeblur import psf

# Nothing is in focus; some layers are; all are; things move; the camera moves.
STILL = {"missed": 0.5, "shallow": 0.42, "sharp": 0.08}
MOVING = {"moved": 0.72, "shaken": 0.28}
VIEWS = {"day": 0.78, "print": 0.08, "sky": 0.14}
DRAWN = 80  # pages and heaps of shapes are slow to draw, so only so many of each are


@dataclass(frozen=True)
class Layered:
    stored: torch.Tensor  # (3, Y, X) in 0..1
    truth: torch.Tensor  # as this camera would store it, were it sharp
    size: torch.Tensor  # (Y, X): the radius of a disk that spreads light as far as the blur does
    streak: torch.Tensor  # (Y, X): the share of that spread which is due to movement


@dataclass(frozen=True)
class Lens:
    """No lens makes an ideal disk: it has a bright or a dim rim, blades, a squint and coma."""

    rim: float
    blades: int
    squint: float
    angle: float
    softness: float  # of the rim, in radii
    haze: float  # and in pixels
    coma: complex  # towards the brighter side
    fringe: float  # red's radius is larger by this share, and blue's smaller

    @classmethod
    def any(cls, rng: np.random.Generator) -> "Lens":
        return cls(
            rng.uniform(-0.7, 0.8) * (rng.random() < 0.7),
            int(rng.integers(5, 10)) * (rng.random() < 0.2),
            1 + between(0.01, 0.4, rng),
            rng.uniform(0, np.pi),
            between(0.02, 0.2, rng) if rng.random() < 0.78 else between(0.2, 1.0, rng),
            between(0.25, 0.7, rng),
            complex(*rng.uniform(-0.5, 0.5, 2)) * (rng.random() < 0.4),
            rng.normal(0, 0.08) * (rng.random() < 0.4),
        )

    def psf(self, radius: float) -> np.ndarray:
        if radius == 0:
            return np.ones((1, 1))
        radius /= np.hypot(1, 1.6 * self.softness)
        edge = np.hypot(self.haze, self.softness * radius)
        half = int(1.25 * radius + 3 * edge) + 1
        y, x = np.ogrid[-half : half + 1, -half : half + 1]
        weights = self._light(x + 1j * y, radius, edge)
        if self.coma:  # centred, or the picture would move
            weights = self._light(x + 1j * y + (weights * (x + 1j * y)).sum(), radius, edge)
        return weights

    def _light(self, place: np.ndarray, radius: float, edge: float) -> np.ndarray:
        place = place * np.exp(1j * self.angle)
        out = np.hypot(place.real * self.squint**0.5, place.imag / self.squint**0.5)
        if self.blades:
            sector = 2 * np.pi / self.blades
            out = out * np.cos((np.angle(place) + 1) % sector - sector / 2) / np.cos(sector / 3.5)
        inside = 1 - np.tanh(1.1 * (out - radius) / edge)
        weights = inside * (1 + self.rim * np.minimum(out / radius, 1) ** 2)
        weights *= 1 + (place * self.coma).real / np.maximum(abs(place), radius)
        return weights / weights.sum()


def shoot(paths: list[Path], rng: np.random.Generator, side: int, kind: str) -> Layered:
    is_linear = rng.random() < 0.8
    sensor = Sensor.any(rng, is_linear, between(1500, 1e6, rng), finished=0.45)
    sensor = replace(sensor, shoulder=(between(0.6, 5, rng) - 1) * (rng.random() < 0.6))
    # Even in focus, a real photo is seldom as crisp as a reduced one.
    own_blur = rng.uniform(0.3, 0.8) * (rng.random() < (0.7 if kind == "missed" else 0.4))
    lens, exposure = Lens.any(rng), between(0.35, 1.5, rng)
    usual = between(1.1, 7.5, rng) if rng.random() < 0.93 else between(7, 13, rng)
    count = max(rng.choice([1, 2, 3, 4], p=[0.3, 0.37, 0.23, 0.1]), 2 if kind == "moved" else 1)
    in_focus, shake = rng.integers(count), _movement(rng, is_straight=rng.random() < 0.5)
    has_lamps, is_grey = is_linear and rng.random() < 0.25, rng.random() < 0.1
    for number in range(count):
        # Half the outlines lie within one view, where nothing but the blur gives them away.
        if number == 0 or rng.random() < 0.6:
            light = sensor.unbent(exposure * to_light(_view(paths, side, rng)))
            light = dressed(light, rng) if rng.random() < 0.12 else light
            light = _with_highlights(light, rng) if has_lamps else light
            light = sensor.mixable(light.mean(0).expand(3, -1, -1) if is_grey else light)
        radius, moves = usual * between(0.7, 1.4, rng), [np.ones((1, 1))]
        if kind == "shallow":
            radius = usual * rng.uniform(0.2, 1.3) * (number != in_focus or count == 1)
        elif kind != "missed":
            radius = between(0.6, 2, rng) * (kind != "sharp" and rng.random() < 0.25)
            if kind == "moved" and number:
                moves = _movement(rng, is_straight=rng.random() < 0.85)
                light = dressed(light, rng) if rng.random() < 0.5 else light
            elif kind == "shaken":
                moves = shake
        # A slanted layer runs through several depths.
        is_slanted = kind in STILL and radius > 0 and (number == 0 or count == 2)
        is_slanted = is_slanted and rng.random() < 0.75
        steps = [0.6, 0.8, 1, 1.25] if number == 0 and rng.random() < 0.7 else [0.88, 1.12]
        radii = [radius * step for step in steps] if is_slanted else [radius]
        cover = outline(light, rng, is_mover=kind == "moved") if number else torch.ones(side, side)
        spread, marks = _blurred(torch.cat([light * cover, cover[None]]), lens, radii, moves, rng)
        if number == 0:
            truth, seen, maps = light, spread[:3], marks
        else:
            truth, seen = truth.lerp(light, cover), seen * (1 - spread[3]) + spread[:3]
            smear = spread[3] * (4 if kind == "moved" else 1)  # its faint ends need undoing too
            maps = maps.lerp(marks, torch.maximum(cover, smear).clamp(0, 1))
    truth, seen = (softened(each, own_blur) if own_blur else each for each in (truth, seen))
    stored = sensor.stored(seen, rng) / 255
    truth, clean = (sensor.sharpened(sensor.ideal(each)) for each in (truth, seen))
    # What is sharp keeps its grain: the network is to leave it alone.
    truth = truth + (1.2 - maps[0]).clamp(0.25, 1) * (stored - clean)
    return Layered(stored, truth, (maps[0] ** 2 + (2 * own_blur) ** 2).sqrt(), maps[1])


def any_kind(rng: np.random.Generator, moving: float) -> str:
    return pick(MOVING if rng.random() < moving else STILL, rng)


def _blurred(layer, lens: Lens, radii: list[float], moves: list, rng: np.random.Generator):
    """The layer through its PSFs, which fade into each other; and its size and streak."""
    side = layer.shape[-1]
    if radii == [0] and moves[0].size == 1:
        return layer, torch.zeros(2, side, side)
    wave = torch.arange(side) * (2 * np.pi / side) * (rng.integers(1, 4) if moves[1:] else 1)
    down, across = [(0, 1), (1, 0), (1, 1), (1, -1)][rng.integers(4)]
    depth = (1 + torch.sin(down * wave[:, None] + across * wave + rng.uniform(0, 7))) / 2
    spectrum, spread, marks = torch.fft.rfft2(layer), 0, 0
    blurs = list(itertools.product(radii, moves))
    for number, (radius, moved) in enumerate(blurs):
        share = (1 - (depth * (len(blurs) - 1) - number).abs()).clamp(min=0)
        fringes = (lens.fringe, 0, -lens.fringe, 0)  # the fourth plane is the layer's cover
        disks = {each: lens.psf(radius * (1 + each)) for each in set(fringes)}
        both = {each: transfer(signal.convolve(disks[each], moved), side) for each in disks}
        spread = spread + share * torch.fft.irfft2(
            spectrum * torch.stack([both[f] for f in fringes])
        )
        whole = _variance(disks[0]) + _variance(moved)
        own = [(2 * whole) ** 0.5, _variance(moved) / whole]
        marks = marks + share * torch.tensor(own, dtype=torch.float32)[:, None, None]
    return spread, marks


def transfer(weights: np.ndarray, side: int) -> torch.Tensor:
    return torch.fft.rfft2(torch.as_tensor(np.float32(psf.wrap(weights, (side, side)))))


def _variance(weights: np.ndarray) -> float:
    y, x = (np.arange(n) - n // 2 for n in weights.shape)
    return float((weights * (x**2 + y[:, None] ** 2)).sum())


def _movement(rng: np.random.Generator, is_straight: bool) -> list[np.ndarray]:
    """One PSF; or two, for limbs that swing and for a thing that comes nearer."""
    length = between(4, 30, rng)
    if not is_straight:
        return [psf.traced(psf.hand_path(length, rng))]
    angle = rng.uniform(0, 180) if rng.random() < 0.55 else rng.normal(0, 10)
    swings = [(1, 0), (between(0.5, 1, rng), rng.normal(0, 15))][: rng.integers(1, 3)]
    return [psf.motion(length * share, angle + turn).weights for share, turn in swings]


def dressed(light: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
    """Coats and cars have large parts of one colour, often a dark one."""
    colour = between(0.01, 0.9, rng) * np.exp(rng.normal(0, between(0.05, 1, rng), (3, 1, 1)))
    colour = torch.as_tensor(np.float32(colour.clip(max=1)))
    return colour * (light / (light.mean() + 0.01)).clamp(max=4).lerp(torch.ones(()), rng.random())


def outline(light: torch.Tensor, rng: np.random.Generator, is_mover: bool) -> torch.Tensor:
    """Where a layer is opaque: blobs or stalks, whose borders partly follow the view's own."""
    is_ragged = not is_mover or rng.random() < 0.2  # people and cars hold together
    side = light.shape[-1]
    cells = round(between(2.5, 14 if is_ragged else 7, rng) * side / 256)
    shape = (1, 1, cells, max(round(cells * between(0.3, 3, rng)), 2))
    coarse = torch.as_tensor(rng.standard_normal(shape, np.float32))
    field = functional.interpolate(coarse, (side, side), mode="bicubic")[0, 0]
    if rng.random() < 0.6:
        own = softened(light[rng.integers(3)].clamp(0, 1).sqrt(), between(0.8, 4, rng))
        own = (own - own.mean()) / (own.std() + 0.01)
        field = field + rng.normal(0, 1.2 if is_ragged else 0.35) * own
    field = -field.abs() if is_ragged and rng.random() < 0.15 else field
    share = rng.uniform(0.04, 0.25) if is_mover else rng.uniform(0.15, 0.55)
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
