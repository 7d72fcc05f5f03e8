"""Convolution, its borders, and the PSF shapes."""

import numpy as np
import pytest
from scenes import LOPSIDED
from scipy import ndimage

import istadeblur
from istadeblur import psf
from istadeblur.optim.operators import Bordered, Convolution

SEPARABLE = np.outer([1, 4, 2, 1], [3, 1, 1, 2, 0.5, 1, 2]) / 84


@pytest.mark.parametrize("shape", [(9,), (8, 11), (5, 6, 7)])
def test_the_adjoint_holds_for_a_lopsided_psf(shape, rng):
    blur = Convolution(rng.random((4,) * len(shape)), shape, np.float64)
    x, r = rng.normal(size=(2, 2, *shape))
    assert np.vdot(blur.forward(x), r) == pytest.approx(np.vdot(x, blur.adjoint(r)))


@pytest.mark.parametrize("weights", [LOPSIDED, SEPARABLE])
@pytest.mark.parametrize("shape", [(13, 70), (2, 3), (1, 9)])
def test_the_fft_and_the_direct_loop_agree_with_scipy(weights, shape, rng):
    x = rng.random(shape, np.float32)
    blur = Convolution(weights, shape)
    assert blur.forward(x[None])[0] == pytest.approx(
        ndimage.convolve(x, weights, mode="wrap"), 1e-4
    )
    assert blur.adjoint(x[None])[0] == pytest.approx(
        ndimage.correlate(x, weights, mode="wrap"), 1e-4
    )


@pytest.mark.parametrize(("mirror", "mode"), [(False, "constant"), (True, "reflect")])
def test_a_border_agrees_with_scipy_and_has_its_adjoint(mirror, mode, rng):
    blur = Bordered(Convolution(LOPSIDED, (15, 18), np.float64), (15, 18), (11, 13), mirror)
    x, r = rng.random((1, 11, 13)), rng.random((1, 15, 18))
    assert blur.forward(x)[0, :11, :13] == pytest.approx(
        ndimage.convolve(x[0], LOPSIDED, mode=mode)
    )
    assert np.vdot(blur.forward(x), r) == pytest.approx(np.vdot(x, blur.adjoint(r)))


@pytest.mark.parametrize(
    ("boundary", "mode"), [("reflect", "reflect"), ("zero", "constant"), ("periodic", "wrap")]
)
def test_blur_agrees_with_scipy(boundary, mode, rng):
    x = rng.random((21, 17))
    expected = ndimage.convolve(x, LOPSIDED, mode=mode)
    assert istadeblur.blur(x, LOPSIDED, boundary=boundary) == pytest.approx(expected, abs=1e-5)
    valid = istadeblur.blur(x, LOPSIDED, boundary="valid")
    assert valid == pytest.approx(expected[2:-2, 1:-2], abs=1e-5)


def test_blur_adds_the_noise_that_it_is_asked_for():
    flat = np.full((200, 200), 0.25)
    assert istadeblur.blur(flat, noise=0.01).std() == pytest.approx(0.01, 0.02)
    assert istadeblur.blur(flat, photons=100).var() == pytest.approx(25 / 100**2, 0.03)
    assert np.mean(istadeblur.blur(flat, drop=0.3) == 0) == pytest.approx(0.3, 0.03)


def covariance(weights):
    return np.cov(np.indices(weights.shape).reshape(2, -1), aweights=weights.ravel(), ddof=0)


def test_shapes_have_the_moments_of_their_formulas():
    assert covariance(psf.gaussian((1.5, 3)).weights) == pytest.approx(np.diag([2.25, 9]), abs=0.01)
    # A pixel's own width adds 1/12.
    assert covariance(psf.disk(7.3).weights)[0, 0] == pytest.approx(7.3**2 / 4 + 1 / 12, 0.002)
    streak = covariance(psf.motion(20, 30).weights)
    assert streak[0, 1] == pytest.approx(
        -(20**2) / 12 * np.sin(np.pi / 6) * np.cos(np.pi / 6), 0.01
    )


def test_trimming_keeps_the_centre():
    weights = np.zeros((11, 12))
    weights[5, 6], weights[4, 9] = 2, 1
    trimmed = psf.trim(weights)
    assert trimmed.shape == (3, 7)
    assert trimmed[1, 3] == 2
