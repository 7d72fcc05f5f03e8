"""`check`, on pictures that its network has never seen."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scenes import CAMERA, LOPSIDED, ROOT, blurred, load, save
from scipy import ndimage

from istadeblur.check import grading

COFFEE = load(ROOT / "sample_images/defocused_sharp.png")


def test_a_burst_is_ranked_and_nothing_is_written(shell):
    shaken = ndimage.convolve(COFFEE, ndimage.zoom(LOPSIDED, 3, order=0)[..., None] / 9)
    shots = [blurred(COFFEE, 0.3), blurred(COFFEE, 1.8), blurred(shaken, 1), blurred(COFFEE, 6)]
    for number, shot in enumerate(shots):
        save(f"{number}.jpg", shot, quality=92)
    records = shell("check . --json").records
    assert [record["verdict"] for record in records] == ["sharp", "blurred", "blurred", "blurred"]
    assert np.all(np.diff([100, *(record["sharpness"] for record in records), 0]) < 0)
    assert len(list(Path().iterdir())) == 4


def test_a_thing_that_moved_is_boxed_and_a_soft_background_is_meant(shell):
    rows, columns = np.indices(COFFEE.shape[:2]) / np.reshape(COFFEE.shape[:2], (2, 1, 1))
    oval = np.hypot(rows - 0.55, columns - 0.5)[..., None]
    save("meant.png", blurred(np.where(oval < 0.3, COFFEE, blurred(COFFEE, 5, 0)), 0.3))
    oval = np.hypot(*(np.indices(CAMERA.shape) - np.reshape([180, 128], (2, 1, 1)))) / 256
    moved = ndimage.uniform_filter1d(CAMERA, 15, axis=1)
    save("moved.png", np.where(oval < 0.17, moved, CAMERA))
    meant, moved = shell("check . --json").records
    assert (meant["verdict"], meant["region"], moved["verdict"]) == ("sharp", None, "partly")
    left, top, width, height = moved["region"]
    assert np.mean(oval[top : top + height, left : left + width] < 0.22) > 0.7


def test_a_large_photo_is_also_looked_at_pixel_for_pixel(shell, monkeypatch, rng):
    monkeypatch.setattr(grading, "MOST_PIXELS", 250_000)
    leaves = Image.new("L", (1001, 903), 128)
    for x, y, side, grey in rng.integers([0, 0, 10, 20], [1001, 903, 90, 235], (900, 4)).tolist():
        ImageDraw.Draw(leaves).ellipse([x - side, y - side, x + side, y + side], grey)
    large = np.asarray(leaves) / 255
    save("a.png", blurred(large, 0.3))
    save("b.png", blurred(large, 2.2))
    assert [each["verdict"] for each in shell("check . --json").records] == ["sharp", "blurred"]


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (40, 40)])
def test_a_blank_or_tiny_picture_shows_no_blur(shell, shape):
    save("a.png", np.full(shape, 0.5))
    assert shell("check a.png --json").records[0]["verdict"] == "sharp"


def test_the_table_goes_on_past_a_bad_file(shell):
    Path("a.png").write_bytes(b"no picture")
    save("b\x1b.png", CAMERA)
    ran = shell("check .")
    heading, row = (line.split() for line in ran.out.splitlines())
    assert (heading, row[::2]) == (["Picture", "Sharpness", "Verdict"], ["b\\x1b.png", "sharp"])
    assert (ran.code, "1 sharp, 1 unreadable" in ran.err) == (1, True)
