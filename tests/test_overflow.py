"""A measurement that its type would clip is stored as floats, in the same counts."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from scenes import SMALL, blurred, to_bytes
from scipy import ndimage

from istadeblur import restore

SKY = 1000


def star(peak, dtype="u2"):
    point = np.zeros((41, 47))
    point[17, 25] = 1
    light = ndimage.gaussian_filter(point, 2)
    return np.random.default_rng(0).poisson(SKY + light * peak / light.max()).astype(dtype)


def light(frame):
    return (frame.astype(float) - SKY).sum()


@pytest.mark.parametrize(
    ("dtype", "peak", "options"),
    [
        ("u2", 5e4, {}),
        ("i2", 2.5e4, {"amount": 0.8}),
        ("u2", 5e4, {"region": "8,4,33,30"}),
        ("u2", 6e4, {"factor": 2}),
    ],
)
def test_an_array_keeps_its_light(dtype, peak, options):
    frame = star(peak, dtype)
    result = restore(frame, sigma=2, **options).image
    assert (result.dtype, result.max() > np.iinfo(dtype).max) == (np.float32, True)
    assert light(result) / options.get("factor", 1) ** 2 == pytest.approx(light(frame), rel=0.02)


def test_what_fits_a_photo_and_a_given_depth_keep_their_type():
    assert restore(star(2e3), sigma=2).image.dtype == np.uint16
    assert restore(star(5e4), sigma=2, depth=16).image.dtype == np.uint16
    scan = to_bytes(blurred(SMALL / SMALL.max()))
    assert restore(scan, sigma=1.5, finish="none").image.dtype == np.uint8
    assert restore(scan.astype("u2") * 257, sigma=1.5).image.dtype == np.uint16


def test_frames_solved_before_and_after_the_bright_one_are_whole(shell):
    frames = np.stack([star(2e3), star(5e4), star(2e3)])
    tifffile.imwrite("a.ome.tif", frames, metadata={"axes": "TYX"}, photometric="minisblack")
    ran = shell("restore a.ome.tif --sigma 2")
    assert ("stored as float32" in ran.out, ran.err.count("lost")) == (True, 0)
    result = tifffile.imread("a_restored.ome.tif")
    assert list(map(light, result)) == pytest.approx(list(map(light, frames)), rel=0.05)
    assert np.array_equal(result[0], result[2])


def test_a_fits_is_read_back_in_its_counts(shell):
    fits.writeto("a.fits", star(5e4))
    assert shell("restore a.fits --sigma 2").code == 0
    assert light(fits.getdata("a_restored.fits")) == pytest.approx(light(star(5e4)), rel=0.01)


def test_a_png_gives_way_to_a_tiff_unless_it_was_asked_for(shell):
    Image.fromarray(star(5e4)).save("a.png")
    for more, status in [("", "ok"), ("", "ok"), ("--skip-existing", "skipped")]:
        (record,) = shell(f"restore . --sigma 2 --json {more}").records
        assert (record["status"], record["output"]) == (status, "a_restored.tif")
    assert light(tifffile.imread("a_restored.tif")) == pytest.approx(light(star(5e4)), rel=0.01)
    assert "light is lost" in shell("restore a.png --sigma 2 -o b.png").err
