"""A simulated camera: shots with a real photo's troubles, and a known truth.

A scene is a crop of a sharp photo, by day or darkened with lamps, or a page of print. Its light is
shaken or defocused, counted, clipped and toned; then smoothed, sharpened and saved as a JPEG.
"""

import functools
import io
import string
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import numpy as np
import photos
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal

from istadeblur import psf
from istadeblur.imaging.blur import MIRROR
from istadeblur.imaging.field import Field
from istadeblur.imaging.units import light_to_srgb, srgb_to_light

SCENES = {"day": 0.55, "night": 0.27, "print": 0.18}
BLURS = {
    "shake": 0.54,
    "motion": 0.06,
    "disk": 0.11,
    "gaussian": 0.1,
    "none": 0.14,
    "subject": 0.05,
}
FONTS = [f"DejaVu{name}.ttf" for name in ("Sans", "Serif", "Sans-Bold", "SansMono")]
FONTS += ["STIXGeneral.ttf", "STIXGeneralItalic.ttf", "STIXGeneralBol.ttf"]


@dataclass(frozen=True)
class Shot:
    stored: np.ndarray  # (Y, X, 3) of uint8
    truth: np.ndarray  # the same scene without blur or noise, in 0..1
    psf: np.ndarray  # in the middle of the frame
    scene: str
    blur: str
    psf_at: Callable[[float, float], np.ndarray]
    is_linear: bool  # light was mixed, as in a camera; not stored values, as in many test sets


def shoot(path: Path, rng: np.random.Generator, side: int = 384, **fixed: object) -> Shot:
    """`fixed` may give `scene`, `blur`, `length`, `psf_at`, `zoom` and `is_linear`."""
    scene, blur = fixed.get("scene", pick(SCENES, rng)), fixed.get("blur", pick(BLURS, rng))
    is_linear = fixed.get("is_linear", scene == "night" or rng.random() < 0.65)
    is_vast = blur == "shake" and rng.random() < 0.07  # as in a crop of a large photo
    length = fixed.get(
        "length", between(*((side / 5, side / 2.5) if is_vast else (6, side / 7)), rng)
    )
    psf_at = fixed.get("psf_at") or any_blur(blur, length, rng)
    margin = max(psf_at(1, 1).shape + psf_at(-1, -1).shape) // 2 + 4
    whole = side + 2 * margin
    zoom = fixed.get("zoom", between(0.5, 1.1, rng) if length < side / 5 else 2)
    light = srgb_to_light(view(scene, path, whole, zoom, rng))
    if scene == "night":
        light = _by_night(light, rng)
    elif is_linear:
        light = light * between(0.6, 1.1 if scene == "print" else 1.6, rng)
    # A sharp subject before a soft background is meant, so its true PSF is a point.
    subject = _oval(whole, rng) if blur == "subject" else 0
    tone = functools.partial(_toned, contrast=rng.uniform(0, 0.7) * (rng.random() < 0.7))
    inside = np.s_[margin:-margin, margin:-margin]
    if is_linear:
        seen = _smeared(light, psf_at, subject)[inside]
        photons = between(*((300, 6000) if scene == "night" else (800, 40000)), rng)
        grain = np.sqrt(seen.clip(0) / photons + (2 / photons) ** 2)
        shown = _processed(tone(seen + grain * _grain(seen.shape, rng)), rng)
    else:
        shown = _smeared(tone(light), psf_at, subject)[inside]
        shown = shown + between(0.0005, 0.015, rng) * rng.standard_normal(shown.shape)
    stored = np.rint(shown.clip(0, 1) * 255).astype(np.uint8)
    if rng.random() < (0.8 if is_linear else 0.4):
        file, options = io.BytesIO(), {"subsampling": int(rng.choice([0, 2]))}
        Image.fromarray(stored).save(file, "JPEG", quality=int(rng.integers(78, 98)), **options)
        stored = np.asarray(Image.open(file))
    weights = np.ones((1, 1)) if blur in ("none", "subject") else psf_at(0, 0)
    return Shot(stored, tone(light[inside]), weights, scene, blur, psf_at, bool(is_linear))


