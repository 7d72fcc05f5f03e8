"""Pictures that are not shaken photos, and windows of a result."""

import numpy as np
import pytest
from scenes import CAMERA, blurred, psnr, to_bytes
from scipy import fft, ndimage, signal

from istadeblur import psf, restore
from istadeblur.budget import Budget
from istadeblur.estimate import search
from istadeblur.estimate.frame import DOUBT
from istadeblur.files.picture import Picture
from istadeblur.observe import patterns
from istadeblur.observe.limb import find_limb
from istadeblur.render.window import render
from istadeblur.restoration import Restoration, Setup
from istadeblur.settings.request import Request


def globe(shape, radius):
    """With belts, and darker towards its limb."""
    y, x = (np.indices(np.multiply(shape, 3)) - 1) / 3 - np.reshape(shape, (2, 1, 1)) / 2.1
    light = (1 - (y**2 + x**2) / radius**2).clip(0) ** 0.25 * (0.7 + 0.08 * np.sin(y / 3))
    return light.reshape(shape[0], 3, shape[1], 3).mean((1, 3))


@pytest.mark.parametrize(("fwhm", "beta"), [(4, 3.5), (7, 2.5)])
def test_the_seeing_is_measured_on_the_limb(fwhm, beta):
    seen = signal.fftconvolve(globe((151, 170), 41), psf.moffat(fwhm, beta).weights, "same")
    limb = find_limb(seen, 1, seen.__getitem__, seen.shape)
    assert limb.is_round
    assert limb.fwhm == pytest.approx(fwhm, rel=0.08)


def test_a_planet_meets_no_network_and_gets_no_rind(shell):
    sharp = globe((121, 130), 33)
    seen = blurred(signal.fftconvolve(sharp, psf.moffat(5, 3).weights, "same"), 0, 0.002)
    np.save("in.npy", to_bytes(seen))
    [record] = shell("restore in.npy --json").records
    assert (record["kind"], record["finish"], record["psf"][:6]) == ("planet", "none", "moffat")
    result = np.load("in_restored.npy") / 255
    assert psnr(result, sharp) > psnr(seen, sharp) + 4
    assert ndimage.gaussian_filter(result - sharp, 2).max() < 0.04


def test_a_halftone_is_left_alone():
    y, x = np.indices(CAMERA.shape) * 1.4
    scan = to_bytes(blurred(0.1 + 0.8 * (0.5 + (np.cos(x + y) + np.cos(x - y)) / 4 < CAMERA), 0.5))
    assert np.array_equal(restore(scan).image, scan)


def test_the_blocks_of_a_jpeg_in_a_plain_sky_are_no_halftone():
    ramp = np.add.outer(*[np.arange(128) // 8] * 2) / 255
    scene = blurred(CAMERA, 2, 0)
    scene[:128, :128] = 0.7 + ramp
    assert patterns.has_screen([scene[:128, :128]])
    assert not patterns.has_screen([scene])


def test_clouds_are_left_alone(rng):
    frequency = np.hypot(fft.fftfreq(181)[:, None], fft.fftfreq(203)) + 0.003
    billows = fft.ifft2(fft.fft2(rng.normal(size=(181, 203))) * frequency**-2.3).real
    sky = to_bytes(blurred(0.6 + 0.3 * np.tanh((billows - billows.mean()) / billows.std() / 2), 0))
    assert np.array_equal(restore(sky).image, sky)


def test_grass_is_not_taken_for_clouds(rng):
    frequency = np.hypot(fft.fftfreq(301)[:, None], fft.fftfreq(403)) + 0.003
    grass = fft.ifft2(fft.fft2(rng.normal(size=(301, 403))) / frequency).real
    assert not patterns.is_soft_scene(0.5 + 0.1 * grass / grass.std())


def test_glints_do_not_ring_over_a_scene():
    sharp = CAMERA[:160, :171].copy()
    sharp[[40, 90, 130], [120, 30, 100]] = 3000
    seen, is_far = blurred(sharp, 2, 0.002), ~ndimage.maximum_filter(sharp > 9, 25)
    after, before = (psnr(each[is_far], sharp[is_far]) for each in (restore(seen).image, seen))
    assert after > before + 1


def test_grey_that_is_stored_as_colour_stays_grey():
    seen = to_bytes(np.dstack([blurred(CAMERA[:90, :101])] * 3))
    assert not np.ptp(restore(seen, sigma=1.5, channel_axis=-1).image, axis=2).any()


@pytest.mark.parametrize(("share", "warnings"), [(0.25, (DOUBT,)), (0.6, ())])
def test_a_psf_that_the_judge_expects_little_of_is_doubted(monkeypatch, share, warnings):
    weigh = search.Judge.weigh
    monkeypatch.setattr(
        search.Judge, "weigh", lambda *facts: search.replace(weigh(*facts), share=share)
    )
    seen = blurred(CAMERA[:101, :120], 2)
    assert tuple(restore(seen, "gaussian").warnings) == warnings


@pytest.mark.parametrize("options", [{}, {"region": (30, 20, 150, 120)}])
def test_a_window_is_that_part_of_the_whole(options):
    request = Request.of({"sigma": 1.5, "lam": 1e-3, "tol": 1e-6, **options})
    picture = Picture(blurred(CAMERA[:171, :203])[..., None], "")
    run = Restoration(Setup.of(request), picture, Picture, Budget(jobs=1, memory=2**31))
    window = np.s_[5:70, 101:190]
    part = render(run.observation, run.assignments, run.target, run.budget, window).output.pixels
    assert psnr(part, run.solve().output.pixels[window]) > 50
