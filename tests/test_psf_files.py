"""A PSF file's channels, voxel size and centre."""

import numpy as np
import pytest
import tifffile
from scenes import LOPSIDED, SMALL, blurred, save
from scipy import ndimage

from istadeblur import blur, restore
from istadeblur.errors import InputError, UsageError
from istadeblur.psf import motion, shake, wrap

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


def used(psf):
    return restore(TINY, psf, 1e-3, iterations=0, tol=0).psf


def distance(psf, truth):
    """The share of the light that is in the wrong place, twice over."""
    return np.abs(wrap(psf / psf.sum(), (64, 64)) - wrap(truth / truth.sum(), (64, 64))).sum()


@pytest.mark.parametrize("shift", [0, 2, -3.4])
def test_a_bead_loses_its_offset_and_is_centred(rng, shift):
    counts = rng.normal(100 + 50_000 * bell((2, 1.5), (25, 22), shift), 1)
    assert distance(mended := used(counts), bell((2, 1.5), (21, 21))) < 0.03
    assert "offset" in warnings_for(counts)
    assert used(mended) == pytest.approx(mended, abs=1e-15)


def test_a_bead_in_a_stack_is_centred_in_depth_too(rng):
    counts = rng.normal(100 + 1e6 * bell((2, 1.5, 1.5), (21, 19, 19), 2), 1)
    psf = restore(np.stack([TINY] * 5), counts, iterations=0).psf
    assert np.abs(psf - bell((2, 1.5, 1.5), psf.shape)).sum() < 0.02


def test_a_trail_cut_from_a_photo_is_cleaned_and_keeps_its_origin(shell, rng):
    trail = ndimage.gaussian_filter(np.pad(shake(14, 3).weights, [(9, 4), (5, 8)]), 0.7)
    light = 0.7 * trail / trail.max() + np.linspace(0.03, 0.08, trail.shape[1])
    light[2, 2] = 0.5  # another light
    photo = (light[..., None] * [1, 0.8, 0.6]) ** (1 / 2.2)
    save("trail.png", rng.normal(photo, 0.005))
    assert distance(used("trail.png"), trail) < 0.1


def test_a_psf_drawn_dark_on_white_is_inverted():
    assert distance(used(255 - 255 * np.pad(np.eye(5), 3)), np.eye(5)) == 0


def test_sound_psfs_are_used_exactly(rng):
    radius = np.hypot(*np.ogrid[-10:11, -10:11])
    wings, ring, ghost = 1 / (1 + radius**2 / 4), abs(radius - 9.5) < 1, [[1, 0, 0, 0, 0, 0, 1]]
    even, cut = bell((2, 2), (16, 16), -0.5), bell((4, 4), (9, 9))
    from_origin, moved_shake = (
        np.pad(k, (n, 0)) for k, n in [(np.eye(6), 5), (shake(14, 3).weights, 6)]
    )
    typed = np.ones((7, 7)), np.eye(9), LOPSIDED, rng.random((7, 6)) ** 3, motion(6, 30).weights
    for psf in (
        wings,
        np.rint(255 * wings),
        ring,
        ghost,
        even,
        cut,
        from_origin,
        moved_shake,
        *typed,
    ):
        assert distance(used(psf), np.asarray(psf, float)) < 1e-12


def test_a_field_is_mended_like_one_psf_unless_it_is_exact(shell):
    def field(shifts):
        return np.array(
            [[bell((s, s), (25, 25), shift) for s, shift in zip((1, 2), shifts, strict=True)]]
        )

    right = blur(TINY, field((0, 0)))
    for flawed in (field((3, -2)), field((0, 0)) + 0.01, np.fft.ifftshift(field((0, 0)), (2, 3))):
        assert blur(TINY, flawed) == pytest.approx(right, abs=2e-3)
    np.savez("exact.npz", psfs=field((3, 3)), exact=True)
    assert blur(TINY, "exact.npz")[12:-8, 12:-8] == pytest.approx(right[9:-11, 9:-11], abs=0.03)


def test_a_second_psf_draws_a_warning(shell):
    save("in.png", blurred(TINY))
    (record,) = shell("restore in.png --psf disk:2 --psf gaussian:1.5 --json").records
    assert (record["psf"], "last --psf" in record["warnings"][0]) == ("gaussian:1.5", True)


def test_a_vast_psf_is_refused_before_it_is_built():
    with pytest.raises(UsageError, match="2001 x 2001 x 2001"):
        restore(np.ones((5, 9, 9)), "gaussian:250,250,250", max_memory="8G")
