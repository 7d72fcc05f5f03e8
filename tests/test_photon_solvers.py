"""Richardson-Lucy against its formula, and emtv against ADMM."""

import numpy as np
import pytest
from scipy import ndimage

from istadeblur import UsageError, restore
from istadeblur.observe.camera import measure_camera

PSF = np.array([[0, 1, 0, 0, 0], [1, 6, 8, 2, 1], [0, 2, 3, 1, 0]]) / 25


@pytest.fixture
def counts(rng):
    scene = np.zeros((37, 43))
    scene[5:20, 8:30], scene[28, 11] = 80, 3000
    return rng.poisson(ndimage.convolve(scene + 0.05, PSF, mode="wrap")).astype(float)


def test_rl_is_the_textbooks_even_in_the_dark(counts):
    x = counts.copy()
    for _ in range(15):
        ratio = counts / ndimage.convolve(x, PSF, mode="wrap").clip(1e-12)
        x *= ndimage.correlate(ratio, PSF, mode="wrap")
    result = restore(counts, PSF, algorithm="rl", boundary="periodic", iterations=15)
    assert result.image == pytest.approx(x, abs=1e-5 * x.max())
    assert (result.lam, result.stop_reason, result.history.iterations) == (0, "completed", 15)


@pytest.mark.parametrize("boundary", ["unknown", "reflect"])
def test_emtv_reaches_the_minimum_that_admm_finds(counts, boundary):
    options = {"lam": 0.02, "noise_model": "poisson", "boundary": boundary, "tol": 0}
    ours, theirs = (
        restore(counts + 5, PSF, algorithm=name, iterations=count, **options).history.objective[-1]
        for name, count in [("emtv", 200), ("admm", 600)]
    )
    assert ours == pytest.approx(theirs, rel=0.01)


@pytest.mark.parametrize(
    ("options", "naming"),
    [
        ({"algorithm": "rl", "lam": 0.1}, "no prior"),
        ({"algorithm": "rl", "init": "zero"}, "--init"),
        ({"algorithm": "rl", "noise_model": "gaussian"}, "poisson"),
        ({"sky": "auto", "algorithm": "admm"}, "--sky"),
        ({"sky": 3, "prior": "l1"}, "--prior tv"),
    ],
)
def test_what_does_not_go_together_is_refused(counts, options, naming):
    with pytest.raises(UsageError, match=naming):
        restore(counts, PSF, **options)


def test_the_camera_is_measured_from_the_picture(rng):
    light = np.clip(ndimage.gaussian_filter(rng.normal(size=(301, 299)), 12) * 4e4, 0, None)
    counts = 1000 + 2.5 * rng.poisson(light) + rng.normal(0, 6, light.shape)
    camera = measure_camera([counts], None, None)
    assert camera.offset == pytest.approx(1000, abs=1.5)
    assert (camera.gain, camera.read_noise) == pytest.approx((2.5, 6), rel=0.12)


def test_with_no_dark_place_the_offset_lies_under_the_picture(rng):
    light = 300 * np.exp(ndimage.gaussian_filter(rng.normal(size=(301, 299)), 12) * 20)
    offset = measure_camera([100.0 + rng.poisson(light)], None, None).offset
    assert 60 < offset < 100 + light.min() / 2
