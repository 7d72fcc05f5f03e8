"""The patch filter against plain NumPy, and --prior patch against TV and the truth."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from skimage import data

from istadeblur import restore
from istadeblur._jit import patch
from istadeblur._jit.patch import LUMA_GROUP, SIDE, WINDOW
from istadeblur.optim.priors.patch import denoise

GREY = data.camera()[90:187, 190:293] / np.float32(255)
COLOUR = data.astronaut()[70:151, 170:263] / np.float32(255)
ROWS, COLUMNS = np.array([0, 17, 41, 92]), np.array([0, 3, 50, 98])  # reach every edge of GREY


def psnr(image, truth):
    return -10 * np.log10(np.mean((image - truth) ** 2))


def noisy(image, level, rng):
    return (image + rng.normal(0, level, image.shape)).astype(np.float32)


def blurred(image, rng, mode="reflect"):
    return noisy(ndimage.gaussian_filter(image, 1.3, mode=mode, axes=(0, 1)), 0.01, rng)


def matches(plane):
    members = np.empty((ROWS.size * COLUMNS.size, LUMA_GROUP), np.int32)
    patch.match(plane, ROWS, COLUMNS, members)
    return members


def gain_over_tv(observed, truth, psf="gaussian:1.3", **options):
    ours, tv = (restore(observed, psf, prior=prior, **options) for prior in ("patch", "tv"))
    assert ours.stop_reason == "converged"
    assert np.isnan(ours.history.objective).all()
    return psnr(ours.image, truth) - psnr(tv.image, truth)


def test_matches_are_nearly_those_of_a_full_search(rng):
    plane = noisy(GREY, 0.02, rng)
    patches = sliding_window_view(plane, (SIDE, SIDE))
    corners = [(row, column) for row in ROWS for column in COLUMNS]
    found = []
    for corner, members in zip(corners, matches(plane), strict=True):
        distances = np.sum((patches - patches[corner]) ** 2, (2, 3))
        first = np.clip(np.subtract(corner, WINDOW // 2), 0, np.subtract(distances.shape, WINDOW))
        window = np.sort(distances[first[0] :, first[1] :][:WINDOW, :WINDOW], None)
        places = np.transpose(np.unravel_index(members, plane.shape))
        ours = distances[*places.T]
        assert tuple(places[0]) == corner
        assert len(set(members)) == LUMA_GROUP
        assert ((places >= first) & (places < first + WINDOW)).all()
        assert (np.diff(ours) >= -1e-3 * ours[1:]).all()
        found.append(np.mean(ours <= window[LUMA_GROUP - 1]))
    assert np.mean(found) > 0.85


def test_a_patch_leads_its_own_group_among_equals():
    members = matches(np.zeros_like(GREY))
    assert (members[:, 0] == np.add.outer(ROWS * GREY.shape[1], COLUMNS).ravel()).all()


@pytest.mark.parametrize("threshold", [0.003, 0.05, 1.0])
@pytest.mark.parametrize(
    ("kernel", "channels", "size"),
    [(patch.filter_luma, 1, LUMA_GROUP), (patch.filter_chroma, 2, patch.CHROMA_GROUP)],
)
def test_the_filter_agrees_with_a_singular_value_decomposition(
    kernel, channels, size, threshold, rng
):
    planes = noisy(np.stack([GREY, GREY**2][:channels]), 0.02, rng)
    groups = matches(planes[0])
    sums, weights = np.zeros_like(planes), np.zeros_like(GREY)
    kernel(planes, groups, threshold, sums, weights)

    true_sums, true_weights = np.zeros(sums.shape), np.zeros(weights.shape)
    for members in groups:
        corners = np.transpose(np.unravel_index(members[:size], GREY.shape))
        windows = [np.s_[:, y : y + SIDE, x : x + SIDE] for y, x in corners]
        group = np.array([planes[window].ravel() for window in windows], float)
        left, values, right = np.linalg.svd(group - group.mean(0), full_matrices=False)
        share = (values**2 / (values**2 + threshold)) ** 2
        kept = (3 * share**2 - 2 * share**3) * (np.linalg.norm(values**2) > 0.6 * threshold)
        filtered = (left * values * kept) @ right + group.mean(0)
        trust = (left**2 @ kept + 1 / size) ** -0.5
        for corner, window, pixels, weight in zip(corners, windows, filtered, trust, strict=True):
            true_sums[window] += weight * pixels.reshape(channels, SIDE, SIDE)
            true_weights[*corner] += weight
    np.testing.assert_allclose(weights, true_weights, rtol=2e-3)
    np.testing.assert_allclose(sums, true_sums, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 1, 47), (1, 37, 36), (3, 183, 41), (1, 3, 9, 40)])
def test_a_constant_passes_at_any_size_and_shift(shape):
    image = np.stack([np.full(shape[1:], level, np.float32) for level in (0.7, -0.2, 0.4)])
    image = image[: shape[0]]
    for turn in range(SIDE):
        np.testing.assert_allclose(denoise(image, 0.01, turn), image, atol=1e-5)


def test_a_faint_filter_gives_the_picture_back(rng):
    image = rng.random((3, 171, 43), np.float32)
    np.testing.assert_allclose(denoise(image, 1e-12), image, atol=0.01)


def test_any_number_of_threads_gives_the_same_bits(rng):
    image = rng.random((3, 333, 45), np.float32)
    one, *others = (denoise(image, 0.05, 1, threads) for threads in (1, 2, 5))
    assert all(np.array_equal(one, other) for other in others)


@pytest.mark.parametrize(
    ("boundary", "mode"),
    [("unknown", "reflect"), ("reflect", "reflect"), ("periodic", "wrap"), ("zero", "constant")],
)
def test_it_beats_tv_with_every_boundary(boundary, mode, rng):
    assert gain_over_tv(blurred(GREY, rng, mode), GREY, boundary=boundary) > 0.4


def test_it_beats_tv_in_colour(rng):
    assert gain_over_tv(blurred(COLOUR, rng), COLOUR, channel_axis=-1) > 0.3


@pytest.mark.parametrize("level", [0.02, 0.1])
def test_it_denoises(level, rng):
    assert gain_over_tv(noisy(GREY, level, rng), GREY, "none", noise=level) > 0.5


def test_it_inpaints(rng):
    holed = np.where(rng.random(GREY.shape) < 0.5, np.nan, GREY)
    assert gain_over_tv(holed, GREY, "none", fill=True) > 0.5


def test_it_upscales():
    truth = GREY[:96, :102]
    assert gain_over_tv(truth.reshape(48, 2, 51, 2).mean((1, 3)), truth, "none", factor=2) > 0.2


def test_photon_counts_keep_their_light_and_stay_positive(rng):
    truth = 50 * GREY**2  # the coat is all but black
    counts = rng.poisson(ndimage.gaussian_filter(truth, 1.3)).astype(np.float32)
    assert gain_over_tv(counts, truth, noise_model="poisson") > 0
    image = restore(counts, "gaussian:1.3", prior="patch", noise_model="poisson").image
    assert image.min() >= 0
    assert image.sum() == pytest.approx(counts.sum(), rel=0.02)


def test_masked_pixels_are_ignored_and_bounds_hold(rng):
    mask = rng.random(GREY.shape) < 0.1
    spoilt = np.where(mask, 9, blurred(GREY, rng))
    image = restore(spoilt, "gaussian:1.3", prior="patch", mask=mask, bounds=(0, 0.8)).image
    assert -1e-6 <= image.min() < image.max() <= 0.8 + 1e-6
    assert psnr(image, GREY.clip(0, 0.8)) > psnr(blurred(GREY, rng), GREY) + 1.5


def test_it_beats_tv_on_a_volume(rng):
    field = ndimage.gaussian_filter(rng.normal(size=(21, 38, 41)), 3)
    membranes = np.exp(-((3 * field / field.std()) ** 2))
    stack = noisy(ndimage.gaussian_filter(membranes, 1), 0.01, rng)
    assert gain_over_tv(stack, membranes, "gaussian:1,1,1", axes="ZYX") > 1


@pytest.mark.parametrize("shape", [(1, 1), (1, 103), (97, 2), (12, 13), (20, 103)])
def test_small_pictures_do_about_as_well_as_with_tv(shape, rng):
    truth = GREY[-shape[0] :, -shape[1] :]
    assert gain_over_tv(blurred(truth, rng), truth, noise=0.01) > -1


def test_a_larger_lambda_smooths_more(rng):
    observed = blurred(GREY, rng)
    results = [restore(observed, "gaussian:1.3", lam, prior="patch") for lam in (0, 4e-4, 4e-3, 9)]
    roughness = [np.abs(np.diff(result.image)).mean() for result in results]
    assert (np.diff(roughness) < 0).all()


@pytest.mark.parametrize(
    ("options", "iterations", "reason"),
    [
        ({}, 12, "converged"),
        ({"iterations": 0}, 0, "max-iterations"),
        ({"iterations": 5}, 5, "max-iterations"),
        ({"iterations": 12}, 12, "converged"),
        ({"iterations": 500}, 12, "converged"),
        ({"min_iterations": 15}, 15, "converged"),
        ({"iterations": 15, "stop": "never"}, 15, "max-iterations"),
        ({"iterations": 15, "tol": 0}, 15, "converged"),
        ({"stop": "step-change", "tol": 10, "min_iterations": 3}, 3, "step-change"),
    ],
)
def test_stopping_options_are_honoured(options, iterations, reason, rng):
    result = restore(blurred(GREY[:40, :40], rng), "gaussian:1.3", prior="patch", **options)
    assert (result.history.iterations, result.stop_reason) == (iterations, reason)


def test_tiles_leave_no_seam(rng):
    truth = data.camera()[100:220] / np.float32(255)
    truth = np.hstack([truth, truth[:, ::-1]])
    observed = blurred(truth, rng)
    whole = restore(observed, "gaussian:1.3", prior="patch").image
    tiled = restore(observed, "gaussian:1.3", prior="patch", max_memory="270M").image
    assert not np.array_equal(tiled, whole)
    # Tiles group their patches differently everywhere, but no column may be the worse for it.
    tiled_error, whole_error = (np.sqrt(np.mean((x - truth) ** 2, 0)) for x in (tiled, whole))
    assert (tiled_error < 1.2 * whole_error + 0.002).all()
    assert psnr(tiled, truth) == pytest.approx(psnr(whole, truth), abs=0.1)
