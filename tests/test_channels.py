"""Each channel has its own settings, and the flags carry them to the next file."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import ndimage

from istadeblur import InputError, UsageError, restore
from istadeblur.files.tables.psf_file import read_psfs


def stains(seed, light=1):
    """Two with their own blur and brightness, around one of transmitted light."""
    rng = np.random.default_rng(seed)
    blocks = np.kron(rng.random((3, 8, 9)) ** 4, np.ones((1, 12, 12)))[:, :91, :103]
    planes = map(ndimage.gaussian_filter, blocks, (1.3, 1, 2.2))
    counts = rng.poisson(light * np.array([*planes]) * [[[9000]], [[500]], [[1500]]]) + 100
    names = {"axes": "CYX", "Channel": {"Name": ["DAPI", "Brightfield", "Cy5"]}}
    tifffile.imwrite(f"{seed}.ome.tif", counts.astype("u2"), metadata=names, photometric=1)
    return counts


def test_the_flags_repeat_each_channel_and_serve_the_next_file(shell):
    stains(0)
    [first] = shell(
        "restore 0.ome.tif --psf gaussian --channels 0,2 --save-psf p.tif --json"
    ).records
    assert "--psf p.tif" in first["flags"]
    shell(f"restore 0.ome.tif -o again.ome.tif {first['flags']}")
    # In one file the PSFs have one size, which gives the narrower a wider margin to solve for.
    result, again = (
        tifffile.imread(f"{n}.ome.tif")[:, 4:-4, 4:-4] for n in ("0_restored", "again")
    )
    assert 1.0 * again == pytest.approx(1.0 * result, abs=2e-3 * result.max())
    other = stains(1, light=3)
    [second] = shell(f"restore 1.ome.tif --json {first['flags']}").records
    lams = [[each["lambda"] for each in run["channels"]] for run in (first, second)]
    assert lams[0] == lams[1]
    assert len(set(lams[0])) == 3
    assert np.array_equal(tifffile.imread("1_restored.ome.tif")[1], other[1])


def test_a_list_gives_each_channel_what_it_would_get_alone(rng):
    planes = rng.random((2, 21, 23))
    both = restore(planes, sigma=1, lam=[0.01, 0.1], axes="CYX").image
    assert np.array_equal(both[1], restore(planes[1], sigma=1, lam=0.1).image)
    with pytest.raises(InputError, match="values for 3 channels, and this picture has 2"):
        restore(planes, sigma=1, lam="1,2,3", axes="CYX")
    with pytest.raises(UsageError, match="--noise needs one value, or one for each of 3"):
        restore(planes, sigma=1, lam="1,2,3", noise="1,2")


def test_each_colour_of_a_star_field_has_its_own_psf(shell, rng):
    points, sigmas = np.zeros((111, 123)), (1.3, 1.6, 2.0)
    places = np.mgrid[14:99:21, 14:111:24].reshape(2, -1) + rng.integers(-4, 5, (2, 25))
    points[*places] = np.geomspace(2e4, 4e5, 25)
    light = np.array([ndimage.gaussian_filter(points, sigma) for sigma in sigmas])
    sky = np.array([200, 300, 500])[:, None, None]
    fits.writeto("rgb.fits", rng.poisson(light + sky).astype("f4"), fits.Header({"CTYPE3": "RGB"}))
    [record] = shell("restore rgb.fits --save-psf psf.tif --json").records
    peaks = read_psfs(Path("psf.tif"))[0].max((1, 2))
    assert peaks == pytest.approx(1 / (2 * np.pi * np.square(sigmas)), rel=0.04)
    result = fits.getdata("rgb_restored.fits")
    assert np.sum(result - sky, (1, 2)) == pytest.approx(points.sum(), rel=0.02)
    for flags in record["flags"], "--psf psf.tif":
        shell(f"restore rgb.fits -o again.fits {flags}")
        assert fits.getdata("again.fits") == pytest.approx(result, abs=1e-3 * float(result.max()))
