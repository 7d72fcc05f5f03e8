"""With nothing tuned, the picture is good, and a doubtful one draws a warning."""

import io

import numpy as np
import pytest
from scenes import CAMERA, PORTRAIT, SMALL, blurred, load, psnr, save, to_bytes
from scipy import ndimage
from skimage import data, restoration, transform

from istadeblur import blur, psf, restore

CELL = data.cell()[250:430, 330:510] / 255


def as_jpeg(image):
    file = io.BytesIO()
    save(file, image, format="JPEG", quality=90)
    return load(file)


@pytest.mark.parametrize("sigma", [0.5, 2])
@pytest.mark.parametrize("noise", [0.01, 0.04])
@pytest.mark.parametrize("sharp", [CAMERA, SMALL], ids=["large", "small"])
def test_white_noise_is_measured(sharp, sigma, noise):
    assert restore(blurred(sharp, sigma, noise), sigma=sigma).noise == pytest.approx(noise, 0.3)


@pytest.mark.parametrize(
    ("sharp", "store", "loss"),
    [(CAMERA, np.asarray, 0.2), (CAMERA, as_jpeg, 0.4), (CELL, np.asarray, 2.5)],
    ids=["white", "jpeg", "smooth"],
)
def test_the_automatic_lambda_is_near_the_best(sharp, store, loss):
    y = store(blurred(sharp))
    auto = restore(y, sigma=1.5)
    others = [restore(y, lam=auto.lam * k, sigma=1.5).image for k in (0.25, 0.5, 2, 4, 8)]
    assert psnr(auto.image, sharp) > max(psnr(other, sharp) for other in others) - loss
    assert (auto.stop_reason, auto.warnings) == ("converged", [])


@pytest.mark.parametrize("algorithm", ["auto", "fista", "twist"])
def test_the_default_rule_gives_a_finished_picture(algorithm):
    y = blurred(SMALL)
    finished = restore(y, sigma=1.5, tol=0, iterations=500).image
    assert (
        psnr(restore(y, sigma=1.5, algorithm=algorithm).image, SMALL) > psnr(finished, SMALL) - 0.3
    )


def test_the_rim_gains_as_the_rest_does():
    y, truth = blurred(CAMERA, 2)[40:140, 70:171], CAMERA[40:140, 70:171]
    rim = np.pad(np.zeros((88, 89), bool), 6, constant_values=True)
    assert psnr(restore(y, sigma=2).image[rim], truth[rim]) > psnr(y[rim], truth[rim]) + 2


def test_coupled_colour_beats_separate_channels():
    y = blurred(PORTRAIT, noise=0.01)
    apart = np.dstack([restore(y[..., c], sigma=1.5).image for c in range(3)])
    assert (
        psnr(restore(y, sigma=1.5, channel_axis=-1).image, PORTRAIT) > psnr(apart, PORTRAIT) + 0.6
    )


@pytest.mark.parametrize("prior", ["tv", "wavelet", "ridge"])
def test_each_prior_deblurs_with_its_own_lambda(prior):
    y = blurred(SMALL)
    assert psnr(restore(y, sigma=1.5, prior=prior).image, SMALL) > psnr(y, SMALL) + 2


@pytest.mark.parametrize("prior", ["tv", "wavelet"])
def test_a_prior_alone_denoises(prior):
    y = blurred(CAMERA, 0, 0.08)
    assert psnr(restore(y, "none", noise=0.08, prior=prior).image, CAMERA) > psnr(y, CAMERA) + 4


def test_l1_finds_stars(rng):
    stars = 1.0 * (rng.random((81, 75)) < 0.004)
    y = blurred(stars, noise=0.001)
    assert psnr(restore(y, sigma=1.5, prior="l1").image, stars) > psnr(y, stars) + 12


