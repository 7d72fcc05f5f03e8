"""Each object keeps its light, whatever the recipe."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, signal

from istadeblur import restore

CELL, AWAY = 31, np.hypot(*np.ogrid[-15:16, -15:16])
TAIL = np.array([[0, 1, 0, 0, 0], [1, 6, 8, 2, 1], [0, 2, 3, 1, 0]]) / 25


def objects(rng, decades=1.5):
    """One in each of 2 x 3 cells: points and disks, of up to 100,000 photons."""
    scene = np.zeros((2, 3, CELL, CELL))
    for cell in np.ndindex(2, 3):
        disk = np.roll(rng.choice([0, 0, 2, 4]) >= AWAY, rng.integers(-2, 3, 2), (0, 1))
        scene[cell] = 10 ** rng.uniform(5 - decades, 5) * disk / disk.sum()
    return scene.swapaxes(1, 2).reshape(2 * CELL, 3 * CELL)


def lights(picture):
    """In an aperture, above the ground around it."""
    cells = picture.reshape(-1, 2, CELL, 3, CELL).sum(0, float).swapaxes(1, 2)
    return (cells[..., AWAY <= 13] - cells[..., AWAY > 13].mean(-1, keepdims=True)).sum(-1)


@pytest.mark.parametrize("kind", ["microscope", "sky", "volume", "planet", "data"])
@pytest.mark.parametrize("seed", range(3))
def test_every_object_keeps_its_light(kind, seed):
    """Where the noise is taken as even, the brightest set it, and far fainter things fade."""
    rng, options = np.random.default_rng(seed), {"kind": kind}
    sigma, gain, glow = rng.uniform([0.5, 0.5, 0.2], [2, 4, 20])
    scene = objects(rng, 0.7 if kind in ("planet", "data") else 1.5)
    psf = ndimage.gaussian_filter(np.pad(TAIL, 6), sigma)
    if kind == "volume":
        scene = np.pad(scene[None], [(4, 4), (0, 0), (0, 0)])
        psf, options = np.multiply.outer([0.1, 0.2, 0.4, 0.25, 0.05], psf), {"axes": "ZYX"}
    light = signal.fftconvolve(scene, psf, "same").clip(0) + glow
    counts = np.round(100 + gain * rng.poisson(light)).astype("u2")
    result = restore(counts, psf, depth="float32", **options).image * 65535.0
    noise = gain * np.sqrt(glow * counts.size / 6)  # of the measurement itself
    assert np.max(abs(lights(result) - lights(counts)) - 0.02 * lights(counts)) < noise


def test_each_frame_of_a_series_that_bleaches_keeps_its_light(rng, monkeypatch):
    monkeypatch.setattr("istadeblur.observe.sample._PIXELS", 6000)  # one frame, as of large ones
    stained = ndimage.gaussian_filter(objects(rng), 1.5) + 600
    counts = rng.poisson(np.multiply.outer([1, 0.6, 0.2], stained)).astype("u2") + 100
    result = restore(counts, sigma=1.5, kind="microscope", axes="TYX").image
    before, after = (np.sum(each - 100.0, (1, 2)) for each in (counts, result))
    assert after == pytest.approx(before, rel=0.005)


def test_the_report_tells_the_light_and_finds_the_sharpest_object(shell, rng):
    scene = np.zeros((61, 73))
    scene[22, 47], scene[38:46, 15:23] = 2e5, 4e3
    np.save("in.npy", rng.poisson(ndimage.gaussian_filter(scene, 1.5) + 100).astype("f4"))
    shell(
        "restore in.npy --sigma 1.5 --background 100 --algorithm emtv --keep-light --report r.html"
    )
    page = Path("r.html").read_text()
    rows = re.findall(r'"row">(.*)</th>\s*<td>(.*)</td>\s*<td>(.*)</td>', page)
    whole, light, peak, width = (tuple(map(float, row[1:])) for row in rows)
    assert "at x 47, y 22" in page
    assert whole == pytest.approx((scene.sum(),) * 2, rel=0.02)
    assert light == pytest.approx((2e5, 2e5), rel=0.02)
    assert (peak[0], width[0]) == pytest.approx((2e5 / (2 * np.pi * 1.5**2), 2.355 * 1.5), rel=0.04)
    assert peak[1] == pytest.approx(np.load("in_restored.npy").max() - 100, rel=1e-3)