def view(scene: str, path: Path, side: int, zoom: float, rng: np.random.Generator) -> np.ndarray:
    """Sharp sRGB values."""
    if scene == "print":
        return page(side, rng)
    return sky(side, rng) if scene == "sky" else _photo(path, side, zoom, rng)


def sky(side: int, rng: np.random.Generator) -> np.ndarray:
    """A smooth wash of colour, behind no shapes, a few or a heap."""
    base, spread = rng.uniform(0.05, 0.95, 3), between(0.001, 0.1, rng)
    base += rng.random() * (base.mean() - base)
    corners = np.uint8(255 * (base + spread * rng.normal(size=(3, 3, 3))).clip(0, 1))
    wash = ndimage.zoom(corners / np.float32(255), (side / 3, side / 3, 1), order=2)
    shapes = Image.new("RGBA", (3 * side,) * 2)
    draw = ImageDraw.Draw(shapes)
    for _ in range(int(between(0.3, 300, rng))):
        centre, size = rng.uniform(0, 3 * side, 2), between(6, side, rng)
        shade = (rng.random() + 0.15 * rng.normal(size=3)).clip(0, 1)
        colour = (*np.uint8(255 * shade).tolist(), 255)
        points = (centre + size * rng.normal(size=(3, 2))).ravel().tolist()
        [
            functools.partial(draw.polygon, points, colour),
            functools.partial(draw.circle, centre.tolist(), size / 2, colour),
            functools.partial(draw.line, points, colour, int(between(2, 20, rng))),
        ][rng.integers(3)]()
    over = np.asarray(shapes.resize((side, side), Image.Resampling.BILINEAR)) / np.float32(255)
    return (wash + over[..., 3:] * (over[..., :3] - wash)).clip(0, 1)


