"""Shots of scenes in layers, each with its own depth and movement.

A scene's ends are joined, so that no margin is simulated only to be cut off.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import photos
import torch
import views
from movement import Movement
from sensor import Sensor, softened, to_light
from torch.nn import functional
from views import between, pick

from istadeblur import psf

# Nothing is in focus; some layers are; all are; things move; the camera moves.
STILL, MOVING = {"missed": 0.24, "shallow": 0.21, "sharp": 0.05}, {"moved": 0.29, "shaken": 0.21}
OFTEN_SOFT = {"missed": 0.85, "shaken": 0.6}  # the share whose truth is a little soft
VIEWS = {"day": 0.78, "print": 0.08, "sky": 0.14}
GRAINED, SHADED = 0.3, 0.3  # of the views: what looks moved or soft, and is not
DRAWN = 120  # pages and heaps of shapes are slow to draw, so only so many of each are


@dataclass(frozen=True)
class Layered:
    stored: torch.Tensor  # (3, Y, X) in 0..1
    truth: torch.Tensor  # as this camera would store it, were it sharp
    size: torch.Tensor  # (Y, X): the radius of a disk that spreads light as far as the blur does
    streak: torch.Tensor  # (Y, X): the share of that spread which is due to movement
    direction: torch.Tensor  # (2, Y, X): the cosine and sine of twice its angle, times about that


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
    sensor = Sensor.any(rng, is_linear, between(300, 1e6, rng), finished=0.5)
    sensor = replace(sensor, shoulder=(between(0.6, 5, rng) - 1) * (rng.random() < 0.6))
    # Even in focus, a real photo is seldom as crisp as a reduced one.
    own_blur = rng.uniform(0.3, 0.85) * (rng.random() < OFTEN_SOFT.get(kind, 0.4))
    lens, exposure = Lens.any(rng), between(0.35, 1.5, rng)
    count = max(rng.choice([1, 2, 3, 4], p=[0.3, 0.37, 0.23, 0.1]), 2 if kind == "moved" else 1)
    count = 1 if kind == "shaken" and rng.random() < 0.5 else count
    has_lamps = is_linear and rng.random() < (0.4 if kind == "shaken" else 0.25)
    is_grey = rng.random() < 0.1
    for number, (radii, movement) in enumerate(_blurs(kind, count, side, rng)):
        is_mover = kind == "moved" and number > 0
        # Half the outlines lie within one view, where nothing but the blur gives them away.
        if number == 0 or rng.random() < (0.85 if is_mover else 0.6):
            light = sensor.unbent(exposure * to_light(_view(paths, side, rng)))
            light = dressed(light, rng) if rng.random() < (0.55 if is_mover else 0.12) else light
            light = _with_highlights(light, rng) if has_lamps else light
            light = sensor.mixable(light.mean(0).expand(3, -1, -1) if is_grey else light)
        cover = outline(light, rng, is_mover) if number else torch.ones(side, side)
        spread, moved = torch.cat([light * cover, cover[None]]), torch.zeros(3, side, side)
        if movement:
            spread, moved = movement.smeared(spread)
        spread, variance = _defocused(spread, lens, radii, rng)
        whole = variance + moved[:1]
        marks = torch.cat([(2 * whole).sqrt(), moved / (whole + 0.1)])
        if number == 0:
            truth, seen, maps = light, spread[:3], marks
        else:
            truth, seen = truth.lerp(light, cover), seen * (1 - spread[3]) + spread[:3]
            smear = spread[3] * (4 if is_mover else 1)  # its faint ends need undoing too
            maps = maps.lerp(marks, torch.maximum(cover, smear).clamp(0, 1))
    truth, seen = (softened(each, own_blur) if own_blur else each for each in (truth, seen))
    stored = sensor.stored(seen, rng) / 255
    truth, clean = (sensor.sharpened(sensor.ideal(each)) for each in (truth, seen))
    # What is sharp keeps its grain: the network is to leave it alone.
    truth = truth + (1.2 - maps[0]).clamp(0.25, 1) * (stored - clean)
    return Layered(stored, truth, (maps[0] ** 2 + (2 * own_blur) ** 2).sqrt(), maps[1], maps[2:])


def _blurs(kind: str, count: int, side: int, rng: np.random.Generator) -> Iterator[tuple]:
    """For each layer, from the back: the radii of its defocus, and its movement if it has any."""
    usual = between(1.1, 7.5, rng) if rng.random() < 0.93 else between(7, 13, rng)
    in_focus, shake = rng.integers(count), Movement.of_camera(side, rng)
    for number in range(count):
        radius, movement = usual * between(0.7, 1.4, rng), None
        if kind == "shallow":
            radius = usual * rng.uniform(0.2, 1.3) * (number != in_focus or count == 1)
        elif kind != "missed":
            radius = between(0.6, 2.5, rng) * (kind != "sharp" and rng.random() < 0.22)
        if kind == "moved" and number and (number == count - 1 or rng.random() < 0.75):
            movement = Movement.of_thing(side, rng)
        elif kind == "shaken" and (number == 0 or rng.random() < 0.85):  # or the camera follows it
            movement = replace(shake, path=shake.path * (between(0.5, 1.5, rng) if number else 1))
        # A slanted layer runs through several depths.
        is_slanted = kind in STILL and radius > 0 and (number == 0 or count == 2)
        is_slanted = is_slanted and rng.random() < 0.75
        steps = [0.6, 0.8, 1, 1.25] if number == 0 and rng.random() < 0.7 else [0.88, 1.12]
        yield [radius * step for step in steps] if is_slanted else [radius], movement


def _defocused(layer, lens: Lens, radii: list[float], rng: np.random.Generator):
    """The layer through its PSFs, which fade into each other; and their variance."""
    side = layer.shape[-1]
    if radii == [0]:
        return layer, torch.zeros(side, side)
    wave = torch.arange(side) * (2 * np.pi / side)
    down, across = [(0, 1), (1, 0), (1, 1), (1, -1)][rng.integers(4)]
    depth = (1 + torch.sin(down * wave[:, None] + across * wave + rng.uniform(0, 7))) / 2
    spectrum, spread, variance = torch.fft.rfft2(layer), 0, 0
    for number, radius in enumerate(radii):
        share = (1 - (depth * (len(radii) - 1) - number).abs()).clamp(min=0)
        fringes = (lens.fringe, 0, -lens.fringe, 0)  # the fourth plane is the layer's cover
        disks = {each: lens.psf(radius * (1 + each)) for each in set(fringes)}
        passed = {each: transfer(disks[each], side) for each in disks}
        spectra = spectrum * torch.stack([passed[each] for each in fringes])
        spread = spread + share * torch.fft.irfft2(spectra)
        variance = variance + share * _variance(disks[0])
    return spread, variance


def transfer(weights: np.ndarray, side: int) -> torch.Tensor:
    return torch.fft.rfft2(torch.as_tensor(np.float32(psf.wrap(weights, (side, side)))))


def _variance(weights: np.ndarray) -> float:
    y, x = (np.arange(n) - n // 2 for n in weights.shape)
    return float((weights * (x**2 + y[:, None] ** 2)).sum())


def dressed(light: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
    """Coats and cars have large parts of one colour, often a dark one."""
    colour = between(0.01, 0.9, rng) * np.exp(rng.normal(0, between(0.05, 1, rng), (3, 1, 1)))
    colour = torch.as_tensor(np.float32(colour.clip(max=1)))
    return colour * (light / (light.mean() + 0.01)).clamp(max=4).lerp(torch.ones(()), rng.random())


def outline(light: torch.Tensor, rng: np.random.Generator, is_mover: bool) -> torch.Tensor:
    """Where a layer is opaque: blobs or stalks, whose borders partly follow the view's own."""
    is_ragged = not is_mover or rng.random() < 0.2  # people and cars hold together
    side = light.shape[-1]
    if rng.random() < (0.5 if is_mover else 0.15):
        return _figures(side, rng)
    cells = round(between(2.5, 14 if is_ragged else 7, rng) * side / 256)
    shape = (1, 1, cells, max(round(cells * between(0.3, 3, rng)), 2))
    coarse = torch.as_tensor(rng.standard_normal(shape, np.float32))
    field = functional.interpolate(coarse, (side, side), mode="bicubic")[0, 0]
    if rng.random() < 0.6:
        own = softened(light[rng.integers(3)].clamp(0, 1).sqrt(), between(0.8, 4, rng))
        own = (own - own.mean()) / (own.std() + 0.01)
        field = field + rng.normal(0, 1.2 if is_ragged else 0.35) * own
    field = -field.abs() if is_ragged and rng.random() < 0.15 else field
    share = rng.uniform(0.06, 0.3) if is_mover else rng.uniform(0.15, 0.55)
    field = field - field[::8, ::8].quantile(1 - share)
    slope = torch.hypot(*torch.gradient(field)) + 1e-6
    return (0.5 + field / slope / rng.uniform(1, 1.8)).clamp(0, 1)


