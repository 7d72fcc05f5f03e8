"""What the reports show, checked as pixels."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageCms
from scipy import ndimage

from istadeblur import psf as psfs
from istadeblur.budget import Budget
from istadeblur.files.disk import DiskArray
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.noise import Noise
from istadeblur.imaging.units import Units, light_to_srgb
from istadeblur.methods.priors import Tv
from istadeblur.observe.observation import Layer, Observation
from istadeblur.psf import Psf
from istadeblur.render.plan import Plan
from istadeblur.render.solving import Assignment
from istadeblur.render.window import render
from istadeblur.report import sweep
from istadeblur.report.display import MISSING, Display
from istadeblur.report.plane import Plane, middle_index
from istadeblur.report.residual import measure_residual
from istadeblur.report.views import choose_views
from istadeblur.settings import Model, Solving
from istadeblur.storage import Target

BUDGET = Budget(jobs=1, memory=2**31)


def plane_of(before, after, axes="", index=(), full=1.0):
    observation = Observation(Layer(before[..., None], full), axes)
    return Plane.of(observation, Layer(after[..., None], full), index)


def plan_of(psf, factor=1, **changes):
    return replace(
        Plan(Blur(psf, factor), Noise(0.01), Tv(Model(), Solving()), Units(1.0), 1e-3), **changes
    )


def assigned(plane, plan):
    return Assignment(plane.observation, [plane.index], plan)


def grey(image):
    return np.asarray(image.convert("L"), float)


def test_before_and_after_share_one_range(rng):
    before = rng.integers(1000, 1400, (40, 40)).astype(np.uint16)
    pair = plane_of(before, before // 2 + 600, full=65535).overview
    assert np.ptp(grey(pair.before)) > 250
    assert np.ptp(grey(pair.after)) == pytest.approx(128, abs=3)


def test_rows_that_run_upward_are_shown_upright(rng, monkeypatch):
    monkeypatch.setattr("istadeblur.report.plane._OVERVIEW_PIXELS", 2500)
    monkeypatch.setattr("istadeblur.report.views._DETAIL", (20, 20))
    image = np.zeros((100, 100))
    image[:20, 40:60] = rng.random((20, 20))
    stored = plane_of(image, image)
    upward = replace(stored, observation=replace(stored.observation, rows_run_upward=True))
    for plain, flipped in zip(choose_views(stored, 1), choose_views(upward, 1), strict=True):
        assert np.array_equal(grey(flipped.pair.after), grey(plain.pair.after)[::-1])
    assert plain.box[1] < 0.05
    assert flipped.box[1] == pytest.approx(0.8 - plain.box[1])
    plan = plan_of(psfs.gaussian((1,)))
    for show in (measure_residual, lambda *given: sweep.sweep_lambda(*given)[0]):
        images = [show(each, assigned(each, plan), BUDGET).image for each in (upward, stored)]
        assert np.array_equal(grey(images[0]), grey(images[1])[::-1])


def test_restored_stars_do_not_leave_the_input_black(rng):
    stars = 1e4 * (rng.random((64, 64)) < 0.005)
    assert grey(plane_of(ndimage.gaussian_filter(stars, 2), stars).overview.before).max() > 180


def test_a_large_offset_keeps_its_contrast_and_its_digits():
    ramp = 1e9 + np.linspace(0, 1, 100)[None]
    plane = plane_of(ramp, ramp)
    assert len(np.unique(plane.overview.after)) == 100
    assert plane.display.describe(1.0) == "1000000000 to 1000000001"


def test_missing_pixels_are_marked_and_transparent_ones_hidden():
    values, alpha = np.array([[np.nan, np.inf, 1.0, 1.0]]), np.array([[1.0, 1, 1, 0]])
    shown = np.asarray(Display().show(values[..., None], 1.0, alpha))[0]
    assert shown.tolist() == [list(MISSING), list(MISSING), [255] * 3, [128] * 3]


def test_a_profile_is_applied_and_a_broken_one_ignored():
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = srgb.replace(b"rXYZ", b"....").replace(b"gXYZ", b"rXYZ").replace(b"....", b"gXYZ")
    red = Image.new("RGB", (2, 2), "red")
    assert Display(icc=swapped).in_srgb(red).getpixel((0, 0)) == pytest.approx((0, 255, 0), abs=2)
    assert Display(icc=srgb[:40]).in_srgb(red) == red


def test_a_large_picture_on_disk_is_reduced_in_little_memory(rng):
    pixels = rng.integers(0, 256, (6001, 4003), np.uint8)
    on_disk = DiskArray.temporary((*pixels.shape, 1), np.uint8)
    on_disk[...] = pixels[..., None]
    plane = Plane.of(Observation(Layer(on_disk, 255)), Layer(on_disk, 255), ())
    tracemalloc.start()
    overview = plane.overview
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < pixels.nbytes / 4
    assert np.array_equal(grey(overview.after), Image.fromarray(pixels).reduce(4))


def test_details_are_apart_and_the_first_holds_the_texture(rng):
    pixels = np.full((1500, 2400), 100, np.uint8)
    pixels[1100:1300, 1900:2200] = rng.integers(0, 256, (200, 300))
    windows = plane_of(pixels, pixels, full=255).liveliest((400, 600), 3)
    covered = np.zeros(pixels.shape, int)
    for window in windows:
        covered[window] += 1
    assert np.bincount(covered.ravel())[1:].tolist() == [3 * 400 * 600]
    assert np.sum(pixels[windows[0]] != 100) == np.sum(pixels != 100)


def test_an_upscaled_pair_lines_up(rng):
    small = rng.integers(0, 256, (701, 503), np.uint8)
    plane = plane_of(small, small.repeat(3, 0).repeat(3, 1), full=255)
    whole, detail = choose_views(plane, details=1)
    assert whole.is_reduced
    assert whole.pair.before == whole.pair.after
    assert detail.pair.before == detail.pair.after


def test_a_stack_is_shown_by_the_middle_of_each_channel():
    observation = Observation(Layer(np.zeros((4, 7, 2, 3, 3, 1))), "TZC")
    assert [middle_index(observation, group) for group in observation.groups(False)] == [
        (2, 3, 0),
        (2, 3, 1),
    ]
    assert middle_index(observation, observation.groups(True)[1]) == (2, None, 1)


def test_a_volume_is_cut_three_ways(rng):
    volume = rng.integers(0, 256, (5, 8, 11), np.uint8)
    views = choose_views(plane_of(volume, volume, "Z", (None,), 255), details=1)
    for view, cut in zip(views, [volume[2], volume[:, 4], volume[:, :, 5]], strict=True):
        assert np.array_equal(grey(view.pair.after), cut)


@pytest.mark.parametrize("case", ["plain", "volume", "upscaled", "linear"])
def test_the_true_picture_leaves_only_the_noise(case, rng):
    is_volume, factor = case == "volume", 2 if case == "upscaled" else 1
    weights = rng.random((3,) * is_volume + (5, 7)) ** 4  # lopsided, so a flip would show
    weights /= weights.sum()
    sharp = rng.uniform(0.2, 0.8, (7,) * is_volume + (80, 96))
    seen = ndimage.convolve(sharp, weights, mode="wrap")
    if factor > 1:
        seen = seen.reshape(40, 2, 48, 2).mean((1, 3))
    seen += rng.normal(0, 0.01, seen.shape)
    if case == "linear":
        seen, sharp = light_to_srgb(seen), light_to_srgb(sharp)
    units = Units(1.0, case == "linear", offset=0.5, scale=3.0)
    plan = plan_of(Psf(weights, "", ""), units=units, factor=factor)
    plane = plane_of(seen, sharp, "Z" * is_volume, (None,) * is_volume)
    assert measure_residual(plane, assigned(plane, plan), BUDGET).rms == pytest.approx(
        0.01, rel=0.07
    )
    flipped = replace(plan, blur=Blur(Psf(np.flip(weights), "", ""), factor))
    assert measure_residual(plane, assigned(plane, flipped), BUDGET).rms > 0.015


@pytest.fixture
def restored(rng):
    blocks = rng.random((26, 30)).repeat(10, 0).repeat(10, 1)
    seen = ndimage.gaussian_filter(blocks, 1.5) + rng.normal(0, 0.01, blocks.shape)
    plane, plan = plane_of(seen, seen.copy()), plan_of(psfs.gaussian((1.5,)))
    outcome = render(plane.observation, [assigned(plane, plan)], Target(seen.dtype), BUDGET)
    return replace(plane, result=outcome.output), plan


def test_the_chosen_trial_is_the_result_and_larger_lambdas_are_smoother(restored):
    plane, plan = restored
    trials = sweep.sweep_lambda(plane, assigned(plane, plan), BUDGET)
    assert [trial.lam for trial in trials] == [0.000111, 0.000333, 0.001, 0.003, 0.009]
    roughness = [np.abs(np.diff(grey(trial.image))).mean() for trial in trials]
    assert roughness == sorted(roughness, reverse=True)
    [chosen] = [trial for trial in trials if trial.is_chosen]
    result = plane.crop(plane.liveliest(chosen.image.size)[0]).after
    assert np.abs(grey(chosen.image) - grey(result)).mean() < 1


def test_trials_keep_to_their_share_of_the_work(restored):
    plane, plan = restored
    endless = replace(
        plan, method=Tv(Model(), Solving(stop="never", iterations=10**6, min_iterations=10**5))
    )
    trials = sweep.sweep_lambda(plane, assigned(plane, endless), BUDGET, fraction=0.03)
    assert [trial.is_cut_short for trial in trials] == [True] * 3
    assert sweep.sweep_lambda(plane, assigned(plane, plan), BUDGET, fraction=0.001) == []
