"""Finding the blur with no flags, against the PSF that made it."""

import io
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from scenes import CAMERA, likeness, load, save, to_bytes
from scipy import ndimage, signal
from skimage import data

from istadeblur import psf
from istadeblur.budget import Budget
from istadeblur.decide.recipes import ANY
from istadeblur.estimate import search, shake, support
from istadeblur.estimate.frame import Frame
from istadeblur.estimate.judge import Candidate, Judge
from istadeblur.estimate.pyramid import Pyramid
from istadeblur.estimate.search import find_blur
from istadeblur.estimate.shapes import Shapes
from istadeblur.imaging.units import srgb_to_light

CAT = data.chelsea()[:, 40:381, 1] / 255
COINS = data.coins()[:, 21:360] / 255
HOOK = np.zeros((13, 15))
HOOK[1:12, 2], HOOK[11, 2:14] = np.linspace(0.5, 1.5, 11), 1
HOOK = ndimage.gaussian_filter(HOOK, 0.5) / HOOK.sum()


def photographed(sharp, weights, noise=0.004, quality=None):
    padded = np.pad(sharp, [(n // 2, n // 2) for n in weights.shape], "symmetric")
    y = signal.fftconvolve(padded, weights, "valid")
    y = to_bytes(y + noise * np.random.default_rng(0).standard_normal(y.shape))
    if quality:
        Image.fromarray(y).save(file := io.BytesIO(), "JPEG", quality=quality)
        y = np.asarray(Image.open(file))
    return y


def find(y, family="auto", largest=None, jobs=1):
    frame = Frame(y.shape, lambda *at: y[at][None] / np.float32(255), 0.96, srgb_to_light)
    return find_blur(Pyramid(frame), family, ANY, largest, Budget(jobs, 2**31))


@pytest.mark.parametrize(
    ("true", "quality", "within"),
    [
        (psf.gaussian((2.2,)), None, 0.2),
        (psf.gaussian((1.0, 2.5)), None, 0.2),
        (psf.gaussian((4,), 9), None, 0.4),
        (psf.disk(2.4), None, 0.15),
        (psf.disk(7.3), 90, 0.15),
        (psf.motion(14.5, 62), 90, 0.7),
    ],
    ids=lambda each: getattr(each, "spec", None),
)
def test_a_shape_is_found_to_a_fraction_of_a_pixel(true, quality, within):
    def parts(spec):
        family, *numbers = spec.replace(":", ",").split(",")
        return family, [float(number) for number in numbers]

    finding = find(photographed(COINS, true.weights, 0.002, quality))
    family, numbers = parts(true.spec)
    assert parts(finding.psf.spec) == (family, pytest.approx(numbers, abs=within))
    assert not finding.warnings
    assert finding.is_rough or family == "gaussian"  # zeros ring, unless the change is gated


def test_a_wide_defocus_is_found_in_parts_of_a_large_photo():
    sharp = np.tile(data.camera() / 255, (3, 3))[:1201, :1303]
    found = find(photographed(sharp, psf.disk(38).weights, 0.002), jobs=2).psf
    assert float(found.spec.removeprefix("disk:")) == pytest.approx(38, abs=0.4)


def test_shake_is_found_the_right_way_round_on_any_number_of_cores():
    y = photographed(CAMERA, HOOK)
    one, three = (find(y, jobs=jobs).psf for jobs in (1, 3))
    assert np.array_equal(one.weights, three.weights)
    assert likeness(one.weights, HOOK) > 0.93 > 0.7 > likeness(one.weights[::-1, ::-1], HOOK)
    assert abs(psf.centroid_offset(one.weights)).max() <= 0.5


def test_a_named_family_skips_the_choice():
    y = photographed(COINS, psf.disk(4).weights)
    assert find(y, "gaussian").psf.spec.startswith("gaussian:2.")
    assert max(support.with_margin(find(y, "shake", 7).psf.weights, 0).shape) <= 7


@pytest.mark.parametrize("sharp", [CAMERA, data.brick()[:200] / 255, data.page() / 255])
def test_a_sharp_picture_is_left_alone(sharp):
    assert find(photographed(sharp, np.ones((1, 1)), 0.01, 80)).psf.is_identity


@pytest.mark.parametrize("sharp", [CAT, data.hubble_deep_field()[:400, :451, 1] / 255])
@pytest.mark.parametrize("background", [psf.disk(4), psf.motion(17, 5)], ids=["soft", "panned"])
def test_a_sharp_subject_before_a_blurred_background_is_left_alone(sharp, background):
    y, subject = photographed(sharp, background.weights), np.s_[100:230, 100:220]
    y[subject] = to_bytes(sharp[subject])
    assert find(y).psf.is_identity


@pytest.mark.parametrize("shape", [(1, 300), (31, 31), (32, 33), (40, 500)])
@pytest.mark.parametrize("family", ["auto", "disk", "shake"])
def test_tiny_and_flat_pictures_give_a_psf_that_sums_to_one(shape, family, rng):
    for y in (rng.integers(0, 256, shape), np.full(shape, 90), np.indices(shape)[1] // 20 * 9):
        assert find(y, family).psf.weights.sum() == pytest.approx(1)


def test_a_bare_slope_gets_no_gaussian_wider_than_itself():
    slope = np.add.outer(np.linspace(0.2, 0.5, 141), np.linspace(0, 0.3, 163))
    frame = Frame(slope.shape, lambda *at: slope[at][None], 0.96)
    judge = search.judge_of(Pyramid(frame))
    assert support.length(Shapes(judge.spectrum()).gaussian(judge.pyramid[0]).weights) < 141 / 3


def test_a_shake_that_rests_is_not_called_sharp():
    ghosted = 0.6 * HOOK
    ghosted[1, 2] += 0.4
    assert likeness(find(photographed(CAMERA, ghosted)).psf.weights, ghosted) > 0.85


def test_a_sharp_file_comes_back_as_it_is_and_says_so(shell):
    save("in.png", CAMERA)
    assert "already sharp" in shell("restore in.png").out
    assert np.array_equal(load("in_restored.png"), CAMERA)


def judged_as(monkeypatch, sharp, blurred):
    weigh = Judge.weigh

    def fixed(judge, weighed, octave=0):
        share = sharp if weighed.is_identity else blurred
        return replace(weigh(judge, weighed, octave), share=share, sharp=sharp)

    monkeypatch.setattr(Judge, "weigh", fixed)


@pytest.mark.parametrize(
    ("blurred", "warnings"), [(0.4, (search.UNTOLD,)), (0.3, (search.UNTOLD,)), (0.1, ())]
)
def test_a_toss_up_is_not_called_sharp(monkeypatch, blurred, warnings):
    judged_as(monkeypatch, 0.45, blurred)
    found = find(photographed(CAT[:64, :64], psf.disk(3).weights))
    assert (found.psf.is_identity, found.warnings) == (True, warnings)


@pytest.mark.parametrize("true", [psf.disk(4), psf.gaussian((4,), 7)], ids=["disk", "box"])
def test_defocus_and_a_box_are_told_apart(true):
    assert find(photographed(COINS, true.weights)).psf.family == true.family


def test_defocus_with_faint_zeros_is_not_taken_for_a_gaussian():
    found = find(photographed(COINS, psf.disk(4).weights, 0.012)).psf
    assert found.family == "disk"
    assert float(found.spec.removeprefix("disk:")) == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize(
    ("edges", "lights", "to_beat", "sizes"),
    [
        (0.9, 0.1, 0, []),
        (0.6, -0.1, 0, [48, 30, 60]),
        (0.6, -0.4, 0, [48]),
        (0.6, -0.4, 0.7, [18, 170, 72, 140, 280, 130, 260, 48, 80]),
        (0.4, 0.1, 0, [18, 170, 72, 140, 280, 130, 260, 48, 80, 30, 60, 280]),
    ],
)
def test_the_scouts_tell_which_starts_are_worth_trying(edges, lights, to_beat, sizes):
    streak = psf.motion(21, 0)
    scouted = {
        start: SimpleNamespace(psf=streak, share=lights if start.clue is shake.LIGHTS else edges)
        for start in shake.SCOUTS
    }
    rest = search.worth_trying([*shake.STARTS], scouted, to_beat)
    assert [start.kernel_size for start in rest] == sizes


@pytest.mark.parametrize(("amount", "share"), [(1.0, 0.8), (0.75, 0.5), (0.42, -0.16)])
def test_a_trace_is_worth_no_more_than_its_amount_allows(monkeypatch, amount, share):
    answers = {"trace": [0.8], "sharp": [0], "solve": [amount, 0, -1]}
    monkeypatch.setattr("istadeblur.estimate.judge.predict", lambda _, name, __: answers[name])
    assert Candidate.of(psf.Psf(HOOK, "shake", ""), {}, {}).share == pytest.approx(share)
