"""No flags on photos as cameras make them: by night, of print, from a phone, and with overlays."""

import io
import shlex

import numpy as np
import pytest
import views
from PIL import Image, ImageDraw, ImageFont
from scenes import CAMERA, PORTRAIT, blurred, likeness, load, psnr, save, to_bytes
from scipy import ndimage, signal
from skimage import data

from istadeblur import blur, psf, restore
from istadeblur.estimate import pyramid, support
from istadeblur.estimate.frame import Frame
from istadeblur.estimate.spectrum import Spectrum
from istadeblur.observe.clipping import clipping_level
from istadeblur.observe.overlays import find_overlays
from istadeblur.render import lamps

BEND = psf.traced(np.c_[np.linspace(-9, 9, 300), 14 * np.linspace(-0.6, 1, 300) ** 2 - 4])
BEND = ndimage.gaussian_filter(np.pad(BEND, 2), 0.6)


def smeared(light, weights=BEND):
    padded = np.pad(light, [(n // 2, n // 2) for n in weights.shape], "symmetric")
    return signal.fftconvolve(padded, weights, "valid")


def developed(light, noise=0.004):
    shown = light.clip(0, 1) ** (1 / 2.2)
    return to_bytes(shown + noise * np.random.default_rng(0).standard_normal(shown.shape))


def as_jpeg(pixels):
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", quality=90)
    return np.asarray(Image.open(file))


@pytest.fixture(scope="module")
def street():
    points, rng = np.zeros(CAMERA.shape), np.random.default_rng(1)
    points[*rng.integers(25, 230, (2, 14))] = rng.uniform(15, 300, 14)
    return 0.15 * CAMERA**2.2, ndimage.gaussian_filter(points, 1.2)


def test_a_lamps_trail_gathers_to_a_point_with_no_dark_ring(street):
    scene, lights = street
    y, truth = developed(smeared(scene + lights)), developed(scene + lights, 0) / 255
    result = restore(y, BEND)
    trails = (smeared(lights) > 0.2) & (lights < 0.01)
    assert (
        abs(result.image / 255 - truth)[trails].mean() < 0.2 * abs(y / 255 - truth)[trails].mean()
    )
    assert result.image[lights > 3].min() > 240
    assert np.mean((result.image / 255 < 0.5 * truth - 0.03)[smeared(lights) > 0.01]) < 0.03


def test_a_white_thing_in_the_dark_is_not_taken_for_a_lamp(street, monkeypatch):
    answers, ask = [], lamps._outshines_white
    monkeypatch.setattr(lamps, "_outshines_white", lambda *given: answers.append(ask(*given)))
    sign = street[0].copy()
    sign[90:150, 60:170] = 1
    for light in (sign, sum(street)):
        restore(developed(smeared(light)), BEND, linear=True)
    assert answers == [False, True]


def test_a_frame_does_not_stall_the_fit_of_the_spectrum():
    soft = np.float32(to_bytes(smeared(data.camera()[64:320, 128:384] / 255, psf.disk(4).weights)))
    soft = soft / 255 + np.float32(np.random.default_rng(0).normal(0, 0.005, soft.shape))

    def misfit(rim):
        framed = np.pad(soft[2:-2, 2:-2], rim, constant_values=np.nan)[None].clip(0) ** 2.2
        sample = pyramid.Pyramid(Frame(framed.shape[1:], lambda *at: framed[:, *at], 2))[0]
        return Spectrum(sample).fit(lambda _: np.ones((1, 1)), np.zeros(0)).misfit

    assert [misfit(rim) for rim in range(4, 30, 2)] == pytest.approx([misfit(0)] * 13, 0.15)


def test_the_shake_is_found_by_night(street):
    assert likeness(restore(developed(smeared(sum(street)))).psf, BEND) > 0.8


def test_the_shake_is_found_in_print():
    page = views.page(256, np.random.default_rng(3)).mean(2)
    assert likeness(restore(developed(smeared(page**2.2))).psf, BEND) > 0.88


def test_a_long_shake_is_found_under_a_phones_grain(monkeypatch, rng):
    monkeypatch.setattr(pyramid, "_WHOLE_PIXELS", 300_000)  # so that this counts as large
    long = support.zoomed(BEND, 3)
    light = ndimage.zoom(data.camera() / 255, 1.5, order=1) ** 2.2
    soft = developed(smeared(light, long), 0.015) / 255
    y = to_bytes(soft + 1.5 * (soft - ndimage.gaussian_filter(soft, 1.2)))
    found = restore(y, "auto", iterations=0).psf
    assert likeness(*(ndimage.gaussian_filter(k, 1.5) for k in (found, long))) > 0.85


@pytest.mark.parametrize("is_linear", [False, True])
def test_the_tone_is_told_and_the_printed_flags_repeat_the_run(is_linear, shell):
    save(
        "in.png",
        blur(CAMERA, "disk:4", linear=is_linear)
        + np.random.default_rng(0).normal(0, 0.003, CAMERA.shape),
    )
    [record] = shell("restore in.png --psf disk:4 --json").records
    assert (record["linear"], record["warnings"]) == (is_linear, [])
    assert shell(f"restore in.png -o again.png {record['flags']}").code == 0
    assert np.array_equal(load("again.png"), load("in_restored.png"))
    shell(f"restore in.png --psf disk:4 -o other.png --{'no-' * is_linear}linear")
    assert psnr(load("in_restored.png"), CAMERA) > psnr(load("other.png"), CAMERA) + 1
    assert not shell("restore in.png --psf disk:4 --prior tv --json").records[0]["linear"]


def test_a_random_shake_has_its_length_and_follows_the_seed(shell):
    save("in.png", CAMERA)
    for name, seed in ("a", 1), ("b", 1), ("c", 2):
        shell(f"blur in.png --psf shake:21 --seed {seed} -o {name}.png --save-psf {name}.npy")
    a, b, c = (np.load(f"{name}.npy") for name in "abc")
    assert np.array_equal(a, b)
    assert likeness(a, c) < 0.9
    assert np.ptp(np.argwhere(a), axis=0).max() in (21, 22, 23)
    assert psf.centroid_offset(a) == pytest.approx(0, abs=1e-6)
    assert load("a.png") == pytest.approx(smeared(CAMERA, a), abs=0.003)


def test_a_blur_that_cannot_be_told_is_not_called_sharp(shell):
    save("in.png", blurred(smeared(CAMERA, psf.shake(140, 1).weights), 0, 0.02)[50:170, 60:190])
    ran = shell("restore in.png --json")
    assert ran.records[0]["warnings"]
    assert "already sharp" not in ran.err


@pytest.mark.parametrize("store", [to_bytes, np.asarray], ids=["photo", "floats"])
def test_a_psf_that_is_too_wide_is_backed_off_from_and_the_advice_helps(store):
    y = store(blurred(CAMERA))
    careful, pinned = restore(y, sigma=3), restore(y, sigma=3, prior="tv")
    assert psnr(careful.image, CAMERA) > psnr(pinned.image, CAMERA) + 2
    assert store is not to_bytes or psnr(careful.image, CAMERA) > psnr(y, CAMERA)
    assert any("--psf" in warning for warning in careful.warnings)
    assert psnr(restore(y, "auto").image, CAMERA) > psnr(careful.image, CAMERA) + 2


@pytest.mark.parametrize("lam", [2e-6, 0.1])
@pytest.mark.parametrize("store", [to_bytes, np.asarray], ids=["photo", "floats"])
def test_the_advice_on_lambda_helps_and_is_not_given_again(store, lam):
    y = store(blurred(CAMERA))
    first, second = restore(y, lam=lam, sigma=1.5), restore(y, sigma=1.5)
    assert any("leave out --lambda" in warning for warning in first.warnings)
    assert psnr(second.image, CAMERA) > psnr(first.image, CAMERA) + 2
    assert not second.warnings


def test_an_amount_is_a_share_of_the_change():
    y = blurred(CAMERA[:80, :91])
    whole, part = (restore(y, sigma=1.5, amount=amount).image for amount in (1, 0.3))
    assert part == pytest.approx(0.7 * y + 0.3 * whole, abs=1e-5)


def overlaid(pixels, kind):
    """The picture with something added, and where."""
    picture, (height, width) = Image.fromarray(pixels), pixels.shape[:2]
    cover = Image.new("L", picture.size)
    if kind == "wedges":
        return np.asarray(picture.rotate(9, Image.BILINEAR)), np.asarray(
            cover.rotate(9, fillcolor=1)
        ) > 0
    for layer, ink in (picture, None), (cover, 255):
        pen, font = ImageDraw.Draw(layer), ImageFont.load_default(15)
        if kind == "frame":
            pen.rectangle([0, 0, width - 1, height - 1], outline=ink or "ivory", width=9)
        if kind == "caption":
            pen.rectangle([0, height - 30, width, height], ink or "black")
            pen.text((5, height - 24), "In front of the flag", ink or "white", font)
        if kind == "stamp":
            pen.text((8, 6), "'98 07 14  10:22", ink or "yellow", font)
    return np.asarray(picture), np.asarray(cover) > 0


@pytest.mark.parametrize("kind", ["frame", "caption", "stamp", "wedges"])
def test_what_is_not_the_scene_is_left_out_and_left_alone(kind):
    sharp = 0.15 + 0.6 * PORTRAIT
    plain = to_bytes(blurred(sharp, 1.6))
    y, cover = overlaid(plain, kind)
    y = as_jpeg(y)
    result, clean = (restore(each, sigma=1.6, channel_axis=-1) for each in (y, as_jpeg(plain)))
    assert np.mean(result.image[cover] == y[cover]) > 0.97
    assert result.noise == pytest.approx(clean.noise, rel=0.35)
    assert np.mean(result.image[~cover] != y[~cover]) > 0.5


@pytest.mark.parametrize(("length", "degrees"), [(9, 90), (21, 90), (13, 60)])
def test_a_shaken_heading_is_no_stamp_and_its_margin_no_bar(length, degrees):
    page = Image.new("L", (400, 400), 250)
    ImageDraw.Draw(page).text((20, 24), "Illuminated Minutes", 10, ImageFont.load_default(40))
    for row in range(12):
        words = "Fill all little hills with tall lilies until it is full"[row % 4 :]
        ImageDraw.Draw(page).text((20, 130 + 20 * row), words, 90, ImageFont.load_default(14))
    shaken = ndimage.convolve(np.asarray(page) / 255, psf.motion(length, degrees).weights)
    assert find_overlays(to_bytes(shaken)[..., None]) is None


def test_our_own_blur_of_a_dark_scene_is_undone_in_stored_values(shell):
    Image.fromarray(data.hubble_deep_field()[400:656, 400:656]).save("in.png")
    shell("blur in.png --noise 0.01")
    assert not shell("restore in_blurred.png --finish none --json").records[0]["linear"]


def test_blurred_margins_are_part_of_the_scene(street):
    page = np.pad(views.page(120, np.random.default_rng(3)).mean(2), 30, constant_values=1)
    for light in smeared(page), blurred(page, 1.2, 0), smeared(street[1]):
        assert find_overlays(developed(light, 0)[..., None]) is None


@pytest.mark.parametrize(("white", "uneven"), [(235, 0), (3900, 0), (15800, 5), (65535, 0)])
def test_the_clipping_level_is_found(white, uneven, rng):
    light = blurred(CAMERA * 1.4, 2, 0.01).clip(0, 1)
    stored = np.rint(light * white + rng.normal(0, uneven, light.shape)).clip(0)
    stored = stored.astype(np.uint8 if white < 256 else np.uint16)
    assert clipping_level(stored.ravel(), 1) == pytest.approx(white - 3 * uneven, abs=2 * uneven)


def test_a_bright_wall_is_not_clipping():
    wall = np.rint(blurred(np.minimum(CAMERA * 1.4, 1), 2, 0.003) * 30000).astype(np.uint16)
    assert clipping_level(wall.ravel(), 1) == 65535


def test_a_saved_shake_given_alone_gets_what_it_was_found_with(shell):
    Image.fromarray(developed(smeared(CAMERA**2.2))).save("in.png")
    [found] = shell("restore in.png -o found.png --save-psf psf.csv --json").records
    [given] = shell("restore in.png -o given.png --psf psf.csv --json").records
    assert found["psf"] == "shake"
    assert shlex.split(given["flags"]) == shlex.split(found["flags"])
    shell(f"restore in.png -o again.png {found['flags']}")
    assert psnr(load("again.png"), load("found.png")) > 55
