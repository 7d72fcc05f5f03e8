"""A PSF file's channels, voxel size and centre."""

import numpy as np
import pytest
import tifffile
from scenes import LOPSIDED, SMALL, blurred, save
from scipy import ndimage

from istadeblur import blur, restore
from istadeblur.errors import InputError, UsageError

SIGMAS = (0.8, 1.3, 2)
TINY = SMALL[20:53, 25:62].astype(np.float32)


def bell(sigmas, shape, shift=0):
    grids = np.ogrid[tuple(slice(-(n // 2), n - n // 2) for n in shape)]
    weights = np.exp(-0.5 * sum(((g - shift) / s) ** 2 for g, s in zip(grids, sigmas, strict=True)))
    return weights / weights.sum()


def write(name, array, axes, xy=None, unit="um", **described):
    scale = {"resolution": (1 / xy, 1 / xy)} if xy else {}
    metadata = {"axes": axes, **described} | ({"unit": unit} if xy else {})
    tifffile.imwrite(name, np.float32(array), imagej=True, metadata=metadata, **scale)


def warnings_for(psf):
    return " ".join(restore(TINY, psf, 1e-3, iterations=0, tol=0).warnings)


def test_each_channel_gets_its_own_psf(shell):
    psfs = np.stack([bell((s, s), (17, 17)) for s in SIGMAS])
    write("psfs.tif", psfs, "CYX")
    write("in.tif", [[TINY] * 3] * 2, "ZCYX")
    shell("blur in.tif --psf psfs.tif")
    soft = tifffile.imread("in_blurred.tif")
    assert soft[1] == pytest.approx(np.stack([ndimage.convolve(TINY, p) for p in psfs]), abs=1e-5)
    shell("restore in_blurred.tif --psf psfs.tif --lambda 1e-4 -o out.tif --save-psf saved.tif")
    apart = np.stack([restore(*pair, 1e-4).image for pair in zip(soft[0], psfs, strict=True)])
    assert tifffile.imread("out.tif")[0] == pytest.approx(apart, abs=1e-3)
    assert restore(soft[0], "saved.tif", 1e-4, 0).image == pytest.approx(apart, abs=1e-3)
    with pytest.raises(InputError, match="3 channels, and this picture has 1"):
        restore(TINY, "psfs.tif")


def test_many_channels_with_no_depth_are_slices(shell):
    tifffile.imwrite("psf.tif", np.float32(bell((1, 1, 1), (9, 7, 7))), imagej=True)
    assert restore(np.stack([TINY] * 5), "psf.tif", iterations=0).psf.shape == (9, 7, 7)


def test_a_psf_is_resampled_to_the_voxel_size(shell):
    write("psf.tif", bell((4, 3, 3), (32, 25, 25)), "ZYX", 50, "nm", spacing=100)
    write("in.tif", [TINY] * 6, "ZYX", 0.1, spacing=0.25)
    assert "resampled" in shell("blur in.tif --psf psf.tif --save-psf used.tif").out
    used = tifffile.imread("used.tif")
    assert np.abs(used - bell((1.6, 1.5, 1.5), used.shape)).sum() < 0.04
    assert "resampled" not in shell("blur in.tif --psf used.tif").out
    write("in.tif", [TINY] * 6, "ZYX", 0.2, spacing=0.25)
    assert "resampled" in shell("blur in.tif --psf used.tif").out
    write("in.tif", [TINY] * 6, "ZYX", 100, spacing=250)
    assert "voxel size of 0.05" in shell("restore in.tif --psf psf.tif").err


@pytest.mark.parametrize("shape", [(15, 15), (16, 12)])
def test_fft_order_is_undone(shape):
    psf = bell((1.5, 1), shape)
    assert blur(TINY, np.fft.ifftshift(psf)) == pytest.approx(ndimage.convolve(TINY, psf), abs=1e-5)
    assert "FFT order" in warnings_for(np.fft.ifftshift(psf))


def test_a_shift_and_an_offset_are_noticed_and_sound_psfs_are_not(rng):
    assert "2.8 pixels off centre" in warnings_for(bell((1.5, 1.5), (31, 31), 2))
    noisy_offset = 1000 * bell((2, 2), (21, 21)) + rng.normal(0.5, 0.05, (21, 21))
    assert "camera offset" in warnings_for(noisy_offset)
    radius = np.hypot(*np.ogrid[-10:11, -10:11])
    moffat, ring, ghost = (
        (1 + radius**2 / 9) ** -1.5,
        abs(radius - 9.5) < 1,
        [[1, 0, 0, 0, 0, 0, 1]],
    )
    even, cut = bell((2, 2), (16, 16), -0.5), bell((4, 4), (9, 9))
    for psf in (moffat, ring, ghost, even, cut, np.ones((7, 7)), np.eye(9), LOPSIDED):
        assert "The PSF in" not in warnings_for(psf)


def test_a_second_psf_draws_a_warning(shell):
    save("in.png", blurred(TINY))
    (record,) = shell("restore in.png --psf disk:2 --psf gaussian:1.5 --json").records
    assert (record["psf"], "last --psf" in record["warnings"][0]) == ("gaussian:1.5", True)


def test_a_vast_psf_is_refused_before_it_is_built():
    with pytest.raises(UsageError, match="2001 x 2001 x 2001"):
        restore(np.ones((5, 9, 9)), "gaussian:250,250,250", max_memory="8G")
