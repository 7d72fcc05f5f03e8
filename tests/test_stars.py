"""Star fields: the PSF, what is kept, and what is not taken for one."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage, signal

from istadeblur import InputError, restore
from istadeblur.psf import moffat

SHAPE, NOISE = (151, 163), 20
PLACES = [
    (y + 0.13 * x % 1, x + 0.29 * y % 1) for y in range(18, 140, 29) for x in range(19, 150, 31)
]
LIGHTS = np.random.default_rng(1).permutation(np.geomspace(5e3, 4e5, len(PLACES)))


def star(y, x):
    """Oval, slanted, and with a tail on one side."""
    core = (1 + ((x + 0.4 * y) / 3.4) ** 2 + (y / 2.8) ** 2) ** -3
    return (core + 0.1 * np.exp(-((x - 2.5) ** 2 + y**2) / 4)) / 16.2


@pytest.fixture(scope="module")
def sky():
    y, x = np.indices(SHAPE)
    light = sum(f * star(y - v, x - u) for (v, u), f in zip(PLACES, LIGHTS, strict=True))
    return np.random.default_rng(0).poisson(light + NOISE**2 + 0.3 * x).astype(np.float32)


def light_and_darkest(image):
    y, x = np.indices(SHAPE)
    above = image - NOISE**2 - 0.3 * x
    around = [above[np.hypot(y - v, x - u) < 11] for v, u in PLACES]
    return np.array([each.sum() for each in around]), min(each.min() for each in around)


def test_no_flags_finds_the_psf_keeps_the_light_and_digs_no_ring(sky):
    result = restore(sky)
    half = len(result.psf) // 2
    shifts = np.linspace(-0.5, 0.5, 21)
    y, x = np.ogrid[-half : half + 1, -half : half + 1]
    truths = [star(y, x + shift) / np.linalg.norm(star(y, x + shift)) for shift in shifts]
    assert max(np.vdot(result.psf, each) for each in truths) > 0.998 * np.linalg.norm(result.psf)
    (before, _), (after, darkest) = light_and_darkest(sky), light_and_darkest(result.image)
    assert after == pytest.approx(before, rel=0.03)
    assert darkest > -4.5 * NOISE
    assert result.image.max() > 2.5 * sky.max()
    assert np.diff(result.image[:6]).std() == pytest.approx(np.diff(sky[:6]).std(), rel=0.1)


def test_a_subtracted_sky_keeps_its_negative_grain_under_a_given_psf(sky):
    image = restore((sky - 420) * 1e-17, "moffat:3.2,3").image * 1e17 + 420
    assert -4.5 * NOISE < light_and_darkest(image)[1] < -2 * NOISE


def test_the_flags_repeat_the_run_and_stand_in_the_header(shell, sky):
    fits.writeto("sky.fits", np.minimum(sky, 12000).astype(np.int16), fits.Header({"OBJECT": "M0"}))
    [record] = shell("restore sky.fits --json").records
    assert record["psf"] == "stars"
    assert fits.getdata("sky_restored.fits").max() > 2**15
    shell(f"restore sky.fits -o again.fits {record['flags']}")
    image, header = fits.getdata("sky_restored.fits", header=True)
    assert np.array_equal(image, fits.getdata("again.fits"))
    assert (
        " ".join(header["HISTORY"]).split()
        == f"istadeblur restore sky.fits {record['flags']}".split()
    )
    assert header["OBJECT"] == "M0"


@pytest.mark.parametrize("kind", ["disks", "lamps in a street"])
def test_other_bright_things_are_not_stars(shell, rng, sky, kind):
    y, x = np.indices(SHAPE)
    if kind == "disks":
        disks = sum(
            f * (np.hypot(y - v, x - u) < 5) for (v, u), f in zip(PLACES, LIGHTS, strict=True)
        )
        picture = rng.poisson(ndimage.gaussian_filter(disks / 50, 1) + 100)
    else:
        walls = np.kron(rng.random((13, 14)) ** 2, np.ones((12, 12)))[: SHAPE[0], : SHAPE[1]]
        picture = sky + 900 * ndimage.gaussian_filter(walls, 1.3)
    np.save("in.npy", picture.astype(np.float32))
    assert "--sky" not in shell("restore in.npy --sigma 1.3").out


def test_a_picture_without_stars_is_refused(rng):
    with pytest.raises(InputError, match="moffat"):
        restore(rng.normal(size=(64, 64)), "stars")


def test_a_moffat_profile_has_its_width_and_its_wings():
    weights = moffat(6, 2.5).weights
    line = weights[len(weights) // 2, len(weights) // 2 :] / weights.max()
    assert line[3] == pytest.approx(0.5)
    assert line[15] == pytest.approx((1 + 25 * (2**0.4 - 1)) ** -2.5)


def test_soft_corners_get_a_field_which_the_flags_repeat(shell, rng):
    y, x = np.indices((201, 213))
    places = [
        (v + rng.random(), u + rng.random()) for v in range(12, 195, 25) for u in range(12, 205, 27)
    ]
    light = np.full(y.shape, 400.0)
    for v, u in places:
        wide = 0.8 + 0.7 * u / 213
        light += 10 ** rng.uniform(4, 5.2) * star((y - v) / wide, (x - u) / wide) / wide**2
    fits.writeto("sky.fits", sky := rng.poisson(light).astype(np.float32))
    [record] = shell("restore sky.fits --save-psf field.npz --json").records
    peaks = np.load("field.npz")["psfs"].max((2, 3)).mean(0)
    assert peaks[0] / peaks[-1] == pytest.approx((1.38 / 0.92) ** 2, rel=0.15)
    shell(f"restore sky.fits -o again.fits {record['flags']}")
    image = fits.getdata("sky_restored.fits")
    assert fits.getdata("again.fits") == pytest.approx(image, rel=1e-3)
    for side in np.s_[:, :80], np.s_[:, 133:]:
        assert np.sum(image[side] - 400) == pytest.approx(np.sum(sky[side] - 400), rel=0.05)
        assert image[side].max() > 2.5 * sky[side].max()


def test_a_radio_map_is_not_counted_in_photons(shell, sky):
    fits.writeto("map.fits", sky, fits.Header({"BUNIT": "JY/BEAM"}))
    [record] = shell("restore map.fits --sigma 2 --json").records
    assert record["algorithm"] == "admm"


def test_richardson_lucy_joins_the_race_under_photon_noise(shell, sky):
    np.save("in.npy", sky[:40, :41].clip(0))
    [record] = shell("compare in.npy --sigma 2 --gain 1 --iterations 5 --json").records
    assert record["runs"][-1]["algorithm"] == "rl"


def moffat_field(rng, count, width, lights, size=161):
    """On a grid three times finer, so that no star is centred; with their pixels."""
    fine, places = np.zeros((3 * size,) * 2), rng.integers(30, 3 * size - 30, (2, count))
    np.add.at(fine, tuple(places), lights)
    light = signal.fftconvolve(fine, moffat(3 * width, 3).weights, "same")
    return light.reshape(size, 3, size, 3).sum((1, 3)), places // 3


def test_stars_among_nebulae_are_found_and_get_no_false_wings(shell, rng):
    light, _ = moffat_field(rng, 30, 3.5, np.geomspace(1e4, 2e5, 30))
    clouds = ndimage.gaussian_filter(rng.normal(size=light.shape), (8, 3))
    nebula = 3500 * (np.indices(light.shape)[1] > 55) * (1 + 0.15 * clouds / clouds.std())
    light += 4000 + ndimage.gaussian_filter(nebula, 2)
    fits.writeto("sky.fits", rng.normal(light, 120).astype("f4"))
    [record] = shell("restore sky.fits --save-psf psf.npy --json").records
    psf = np.load("psf.npy")
    away = np.hypot(*(np.indices(psf.shape) - len(psf) // 2))
    assert record["psf"] == "stars"
    assert psf[away > 7].sum() < 0.05  # the true one has 0.045 there
    assert psf.max() == pytest.approx(moffat(3.5, 3).weights.max(), rel=0.15)


def test_a_crowded_cluster_is_a_star_field(shell, rng):
    light, _ = moffat_field(rng, 1800, 3.5, 800 / rng.uniform(0.04, 1, 1800))
    fits.writeto("sky.fits", seen := rng.poisson(light + 300).astype("f4"))
    assert shell("restore sky.fits --json").records[0]["psf"] == "stars"
    result = fits.getdata("sky_restored.fits")
    assert np.sum(result - 300) == pytest.approx(np.sum(seen - 300), rel=0.005)
    assert result.max() > 2 * seen.max()


def test_narrow_stars_are_not_taken_for_noise(shell, rng):
    light, _ = moffat_field(rng, 40, 1.35, np.geomspace(3e3, 2e5, 40))
    fits.writeto("sky.fits", rng.poisson(light + 300).astype("f4"))
    flags = shell("restore sky.fits --json").records[0]["flags"].split()
    assert float(flags[flags.index("--gain") + 1]) == pytest.approx(1, rel=0.2)


def test_two_stars_under_a_given_psf_dig_no_ring(rng):
    light, _ = moffat_field(rng, 2, 3, [2e5, 3e4], size=81)
    result = restore(rng.poisson(light + 400).astype("f4"), sigma=1.4).image
    assert result.min() > 400 - 4.5 * 20
