"""What is deconvolved already is not deconvolved again, unless the user says so."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import ndimage

from istadeblur.files import ledger
from istadeblur.files.read import read_picture


@pytest.fixture
def soft(rng):
    blocks = np.kron(rng.random((8, 9)), np.ones((8, 8)))[:61, :67]
    return rng.poisson(4000 * ndimage.gaussian_filter(blocks, 1.8) + 100).astype("u2")


def is_left_alone(shell, name, program):
    [record] = shell(f"restore {name} -o again/ --json").records
    given, result = (read_picture(Path(each)).pixels for each in (name, record["output"]))
    return np.array_equal(given, result) and f"deconvolved by {program}" in record["warnings"][0]


@pytest.mark.parametrize("suffix", ["png", "npy", "fits", "ome.tif"])
def test_our_own_result_is_left_alone(shell, soft, suffix):
    np.save("in.npy", soft)
    assert not shell(f"restore in.npy --sigma 1 -o once.{suffix}").code
    if suffix in ("fits", "ome.tif"):  # these say so on any computer
        ledger._ledger().unlink()
    assert is_left_alone(shell, f"once.{suffix}", "istadeblur")


def test_a_blurred_copy_of_ours_is_no_result(shell, soft):
    fits.writeto("in.fits", soft)
    shell("blur in.fits --sigma 1 -o softer.fits")
    assert "deconvolved" not in shell("restore softer.fits").err


def test_another_programs_result_is_restored_only_on_request(shell, soft):
    tifffile.imwrite("in.ome.tif", soft, metadata={"Name": "cell_cmle"})
    assert is_left_alone(shell, "in.ome.tif", "Huygens")
    [record] = shell("restore in.ome.tif --psf gaussian --json").records
    assert record["psf"].startswith("gaussian:")