@pytest.mark.parametrize("lost", [0.3, 0.95])
def test_inpainting_beats_the_nearest_pixel_and_keeps_the_rest(lost, rng):
    mask = rng.random(CAMERA.shape) < lost
    nearest = CAMERA[tuple(ndimage.distance_transform_edt(mask, None, False, True))]
    filled = restore(CAMERA * ~mask, mask=mask, fill=True).image
    assert psnr(filled, CAMERA) > psnr(nearest, CAMERA)
    assert np.array_equal(filled[~mask], CAMERA[~mask])


@pytest.mark.parametrize("factor", [2, 3, 8])
def test_upscaling_beats_cubic(factor):
    sharp = CAMERA[24:168, 48:216]
    small = transform.downscale_local_mean(sharp, factor)
    cubic = transform.resize(small, sharp.shape, order=3, mode="edge")
    assert psnr(restore(small, factor=factor).image, sharp) > psnr(cubic, sharp) + 0.3


def test_a_lamp_has_no_dark_ring_and_spoils_no_estimate():
    night = CAMERA / 2 + 0.1
    night[30, 200], night[20:50, 20:50] = 100, 3
    result = restore(to_bytes(blurred(night, 2, 0.003)), sigma=2)
    assert result.image[15:45, 185:215].min() > 0.9 * 255 * night[15:45, 185:215].min()
    # Clipped pixels ask for at least 254.5, so the odd one may round down.
    assert result.image[22:48, 22:48].min() >= 254
    assert result.image[22:48, 22:48].mean() > 254.99
    assert result.noise == pytest.approx(0.0032, 0.2)
    assert "clipped" in result.warnings[0]


def test_a_light_that_the_tone_curve_bends_has_no_dark_line():
    window, lamp = np.zeros((2, 90, 131))
    window[20:60, 30:40], lamp[40, 100] = 4, 200
    night = 0.1 + 0.7 * np.tanh(blurred(window, 2, 0)) + blurred(lamp, 2, 0.002)
    assert restore(to_bytes(night), "gaussian:2", 1e-4).image.min() > 0.07 * 255


@pytest.mark.parametrize("paper", [1, 1.3])
def test_print_on_clipped_paper_sharpens(paper, rng):
    page = np.full((100, 110), float(paper))
    for top in range(15, 85, 14):
        page[top : top + 7, 15:95][:, np.repeat(rng.random(40) < 0.5, 2)] = 0.05
    y, truth = to_bytes(blurred(page, 1.5, 0.003)), np.minimum(page, 1)
    result = restore(y, sigma=1.5)
    assert psnr(result.image, truth) > psnr(y, truth) + 8
    assert not any("clipped" in warning for warning in result.warnings)


def test_linear_light_mixes_as_light_does_and_is_undone():
    stripes = np.tile([0.0, 1.0], (20, 10))
    assert blur(stripes, linear=True)[10, 10] == pytest.approx(0.7354, abs=0.002)
    y = blur(SMALL, sigma=1.5, linear=True, noise=0.0005)
    plain, linear = (restore(y, sigma=1.5, linear=each).image for each in (False, True))
    assert psnr(linear, SMALL) > psnr(plain, SMALL) + 1


@pytest.mark.parametrize("photons", [20, 2000])
@pytest.mark.parametrize("camera", [{}, {"gain": 4, "background": 100}], ids=str)
def test_photons_beat_richardson_lucy_and_keep_their_light(photons, camera, rng):
    light = photons * CAMERA[20:148, 60:190] ** 2
    counts = 1.0 * rng.poisson(ndimage.gaussian_filter(light, 1.5))
    gain, dark = camera.get("gain", 1), camera.get("background", 0)
    stored = restore(counts * gain + dark, sigma=1.5, noise_model="poisson", **camera).image
    image, padded = (stored - dark) / gain, np.pad(counts, 16, "symmetric")
    peers = [
        restoration.richardson_lucy(padded, psf.gaussian((1.5,)).weights, n, False)[16:-16, 16:-16]
        for n in (2, 5, 15, 50)
    ]
    assert psnr(image, light) > max(psnr(peer, light) for peer in peers)
    assert image.sum() == pytest.approx(counts.sum(), 0.02)
    assert image.min() > -1e-4


