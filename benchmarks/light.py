"""How well light is kept, and haze removed: python benchmarks/light.py"""

import numpy as np
from measure import print_heading, print_row, under_widefield
from scipy import ndimage, signal

import istadeblur
from istadeblur.psf import moffat

CELL, CELLS = 41, 8
AWAY = np.hypot(*np.ogrid[-20:21, -20:21])


def scattered(rng: np.random.Generator, fine: int, radius: float = 0) -> tuple:
    """One object near the middle of each cell, on a finer grid; and their photons."""
    scene = np.zeros((fine * CELL * CELLS,) * 2)
    photons = rng.permutation(np.geomspace(1e4, 1e6, CELLS**2)).reshape(CELLS, CELLS)
    middles = (np.indices(photons.shape) + 0.5) * CELL + rng.uniform(-2, 2, (2, *photons.shape))
    scene[*(fine * middles).astype(int)] = photons
    disk = np.hypot(*np.ogrid[-30:31, -30:31]) <= fine * radius
    return signal.fftconvolve(scene, disk / disk.sum(), "same"), photons


def lights(picture: np.ndarray) -> np.ndarray:
    """Within 15 pixels of each cell's middle, above the mean of the rest of it."""
    cells = picture.reshape(CELLS, CELL, CELLS, CELL).swapaxes(1, 2).astype(float)
    return (cells[..., AWAY <= 15] - cells[..., AWAY > 15].mean(-1, keepdims=True)).sum(-1)


def planes() -> None:
    print_heading("Light after over light before", "Median", "Least", "Most")
    for name, width, radius, ground, options in [
        ("Stars 1.5 pixels wide", 1.35, 0, 300, {}),
        ("Stars 3.5 pixels wide", 3.5, 0, 300, {}),
        ("The same, with `--sigma 1.5`", 3.5, 0, 300, {"sigma": 1.5}),
        ("Spots 8 pixels across", 3, 4, 10, {"psf": "moffat:3,3", "kind": "microscope"}),
        ("The same, as `--kind data`", 3, 4, 10, {"psf": "moffat:3,3", "kind": "data"}),
    ]:
        rng = np.random.default_rng(0)
        light = signal.fftconvolve(
            scattered(rng, 3, radius)[0], moffat(3 * width, 3).weights, "same"
        )
        light = light.reshape(CELL * CELLS, 3, -1, 3).sum((1, 3))
        counts = (100 + rng.poisson(light + ground)).astype(np.uint32)
        ratios = lights(istadeblur.restore(counts, **options).image) / lights(counts)
        print_row(name, *(f"{each:.3f}" for each in np.quantile(ratios, [0.5, 0, 1])))


def volume() -> None:
    """Four balls, 4 micrometres across and of 1 to 8 times the dye, at several depths."""
    z, y, x = np.indices((32, 256, 256))
    centres = [(12, 88, 88), (15, 88, 168), (17, 168, 88), (20, 168, 168)]
    away = [np.sqrt((3 * (z - w)) ** 2 + (y - v) ** 2 + (x - u) ** 2) for w, v, u in centres]
    dye = sum(500.0 * 2**n * (each < 20) for n, each in enumerate(away))
    counts, lens = under_widefield(ndimage.gaussian_filter(dye, 0.5), np.random.default_rng(0))
    print_heading("Widefield", "Haze", "Sum over the input's", "Balls over their true light")
    for name, options in [("Input", None), ("No flags", {}), ("`--no-dehaze`", {"dehaze": False})]:
        image = counts
        if options is not None:
            image = istadeblur.restore(counts, "widefield", axes="ZYX", **lens, **options).image
        light = image - 100.0
        columns = light[:, away[1][15] < 15].mean(1)
        haze = np.r_[columns[:5], columns[-5:]].mean() / columns[13:18].mean()
        balls = [light[each < 32].sum() / dye[each < 32].sum() for each in away]
        total, shown = light.sum() / np.sum(counts - 100.0), f"{min(balls):.2f} to {max(balls):.2f}"
        print_row(name, f"{haze:.1%}", f"{total:.3f}", shown)


if __name__ == "__main__":
    planes()
    volume()
