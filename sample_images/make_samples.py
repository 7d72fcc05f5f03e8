"""Make the photos and the tables: python sample_images/make_samples.py"""

from pathlib import Path

import numpy as np
from PIL import ExifTags, Image
from scipy import fft, ndimage
from skimage import data

import istadeblur
from istadeblur.psf import shake

HERE = Path(__file__).parent


def shaky_path() -> np.ndarray:
    """A hand that swings, slows down and turns back."""
    time = np.linspace(0, 1, 4000)
    rows, columns = 7 * np.sin(4.2 * time) - 3 * time, 15 * time**0.7 - 4 * np.sin(5 * time**2)
    path = np.stack([rows - rows.mean(), columns - columns.mean()])
    visits = np.histogram2d(*path, bins=[np.arange(-12.5, 13)] * 2)[0]
    return ndimage.gaussian_filter(visits, 0.5)


def save_pair(name: str, sharp: np.ndarray, psf: object, noise: float, suffix: str) -> None:
    channel_axis = -1 if sharp.ndim == 3 else None
    blurred = istadeblur.blur(sharp, psf, channel_axis, noise=noise)
    Image.fromarray(sharp).save(HERE / f"{name}_sharp.png", optimize=True)
    Image.fromarray(blurred).save(HERE / f"{name}_blurred{suffix}", quality=95, subsampling=0)


def exposed(sharp: np.ndarray, psf: np.ndarray, photons: float, lamps: float = 1) -> np.ndarray:
    """Blurred as light, counted and toned. What is white was `lamps` times brighter."""
    light = (sharp / 255) ** 2.2
    light *= 1 + (lamps - 1) * ndimage.gaussian_filter(1.0 * (sharp.min(2) > 235), 0.7)[..., None]
    light = ndimage.convolve(light, psf[..., None] / psf.sum(), mode="mirror")
    return (np.random.default_rng(0).poisson(photons * light) / photons).clip(0, 1) ** (1 / 2.2)


def save_photo(name: str, shown: np.ndarray, turned: bool = False) -> None:
    """A phone that is held upright stores its picture sideways, and says so in the EXIF."""
    exif, pixels = Image.Exif(), np.rint(255 * shown.clip(0, 1)).astype(np.uint8)
    exif[ExifTags.Base.Orientation] = 6 if turned else 1
    Image.fromarray(np.rot90(pixels, turned)).save(HERE / f"{name}.jpg", quality=92, exif=exif)


def as_a_phone_develops(shown: np.ndarray) -> np.ndarray:
    calm = ndimage.gaussian_filter(shown, (0.6, 0.6, 0))
    return calm + 0.6 * (calm - ndimage.gaussian_filter(calm, (1.5, 1.5, 0)))


def save_tables(signal: np.ndarray) -> None:
    folder, rng = HERE / "tables", np.random.default_rng(0)
    folder.mkdir(exist_ok=True)
    features = rng.standard_normal((80, 12))
    response = features[:, :4] @ [3, -2, 1.5, 0.5] + 0.5 * rng.standard_normal(80)
    np.savetxt(folder / "features.csv", features, "%.3f", ",")
    np.savetxt(folder / "response.csv", response, "%.3f")

    sensing, spikes = (
        rng.standard_normal((128, 256), np.float32) / np.float32(128**0.5),
        np.zeros(256),
    )
    spikes[rng.choice(256, 10, replace=False)] = 5 * rng.standard_normal(10)
    np.save(folder / "sensing.npy", sensing)
    np.save(folder / "measurements.npy", sensing @ spikes)
    np.save(folder / "spikes.npy", spikes)

    cosines = fft.idct(np.eye(signal.size), axis=0, norm="ortho")
    np.save(folder / "dictionary.npy", np.hstack([cosines, np.eye(signal.size)], dtype=np.float32))
    np.save(folder / "signal.npy", signal)


if __name__ == "__main__":
    camera = np.asarray(Image.fromarray(data.camera()).reduce(2))
    save_pair("camera", camera, "gaussian:2", 0.003, ".png")
    save_pair("shaken", data.astronaut()[:384, 32:416], shaky_path(), 0.004, ".png")
    save_pair("defocused", data.coffee()[8:392, 96:480], "disk:5", 0.003, ".jpg")
    save_photo("night", exposed(data.rocket(), shake(20, 3).weights, 6000, lamps=8))
    cat = exposed(data.chelsea(), shaky_path().T, 8000)
    save_photo("phone", as_a_phone_develops(cat), turned=True)
    save_tables(camera[170, 64:192] / 255)