def test_dim_beads_are_soon_finished(rng):
    beads = 200 * ndimage.maximum_filter(1.0 * (rng.random((90, 95)) < 0.005), 3)
    counts = 1.0 * rng.poisson(ndimage.gaussian_filter(beads, 1.5))
    options = {"sigma": 1.5, "noise_model": "poisson", "reference": beads}
    soon, long = restore(counts, **options), restore(counts, tol=0, iterations=500, **options)
    assert soon.history.iterations < 100
    assert soon.psnr > long.psnr - 0.5


def test_a_volume_beats_its_planes(rng):
    beads = ndimage.maximum_filter(1.0 * (rng.random((21, 45, 47)) < 0.001), 4)
    y = ndimage.gaussian_filter(beads, (2.5, 1, 1)) + rng.normal(0, 0.005, beads.shape)
    planes, volume = (restore(y, spec).image for spec in ("gaussian:1", "gaussian:2.5,1,1"))
    assert psnr(volume, beads) > psnr(planes, beads) + 5


def test_a_psf_may_be_deeper_than_its_stack(rng):
    beads = ndimage.maximum_filter(1.0 * (rng.random((7, 31, 33)) < 0.002), 3)
    y = ndimage.gaussian_filter(beads, (2, 1, 1), mode="constant")
    image = restore(y, psf.gaussian((2, 1, 1)).weights, boundary="zero").image
    assert psnr(image, beads) > psnr(y, beads) + 3


@pytest.mark.parametrize(
    ("options", "words", "reason"),
    [
        ({"sigma": 3}, "rings", "converged"),
        ({"lam": 2e-6}, "amplifies noise", "converged"),
        ({"lam": 0.1}, "structure", "converged"),
        ({"iterations": 2}, "raise --iterations", "max-iterations"),
        ({"algorithm": "ista", "lip": 1e9}, "leave out --lip", "stalled"),
    ],
)
def test_a_doubtful_result_says_what_to_try(options, words, reason):
    result = restore(blurred(CAMERA), **{"sigma": 1.5, **options})
    assert any(words in warning for warning in result.warnings)
    assert result.stop_reason == reason


def test_a_doubtful_volume_is_not_sent_to_the_flat_estimate(rng):
    beads = ndimage.maximum_filter(1.0 * (rng.random((12, 51, 53)) < 0.002), 3)
    result = restore(ndimage.gaussian_filter(beads, (2, 1, 1)), "gaussian:3,2,2", iterations=30)
    assert "try a --psf measured from beads" in result.warnings[0]


def test_broken_pixels_are_counted_and_do_not_spread():
    y = blurred(SMALL)
    clean = restore(y, sigma=1.5).image
    y[5, 7], y[40, 41] = np.nan, -np.inf
    result, good = restore(y, sigma=1.5), np.isfinite(y)
    assert np.isnan(result.image[~good]).all()
    assert psnr(result.image[good], clean[good]) > 45
    assert result.warnings[0].startswith("2 pixels")


def test_peaks_past_full_scale_keep_their_light(rng):
    beads = ndimage.maximum_filter(1.0 * (rng.random((80, 90)) < 0.002), 2)
    y = blurred(beads, 2, 0.001).clip(0)
    counts = (y / y.max() * 60000).astype(np.uint16)
    assert restore(counts, sigma=2).image.sum() == pytest.approx(counts.sum(), 0.02)
    assert "--depth float32" in restore(counts, sigma=2, depth=16).warnings[-1]
    assert restore(counts, sigma=2, depth="float32").image.sum() * 65535 == pytest.approx(
        counts.sum(), 0.02
    )


def test_a_wide_hole_does_not_keep_the_solver_running():
    mask = np.zeros(SMALL.shape)
    mask[:, 30:55] = 1
    assert restore(SMALL, sigma=2, factor=2, mask=mask).stop_reason == "converged"
