"""The whole cone of a widefield PSF, against a sum of plane waves."""

import numpy as np
import pytest
import tifffile
from scipy import fft, signal

from istadeblur import UsageError, restore
from istadeblur.observe.measurements import observe
from istadeblur.observe.observation import Layer, Observation
from istadeblur.render import haze, tiling
from istadeblur.settings.request import Request

SHAPE, VOXEL = (15, 91, 97), (0.5, 0.16, 0.16)
LENS = {"na": 1.2, "immersion": 1.333, "wavelength": 520, "voxel_size": VOXEL}
OPTIONS = {"axes": "ZYX", "background": 100}


@pytest.fixture(scope="module")
def cone():
    """Each plane holds a light of 1."""
    frequencies = fft.fftfreq(3 * 181, 0.16 / 3)
    across = np.hypot(frequencies[:, None], frequencies) * 0.52
    along = np.sqrt(np.clip(1.333**2 - across**2, 1e-9, None))
    pupil = np.clip((1.2 - across) / across[0, 1] + 0.5, 0, 1) / np.sqrt(along)
    waves = (fft.fft2(pupil * np.exp(2j * np.pi * z * along / 0.52)) for z in np.arange(15) / 2)
    half = [fft.fftshift(abs(each) ** 2).reshape(181, 3, 181, 3).sum((1, 3)) for each in waves]
    return np.array([*half[:0:-1], *half]) / half[0].sum()


@pytest.fixture(scope="module")
def stack(cone):
    z, y, x = np.indices(SHAPE)
    balls = [np.hypot(np.hypot(y - 45, x - at) / 11, (z - 7) / 3) < 1 for at in (30, 66)]
    light = signal.fftconvolve(300.0 * balls[0] + 100 * balls[1], cone, "same").clip(0)
    return np.random.default_rng(0).poisson(light).astype("f4") + 100, balls


@pytest.fixture(scope="module")
def result(stack):
    return restore(stack[0], "widefield", **LENS, **OPTIONS)


def haze_in(volume, ball):
    columns = volume[:, ball[7]].mean(1) - 100
    return np.r_[columns[:2], columns[-2:]].mean() / columns[6:9].mean()


def test_the_haze_goes_back_to_where_it_came_from(stack, result):
    counts, balls = stack
    assert haze_in(result.image, balls[0]) < 0.03 < 0.25 < haze_in(counts, balls[0])
    light = result.image - 100
    assert light.sum() == pytest.approx(np.sum(counts - 100.0), rel=0.03)
    assert light[..., :48].sum() / light[..., 48:].sum() == pytest.approx(3, rel=0.02)


def test_tiles_and_coarser_pixels_change_little(stack, result, monkeypatch):
    monkeypatch.setitem(tiling._GRID, 3, 20)
    monkeypatch.setattr(tiling._Axis, "best_count", lambda axis, limit: 1 + (axis.length > 95))
    cost = haze.cost
    monkeypatch.setattr(haze, "cost", lambda *facts: 2**60 if facts[3:] == (1,) else cost(*facts))
    tiled = restore(stack[0], "widefield", **LENS, **OPTIONS).image
    assert 0 < np.std(tiled - result.image) < 0.1 * result.image.std()
    assert haze_in(tiled, stack[1][0]) < 0.03


def test_the_saved_psf_is_the_whole_cone_and_serves_again(stack, cone, result):
    planes = result.psf.sum((1, 2))
    assert planes[5:-5] == pytest.approx(planes[14], rel=0.06)
    assert result.psf.max() / planes[14] == pytest.approx(cone.max(), rel=0.05)
    again = restore(stack[0], result.psf, **OPTIONS).image
    assert np.std(again - result.image) < 0.1 * result.image.std()


def test_a_pinned_run_takes_the_cone_only_from_its_flag(shell, stack):
    tifffile.imwrite("in.tif", stack[0][:, 25:66, 7:52], photometric="minisblack")
    lens = "--background 100 --na 1.2 --immersion 1.333 --wavelength 520 --voxel-size 0.5,0.16,0.16"
    [record] = shell(f"restore in.tif {lens} --json").records
    shell(f"restore in.tif {record['flags']} -o same.tif")
    shell(f"restore in.tif {record['flags'].replace('--dehaze', '')} -o cut.tif")
    first, same, cut = map(tifffile.imread, ("in_restored.tif", "same.tif", "cut.tif"))
    assert np.array_equal(first, same)
    assert cut[0].mean() - 100 > 1.3 * (first[0].mean() - 100)


@pytest.mark.parametrize("options", [{"boundary": "periodic"}, {"algorithm": "admm"}])
def test_what_cannot_take_a_haze_is_refused(stack, options):
    with pytest.raises(UsageError, match="--dehaze"):
        restore(stack[0], "widefield", dehaze=True, **LENS, **OPTIONS, **options)


def test_a_stack_with_less_haze_than_the_model_keeps_its_faint_things(cone):
    """As behind a field stop, which cuts the cone off."""
    scene = np.zeros((15, 61, 63))
    scene[7, 30, 20], scene[2, 24:37, 40:53] = 1e6, 20
    light = signal.fftconvolve(scene, cone[:, 80:101, 80:101], "same").clip(0)
    counts = np.random.default_rng(0).poisson(light).astype("f4") + 100
    faint = np.s_[:, 20:41, 36:57]
    kept = restore(counts, "widefield", **LENS, **OPTIONS).image[faint] - 100
    assert kept.sum() > 0.7 * light[faint].sum()


def test_the_offset_is_found_in_the_corners_that_the_haze_leaves_dark(rng, monkeypatch):
    monkeypatch.setattr("istadeblur.observe.sample._PIXELS", 6000)  # as in a large stack
    glow = 60 * np.exp(-((np.hypot(*np.ogrid[-110:111, -115:116]) / 60) ** 2))
    counts = (100 + rng.poisson(glow, (3, *glow.shape))).astype("u2")
    counts[..., :9] = 0
    stack = Observation(Layer(counts[..., None], 65535), "Z")
    request = Request.of({"kind": "microscope"})
    assert observe(stack, [(None,)], request, None).camera.offset == pytest.approx(100, abs=2)