def _figures(side: int, rng: np.random.Generator) -> torch.Tensor:
    """Bodies with limbs, each part a box with round corners."""
    line, inside = torch.arange(side, dtype=torch.float32), torch.full((side, side), -9.0)
    for _ in range(rng.integers(2, 6)):
        middle, size = rng.uniform(0.1, 0.9, 2) * side, between(0.04, 0.2, rng) * side
        for part in range(rng.integers(1, 7)):
            y, x = middle + rng.normal(0, 0.7 * size, 2) * (part > 0)
            long = size * rng.uniform(0.4, 1.3)
            short = max(long * (between(0.06, 0.7, rng) if part else rng.uniform(0.3, 0.8)), 1)
            angle = rng.normal(0, 0.5 if part else 0.2) + np.pi / 2 * rng.integers(2)
            down, across = line[:, None] - y, line - x
            along = (across * np.cos(angle) + down * np.sin(angle)).abs() - long
            aside = (down * np.cos(angle) - across * np.sin(angle)).abs() - short
            corner = max(short * rng.uniform(0.2, 1), 1)
            out = ((along + corner).relu() ** 2 + (aside + corner).relu() ** 2).sqrt()
            inside = torch.maximum(inside, corner - out)
    return (0.5 + inside / rng.uniform(1, 1.8)).clamp(0, 1)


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
    view = _with_grain(view, rng) if rng.random() < GRAINED else view
    view = _shaded(view, rng) if rng.random() < SHADED else view
    veil = rng.uniform(0, 0.6) * (rng.random() < 0.25)
    tint = np.float32(rng.uniform(0.1, 0.9) + rng.normal(0, 0.05, (3, 1, 1)))
    return view.lerp(torch.as_tensor(tint), veil).clamp(0, 1)


