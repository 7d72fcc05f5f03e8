"""Sharp things to photograph: crops of photos, pages of print, and heaps of shapes."""

import functools
import string
from pathlib import Path

import matplotlib
import numpy as np
import photos
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

FONTS = [f"DejaVu{name}.ttf" for name in ("Sans", "Serif", "Sans-Bold", "SansMono")]
FONTS += ["STIXGeneral.ttf", "STIXGeneralItalic.ttf", "STIXGeneralBol.ttf"]


def view(scene: str, path: Path, side: int, zoom: float, rng: np.random.Generator) -> np.ndarray:
    """Sharp sRGB values."""
    if scene == "print":
        return page(side, rng)
    return sky(side, rng) if scene == "sky" else _photo(path, side, zoom, rng)


def sky(side: int, rng: np.random.Generator, least: float = 0.3) -> np.ndarray:
    """A smooth wash of colour, behind no shapes, a few or a heap."""
    base, spread = rng.uniform(0.05, 0.95, 3), between(0.001, 0.1, rng)
    base += rng.random() * (base.mean() - base)
    corners = np.uint8(255 * (base + spread * rng.normal(size=(3, 3, 3))).clip(0, 1))
    wash = ndimage.zoom(corners / np.float32(255), (side / 3, side / 3, 1), order=2)
    shapes = Image.new("RGBA", (3 * side,) * 2)
    draw = ImageDraw.Draw(shapes)
    for _ in range(int(between(least, 300, rng))):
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


def with_stripes(sharp: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rails, blinds and the halos of sharpening look like ringing, and must stay."""
    y, x = np.indices(sharp.shape[:2]) - rng.uniform(0, len(sharp), (2, 1, 1))
    for _ in range(rng.integers(5)):
        place = (x + 1j * y - rng.normal(0, 50)) * np.exp(1j * rng.uniform(0, np.pi))
        period, count = between(5, 24, rng), between(1, 14, rng)
        lines = rng.uniform(1, period / 4 + 0.5) - abs(
            (place.real + period / 2) % period - period / 2
        )
        lines *= (abs(place.real) < period * count / 2) & (abs(place.imag) < between(25, 120, rng))
        sharp = sharp + lines.clip(0, 1)[..., None] * (rng.uniform(-0.2, 1.2) - sharp)
    soft = ndimage.gaussian_filter(sharp, rng.uniform(0.8, 2.5), axes=(0, 1))
    return (sharp + rng.uniform(0, 1.2) * (sharp - soft)).clip(0, 1)


def partly_soft(sharp: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """What lies before or behind the focus is part of the scene, and must stay soft."""
    power, cells = rng.choice([1, 2.2]), rng.normal(size=(4, 4)) - rng.uniform(0, 1)
    soft = ndimage.gaussian_filter(sharp.clip(0) ** power, between(0.8, 4, rng), axes=(0, 1))
    share = (2 * ndimage.zoom(cells, len(sharp) / 4)).clip(0, 1)[..., None]
    return np.float32(sharp + share * (soft ** (1 / power) - sharp))


def pick(shares: dict, rng: np.random.Generator):
    return list(shares)[rng.choice(len(shares), p=list(shares.values()))]


def between(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _photo(path: Path, side: int, zoom: float, rng: np.random.Generator) -> np.ndarray:
    """The liveliest of three crops, since a whole frame nearly always has some edges."""
    crops = [photos.random_crop(path, side, rng, zoom) for _ in range(3)]
    crop = max(crops, key=lambda crop: np.abs(np.diff(crop[::4, ::4], axis=0)).mean())
    return np.rot90(crop, rng.choice(4, p=[0.7, 0.1, 0.1, 0.1]))[:, :: rng.choice([-1, 1])]