def page(side: int, rng: np.random.Generator) -> np.ndarray:
    """Lines of random words, dark on paper or light on a sign."""
    paper = rng.uniform(0.6, 1) * rng.uniform(0.92, 1, 3) if rng.random() < 0.7 else np.ones(3)
    ink, size = rng.uniform(0, 0.3, 3) * rng.random(), between(16, 64, rng)
    paper, ink = (ink, paper) if rng.random() < 0.12 else (paper, ink)
    folder, sheet = Path(matplotlib.get_data_path(), "fonts/ttf"), Image.new("L", (3 * side,) * 2)
    font = ImageFont.truetype(folder / rng.choice(FONTS), round(2 * size))
    letters = list(string.ascii_lowercase * 3 + "aeiont" * 6 + string.ascii_uppercase + "0123.,")
    for top in np.arange(0, sheet.height, 2 * size * rng.uniform(1.1, 2)):
        words = ("".join(rng.choice(letters, rng.integers(1, 9))) for _ in range(40))
        line = " ".join(word if rng.random() < 0.9 else " " * 8 for word in words)
        ImageDraw.Draw(sheet).text((0, top), line, 255, font)
    sheet = sheet.rotate(rng.normal(0, 4) * (rng.random() < 0.6), Image.Resampling.BICUBIC)
    cover = np.asarray(sheet.reduce(2))[side // 4 :, side // 4 :][:side, :side, None] / 255
    shade = 1 - rng.uniform(0, 0.25) * (rng.random() < 0.6) * np.linspace(0, 1, side)[:, None, None]
    return ((paper + cover * (ink - paper)) * shade).astype(np.float32)


def pick(shares: dict[str, float], rng: np.random.Generator) -> str:
    return str(rng.choice(list(shares), p=list(shares.values())))


def between(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _photo(path: Path, side: int, zoom: float, rng: np.random.Generator) -> np.ndarray:
    """The liveliest of three crops, since a whole frame nearly always has some edges."""
    crops = [photos.random_crop(path, side, rng, zoom) for _ in range(3)]
    crop = max(crops, key=lambda crop: np.abs(np.diff(crop[::4, ::4], axis=0)).mean())
    return np.rot90(crop, rng.choice(4, p=[0.7, 0.1, 0.1, 0.1]))[:, :: rng.choice([-1, 1])]


def _oval(side: int, rng: np.random.Generator) -> np.ndarray:
    y, x = (np.indices((side, side)) / side - rng.uniform(0.35, 0.65, (2, 1, 1))) / rng.uniform(
        0.17, 0.4, (2, 1, 1)
    )
    return np.clip(20 * (1 - np.hypot(y, x)), 0, 1)[..., None]


def _by_night(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Deep shadows, highlights far past white, and lamps and lit windows."""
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
    return night


def any_blur(kind: str, length: float, rng: np.random.Generator):
    """A function from a place in the frame, as -1..1 on each axis, to its PSF."""
    lens = psf.gaussian((rng.uniform(0.3, 1.0 if rng.random() < 0.7 else 1.6),)).weights
    if kind == "shake":
        path = psf.hand_path(length, rng)
        roll = np.linspace(-1, 1, len(path))[:, None] * rng.normal(0, 0.04 * length)
        roll *= rng.random() < 0.5
        return functools.cache(
            lambda y, x: signal.convolve(psf.traced(path + roll * [x, -y]), lens)
        )
    if kind in ("disk", "subject"):
        weights = psf.disk(max(length / 4, 1.5)).weights
        if rng.random() < 0.6:  # no lens makes an ideal disk: it has a bright or a dim rim
            out = np.hypot(*np.indices(weights.shape) - len(weights) // 2) / len(weights) * 2
            weights = signal.convolve(weights * (1 + rng.uniform(-0.6, 0.8) * out**2), lens)
    elif kind == "motion":
        weights = psf.motion(length, rng.uniform(0, 180)).weights
    elif kind == "gaussian":
        sigmas = between(0.9, 4, rng) * np.array(
            [1, rng.uniform(0.5, 1) if rng.random() < 0.2 else 1]
        )
        weights = psf.gaussian(
            tuple(sigmas), int(rng.choice([5, 7, 9, 13])) if rng.random() < 0.2 else None
        ).weights
    else:
        weights = psf.gaussian((rng.uniform(0.1, 0.55),)).weights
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


def _smeared(light: np.ndarray, psf_at, subject: np.ndarray | int) -> np.ndarray:
    """Each quarter of the frame has its own PSF, and they fade into each other."""

    def through(weights: np.ndarray) -> np.ndarray:
        kernel = weights[..., None].astype(np.float32)
        return signal.fftconvolve(light.astype(np.float32), kernel, "same", (0, 1))

    if np.array_equal(psf_at(0, 0), psf_at(1, 1)):
        return subject * light + (1 - subject) * through(psf_at(0, 0))
    ramp = np.linspace(-1, 1, len(light), dtype=np.float32).clip(-0.5, 0.5)
    return sum(
        np.outer(0.5 + y * ramp, 0.5 + x * ramp)[..., None] * through(psf_at(y / 2, x / 2))
        for y in (-1, 1)
        for x in (-1, 1)
    )


def _grain(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Demosaicing ties each pixel's noise to its neighbours'."""
    noise = rng.standard_normal(shape, np.float32)
    noise = ndimage.gaussian_filter(noise, rng.uniform(0, 0.8), axes=(0, 1))
    return noise / noise.std()


def _toned(light: np.ndarray, contrast: float) -> np.ndarray:
    """Clipping, sRGB's curve, and some of the S that cameras add to it."""
    values = light_to_srgb(light.clip(0, 1))
    return values + contrast * (values**2 * (3 - 2 * values) - values)


def _processed(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """What a phone does next: it smooths colour and grain, then sharpens what is left."""
    if rng.random() < 0.35:
        return image
    luma = image.mean(2, keepdims=True)
    chroma = ndimage.gaussian_filter(image - luma, rng.uniform(0.5, 2.5), axes=(0, 1))
    detail = luma - ndimage.gaussian_filter(luma, rng.uniform(0.6, 1.5), axes=(0, 1))
    luma = luma - detail.clip(-(most := rng.uniform(0, 0.015)), most)
    soft = ndimage.gaussian_filter(luma, rng.uniform(0.7, 1.6), axes=(0, 1))
    return luma + rng.uniform(0, 1.3) * (luma - soft) + chroma
