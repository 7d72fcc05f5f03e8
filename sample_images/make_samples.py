"""Make every file in this folder: python sample_images/make_samples.py"""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import fft, ndimage
from skimage import data

import istadeblur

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
    save_tables(camera[170, 64:192] / 255)
