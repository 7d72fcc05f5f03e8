"""Values that no scene gave are left out, and what a scene did give is not."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw, ImageFont
from scenes import CAMERA, PORTRAIT, SMALL, blurred, load, psnr, save
from scipy import ndimage, special

from istadeblur import blur, restore
from istadeblur.errors import InputError, UsageError
from istadeblur.observe.observation import STUCK, Layer, Observation
from istadeblur.observe.screening import screen
from istadeblur.settings.request import Request

SOFT = blurred(SMALL).astype(np.float32)
COUNTS = np.rint(SOFT * 500 + 100).astype(np.uint16)
CORNER = np.zeros(SMALL.shape, bool)
CORNER[:8, :8] = True


def nodata_tag(value):
    return [(42113, "s", 0, str(value), True)]


def screened(image):
    observation = Observation(Layer(image if image.ndim == 3 else image[..., None]))
    return screen(observation, Request(), None)[0]


def stuck_in(image):
    return screened(image).status((), tuple(slice(0, n) for n in image.shape[:2])) != 0


@pytest.mark.parametrize(
    ("value", "is_tagged"), [(0, True), (-9999, False), (-3.4e38, False), (1e6, False)]
)
def test_nodata_acts_as_nan_does_and_is_given_back(shell, value, is_tagged):
    holed = np.where(CORNER, np.float32(value), SOFT)
    tifffile.imwrite("in.tif", holed, extratags=nodata_tag(value) * is_tagged)
    assert "64 pixels are nodata" in shell("restore in.tif --sigma 1.5").err
    expected = restore(np.where(CORNER, np.nan, SOFT), sigma=1.5).image
    assert tifffile.imread("in_restored.tif") == pytest.approx(np.where(CORNER, holed, expected))
    shell("inpaint in.tif")
    assert psnr(tifffile.imread("in_inpainted.tif"), SOFT) > 30
    shell("upscale in.tif --factor 2")
    assert np.sum(tifffile.imread("in_upscaled.tif") == holed[0, 0]) == 4 * 64


def test_blur_spreads_no_nodata_and_restore_makes_none(shell):
    squares = np.kron(np.indices((5, 5)).sum(0) % 2, np.ones((12, 12))) * 200 + 1
    squares[:8, :8] = 0
    tifffile.imwrite("in.tif", squares.astype(np.uint8), extratags=nodata_tag(0))
    shell("blur in.tif --sigma 1")
    shell("restore in_blurred.tif --sigma 1.4")  # too wide, so it rings below zero
    for name in ("in_blurred.tif", "in_blurred_restored.tif"):
        assert np.array_equal(tifffile.imread(name) == 0, squares == 0)


def test_a_masked_array_keeps_its_mask_and_what_it_hides_does_no_harm():
    image = np.ma.array(np.where(CORNER, 60000, COUNTS), mask=CORNER)
    result, expected = restore(image, sigma=1.5).image, restore(COUNTS, sigma=1.5, mask=CORNER)
    assert np.array_equal(result.mask, CORNER)
    assert np.array_equal(result[~CORNER], expected.image[~CORNER])
    assert restore(image, fill=True).image.max() <= COUNTS.max()
    softer = blur(image, downsample=2)
    assert (softer.mask.sum(), softer.max() <= COUNTS.max()) == (16, True)


@pytest.mark.parametrize(
    ("image", "place", "value"),
    [
        (COUNTS, np.s_[40, 40], 65535),
        (COUNTS, np.s_[0, 0], 4095),
        (COUNTS, np.s_[30:32, 50:52], 65535),
        (COUNTS, np.s_[5::30, 7::30], 65535),
        (COUNTS + np.uint16(3000), np.s_[20, 60], 0),
        (COUNTS.astype(np.int16), np.s_[20, 60], -32700),
        (SOFT, np.s_[20, 60], 1e12),
    ],
)
def test_stuck_pixels_are_restored_as_if_masked(image, place, value):
    spoilt = image.copy()
    spoilt[place] = value
    result, masked = restore(spoilt, sigma=1.5), restore(image, sigma=1.5, mask=spoilt != image)
    assert np.array_equal(result.image, masked.image)
    assert "stuck" in result.warnings[0]


def test_a_crowd_of_hot_pixels_is_restored_as_if_masked(rng):
    hot = rng.random(COUNTS.shape) < 0.02
    spoilt = np.where(hot, rng.integers(3000, 50000, hot.shape, np.uint16), COUNTS)
    result, masked = restore(spoilt, sigma=1.5), restore(COUNTS, sigma=1.5, mask=hot)
    assert np.array_equal(result.image, masked.image)


def test_a_stuck_pixel_is_found_in_one_colour_and_however_the_window_is_cut():
    image = np.rint(blurred(PORTRAIT) * 900 + 100).astype(np.uint16)
    image[50, 60, 1] = 65535
    assert np.argwhere(stuck_in(image)).tolist() == [[50, 60]]
    assert screened(image).status((), np.s_[50:51, 60:62]).tolist() == [[STUCK, 0]]


@pytest.mark.parametrize("width", [0.8, 1, 1.5, 3])
def test_stars_are_not_stuck_pixels(rng, width):
    sky, edges = np.full((300, 300), 100.0), np.arange(301) - 0.5
    for *place, light in rng.uniform((0, 0, 2), (299, 299, 7), (60, 3)):
        shares = (np.diff(special.ndtr((edges - at) * 2.355 / width)) for at in place)
        sky += 10**light * np.outer(*shares)
    assert not stuck_in(rng.poisson(sky).astype(np.float32)).any()


def test_a_lone_bead_is_not_wild(rng):
    edges = np.arange(41) - 0.5
    for width, light, *place in rng.uniform((0.9, 3, 19, 19), (3, 8, 20, 20), (100, 4)):
        shares = (np.diff(special.ndtr((edges - at) * 2.355 / width)) for at in place)
        assert not stuck_in(rng.poisson(100 + 10**light * np.outer(*shares))).any()


def test_a_bead_that_the_sample_missed_is_not_wild(rng):
    dark = rng.normal(100, 3, (60, 60))
    dark[5, 5] = 60000
    lit = dark + 3e4 * np.exp(-(np.hypot(*np.ogrid[-30:30, -30:30]) ** 2) / 2)
    observation = replace(screened(dark), image=Layer(lit[..., None]))
    assert np.argwhere(observation.status((), np.s_[0:60, 0:60])).tolist() == [[5, 5]]


@pytest.mark.parametrize("noise", [0, 0.002])
def test_sharp_print_and_single_photons_are_not_stuck_pixels(rng, noise):
    page = Image.new("1", (400, 300), 1)
    font = ImageFont.load_default_imagefont()
    ImageDraw.Draw(page).text((20, 20), "Fig. 1: it is i.e. 3.5; fin...", font=font)
    assert not stuck_in(np.asarray(page) + rng.normal(0, noise, (300, 400))).any()
    assert not stuck_in(rng.poisson(0.002 + noise, (200, 200)).astype(np.uint16) * 40).any()
    assert not stuck_in(CAMERA).any()


def test_with_no_blur_a_lone_point_may_be_real():
    image = SOFT.copy()
    image[40, 40] = 500
    assert restore(image, "none", noise=0.005).image[40, 40] == 500
    # TV takes (2 + root 2) lambda from a lone peak.
    stated = restore(image, "none", 1.0, tol=0, iterations=300).image
    assert stated[40, 40] == pytest.approx(500 - 2 - 2**0.5, abs=0.05)


def test_counts_that_photons_cannot_give_are_named():
    options = {"sigma": 1.5, "noise_model": "poisson", "iterations": 2, "tol": 0}
    assert "negative" in restore(COUNTS - 200.0, **options).warnings[0]
    assert "--background" in restore(COUNTS, background=500, **options).warnings[0]
    assert "negative" not in str(restore(COUNTS - 200.0, background=-110, **options).warnings)
    with pytest.raises(InputError, match="--background 1000 leaves no light"):
        restore(COUNTS, background=1000, **options)


def test_a_mask_of_everything_is_refused_and_an_inverted_one_is_named(rng):
    dropped = rng.random(SMALL.shape) < 0.8
    holed, options = SMALL * ~dropped, {"fill": True, "iterations": 1, "tol": 0}
    with pytest.raises(InputError, match="whole picture"):
        restore(SMALL, mask=np.ones(SMALL.shape), **options)
    assert "other way round" in restore(SMALL, mask=~CORNER, **options).warnings[0]
    assert "other way round" in restore(holed, mask=~dropped, **options).warnings[0]
    assert not restore(holed, mask=dropped, **options).warnings
    with pytest.raises(InputError, match="other way round"):
        restore(SMALL, mask=~CORNER, fill=True)
    assert restore(SMALL[:24, :24], mask=~CORNER[:24, :24], fill=True, prior="tv").warnings


def test_strokes_on_a_layer_and_holes_in_a_copy_mark_the_same_pixels(shell):
    save("in.png", np.maximum(SMALL, CORNER))
    save("strokes.png", np.dstack([0 * SMALL, CORNER]))
    save("erased.png", np.dstack([SMALL, ~CORNER]))
    for name in ("strokes", "erased"):
        shell(f"inpaint in.png --mask {name}.png -o out.png")
        assert np.array_equal(load("out.png") != load("in.png"), CORNER)


def test_a_last_axis_of_one_is_grey_and_a_number_is_no_psf():
    expected = restore(SOFT, sigma=1.5).image[..., None]
    assert np.array_equal(restore(SOFT[..., None], sigma=1.5).image, expected)
    assert np.array_equal(blur(SOFT[..., None]), blur(SOFT)[..., None])
    for number in (1.5, np.float32(2), np.array(3)):
        with pytest.raises(UsageError, match="sigma="):
            restore(SOFT, number)


def seen_by_a_telescope(image):
    observation = Observation(Layer(image[..., None]), is_from_telescope=True)
    return screen(observation, Request(), None)[0].status((), np.s_[0 : len(image), 0 : len(image)])


def track(shape, start, end, width=0.25):
    """Unit charge for each pixel of its length, which diffuses a little."""
    points = np.linspace(start, end, 200)
    down, across = (
        np.diff(special.ndtr((np.arange(n + 1) - 0.5 - at[:, None]) / width))
        for n, at in zip(shape, points.T, strict=True)
    )
    return down.T @ across * np.hypot(*np.subtract(end, start)) / 200


@pytest.mark.parametrize(
    "flaw",
    [
        300 * track(SMALL.shape, (20, 50), (23, 59)),
        3000 * track(SMALL.shape, (40, 20), (47, 26)),
        80 * track(SMALL.shape, (5, 60), (11, 60)),
        -300.0 * (np.indices(SMALL.shape)[1] == 70),
    ],
    ids=["shallow", "diagonal", "faint", "dark column"],
)
def test_a_track_does_not_spread(flaw):
    frame = COUNTS.astype(np.float32)
    clean, hit = (restore(each, sigma=1.5) for each in (frame, frame + np.float32(flaw)))
    assert hit.noise == pytest.approx(clean.noise, rel=0.1)
    near, far = (ndimage.binary_dilation(np.abs(flaw) > 10, iterations=n) for n in (1, 7))
    around = far & ~near
    assert np.sqrt(np.mean((hit.image - clean.image)[around] ** 2)) < 3 * clean.noise


@pytest.mark.parametrize(("width", "trail"), [(0.8, 0.01), (1.2, 0.01), (3, 0.01), (2, 8)])
def test_tracks_are_found_among_stars_and_nebulae(rng, width, trail):
    sky = 100 + 3e4 * np.exp(-(np.hypot(*np.ogrid[-90:110, -90:110]) ** 2) / 1500)
    for *place, light in rng.uniform((20, 0, 2), (199, 199, 6), (60, 3)):
        end = np.add(place, (0, trail))
        sky += 10**light / trail * track(sky.shape, place, end, width / 2.355)
    ray = 900 * track(sky.shape, (4, 100), (9, 112))
    found = seen_by_a_telescope(rng.poisson(sky + ray).astype(np.float32)) == STUCK
    assert found[ray > 100].all()
    assert not found[~ndimage.binary_dilation(ray > 10, iterations=3)].any()


def test_a_border_of_zeros_is_nodata_but_a_black_ground_is_not():
    aligned = COUNTS + np.uint16(500)
    aligned[:5] = aligned[:, -3:] = 0
    expected = restore(np.ma.masked_equal(aligned, 0), sigma=1.5).image
    assert np.array_equal(restore(aligned, sigma=1.5).image, expected.data)
    moon = ndimage.gaussian_filter(3e3 * (np.hypot(*np.ogrid[-40:40, -40:40]) < 30), 1.5)
    assert not seen_by_a_telescope(moon.astype(np.uint16)).any()


def test_clipped_lamps_do_not_make_a_scene_a_specimen():
    scene = 0.1 + 0.25 * CAMERA[:128, :128]
    for y, x in ((30, 30), (64, 96), (100, 50)):
        scene[y - 2 : y + 3, x - 2 : x + 3] = 12
    seen = blur(scene, "disk:4", noise=0.003).clip(0, 1)
    result = restore(np.rint(seen * 4095).astype(np.uint16), "disk:4").image / 4095
    assert np.mean(result < 0.5 * np.minimum(scene, 1)) < 0.002
