"""A Bayer mosaic is restored colour by colour, and stays a mosaic."""

import numpy as np
import pytest
from astropy.io import fits
from scenes import LOPSIDED, PORTRAIT, blurred, psnr
from scipy import ndimage, signal

from istadeblur import restore

RGGB = fits.Header({"BAYERPAT": "RGGB"})
SHARP = PORTRAIT[:81, :95] * [1, 0.7, 0.4]


def mosaic(colour):
    y, x = np.indices(colour.shape[:2]) % 2
    return np.take_along_axis(colour, (y + x)[..., None], -1)[..., 0]


def sites(image):
    return np.array([image[y::2, x::2].mean() for y, x in np.ndindex(2, 2)])


def test_a_given_psf_counts_the_sensors_pixels(shell):
    weights = signal.convolve2d(np.kron(LOPSIDED, np.ones((2, 2))), np.ones((2, 2)))
    weights /= weights.sum()
    soft = mosaic(blurred(ndimage.convolve(SHARP, weights[..., None]), 0, 0.002))
    fits.writeto("a.fits", soft, RGGB)
    np.save("k.npy", weights)
    assert shell("restore a.fits --psf k.npy -o b.fits --save-psf saved.npy").code == 0
    result, cards = fits.getdata("b.fits", header=True)
    assert psnr(result, mosaic(SHARP)) > psnr(soft, mosaic(SHARP)) + 2
    assert sites(result) == pytest.approx(sites(mosaic(SHARP)), rel=0.01)
    assert cards["BAYERPAT"] == "RGGB"
    assert np.allclose(np.load("saved.npy"), weights)


def test_stars_give_their_width_and_keep_their_colours(shell, rng):
    points, places = np.zeros((161, 161, 3)), np.mgrid[15:150:26, 15:150:26].reshape(2, -1)
    places += rng.integers(-3, 4, places.shape)
    points[*places] = rng.uniform(5e4, 2e5, (places.shape[1], 3))
    frame = rng.poisson(mosaic(1000 + blurred(points, 2.5, 0))).astype(np.float32)
    fits.writeto("a.fits", frame, RGGB)  # the sky is grey, so only the card tells
    assert shell("restore a.fits -o b.fits --save-psf k.npy").code == 0
    result, weights = fits.getdata("b.fits"), np.load("k.npy")
    assert sites(result - 1000) == pytest.approx(sites(frame - 1000), rel=0.02)
    assert result.max() - 1000 > 1.5 * (frame.max() - 1000)
    assert weights.max() == pytest.approx(1 / (2 * np.pi * 2.5**2), rel=0.15)


def test_a_found_width_is_stated_in_the_sensors_pixels(shell):
    fits.writeto("a.fits", mosaic(blurred(PORTRAIT, 3, 0.002)), RGGB)
    [record] = shell("restore a.fits --psf gaussian --iterations 1 --json").records
    assert float(record["psf"].partition(":")[2]) == pytest.approx(3, rel=0.2)


def test_an_unnamed_mosaic_is_known_by_its_pixels():
    soft = mosaic(blurred(SHARP, 2))
    result = restore(soft, sigma=2, mask=np.eye(*soft.shape), reference=mosaic(SHARP))
    assert result.psnr == pytest.approx(psnr(result.image, mosaic(SHARP)), abs=0.2)
    assert result.psnr > psnr(soft, mosaic(SHARP)) + 1


@pytest.mark.parametrize(("corner", "pattern"), [("1,0", "GRBG"), ("2,3", "GBRG"), ("1,1", "BGGR")])
def test_a_crop_starts_elsewhere_in_the_pattern(shell, corner, pattern):
    fits.writeto("a.fits", mosaic(np.broadcast_to([1.0, 2, 3], (12, 12, 3))), RGGB)
    shell(f"restore a.fits --psf none --lambda 0 --crop {corner},5,6 -o b.fits")
    result, cards = fits.getdata("b.fits", header=True)
    assert cards["BAYERPAT"] == pattern == "".join(" RGB"[int(n)] for n in result[:2, :2].flat)


@pytest.mark.parametrize(
    ("pattern", "command"), [("RGGB", "upscale --factor 2"), ("RRGGRRGGGGBBGGBB", "restore")]
)
def test_what_needs_demosaicing_is_refused(shell, pattern, command):
    fits.writeto("a.fits", mosaic(SHARP), fits.Header({"BAYERPAT": pattern}))
    ran = shell(f"{command} a.fits --sigma 1")
    assert ran.code == 1
    assert "demosaic" in ran.err