def _with_grain(view: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
    """Roads, water, wood and hair have streaks of their own, and sharp things lie on them."""
    side, stretch = view.shape[-1], between(3, 40, rng)
    fine = _streaks(side, stretch, rng.uniform(0.7, 1.7), rng) * between(0.01, 0.12, rng)
    fine = fine + _streaks(side, 1, rng.uniform(0, 0.8), rng) * between(0.0005, 0.01, rng)
    wash = softened(view, between(15, 60, rng)).lerp(torch.tensor(rng.random()), rng.random())
    ground = (wash + fine * (0.4 + wash)).lerp(view, between(0.005, 0.3, rng))
    things = outline(view, rng, is_mover=rng.random() < 0.6)
    return ground.lerp(view, things if rng.random() < 0.75 else 1 - things).clamp(0, 1)


def _shaded(view: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
    """Shadows and pools of lamplight have soft rims, over detail that stays sharp."""
    field = _streaks(view.shape[-1], between(1, 6, rng), rng.uniform(1.8, 3), rng)
    lit = torch.sigmoid((field + rng.normal(0, 0.8)) * between(1, 8, rng))
    lit = softened(lit, between(1, 5, rng))
    dimmed = rng.uniform(0.3, 0.85) * np.exp(rng.normal(0, 0.1, (3, 1, 1)))
    glow = lit * rng.uniform(0, 0.4) * (rng.random() < 0.4)
    view = view * torch.as_tensor(np.float32(dimmed)).lerp(torch.tensor(1.1), lit)
    return (view + glow * (1 - view)).clamp(0, 1)


def _streaks(side: int, stretch: float, slope: float, rng: np.random.Generator) -> torch.Tensor:
    """Noise with a spread of 1, so many times longer one way, whose spectrum falls so steeply."""
    down, across, angle = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side), rng.uniform(0, 4)
    turned = (across + 1j * down) * np.exp(1j * angle)
    falling = (np.hypot(stretch * turned.real, turned.imag) + 2 / side) ** -slope
    noise = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((side, side))) * falling, (side, side))
    return torch.as_tensor(np.float32((noise - noise.mean()) / noise.std()))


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
