"""Our FFT of planes, against NumPy's in float64."""

import numpy as np
import pytest
from scipy import fft

from istadeblur.fourier import irfft2, rfft2

# Each radix, first and last; odd sides; sides that are no multiple of a vector; and SciPy's cases.
GRIDS = [
    (16, 16),
    (18, 25),
    (45, 32),
    (27, 75),
    (128, 30),
    (20, 243),
    (250, 96),
    (15, 40),
    (34, 49),
]


@pytest.mark.parametrize("planes", [(), (3,), (2, 2)])
@pytest.mark.parametrize("grid", GRIDS)
def test_both_directions_agree_with_numpy(grid, planes):
    x = np.random.default_rng(0).normal(size=(*planes, *grid))
    expected = np.fft.rfft2(x)
    spectrum, back = rfft2(np.float32(x), scale=0.5), irfft2(np.complex64(expected), grid, scale=2)
    assert (spectrum.dtype, back.dtype) == (np.complex64, np.float32)
    assert abs(2 * spectrum - expected).max() < 1e-6 * abs(expected).max()
    assert abs(back / 2 - x).max() < 5e-6


def test_a_small_or_strided_plane_is_padded_and_left_as_it_was():
    x = np.random.default_rng(1).random((2, 9, 22), np.float32)[:, ::-1, ::2].mT
    before, spectrum = x.copy(), rfft2(x, (24, 27))
    kept = spectrum.copy()
    assert np.allclose(spectrum, np.fft.rfft2(x, (24, 27)), atol=1e-4)
    assert np.allclose(irfft2(spectrum, (24, 27))[:, :11, :9], before, atol=1e-6)
    assert np.array_equal(x, before)
    assert np.array_equal(spectrum, kept)


def test_a_plane_owes_nothing_to_the_others_or_to_the_threads():
    x = np.random.default_rng(2).random((3, 360, 250), np.float32)
    x[0] = np.nan
    with fft.set_workers(2):
        shared = rfft2(x)
    assert np.array_equal(shared[1], rfft2(x[1]))
    assert np.array_equal(shared[2], rfft2(x)[2])


def test_a_spectrum_of_another_grid_is_refused():
    with pytest.raises(ValueError, match="not of the grid"):
        irfft2(np.zeros((16, 9), np.complex64), (32, 32))
