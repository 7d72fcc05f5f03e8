"""Solving on a reduced copy."""

import pickle

import numpy as np
import pytest
from scenes import PORTRAIT, blurred, load, psnr, save, to_bytes
from scipy import ndimage

from istadeblur import psf, restore
from istadeblur.imaging.field import Field
from istadeblur.render import tiling
from istadeblur.render.stages import Enlarge

SHARP = ndimage.zoom(PORTRAIT, (3, 3, 1), order=3)[:401, :443].clip(0, 1)
SHAKE = ndimage.gaussian_filter(np.pad(psf.shake(31, 2).weights, 4), 1.5)
SEEN = to_bytes(blurred(ndimage.convolve(SHARP, SHAKE[..., None]), 0, 0.004))
STATED = {"psf": SHAKE, "lam": 6e-4, "channel_axis": -1}


@pytest.mark.parametrize("step", [2, 3])
def test_it_gains_about_as_much_and_reports_about_the_same_j(step):
    whole, small = (restore(SEEN, reduce=n, **STATED) for n in (1, step))
    assert psnr(small.image, SHARP) > psnr(whole.image, SHARP) - 1 > psnr(SEEN, SHARP) + 4
    assert small.history.penalty[-1] == pytest.approx(whole.history.penalty[-1], rel=0.15)


def test_tiles_enlarge_the_same_change(monkeypatch):
    options = STATED | {"reduce": 3, "iterations": 3}
    whole = restore(SEEN, **options).image
    monkeypatch.setattr(tiling, "_GRID", {2: 190})  # the copy is still one tile
    assert np.array_equal(restore(SEEN, **options).image, whole)


def test_a_tile_is_sent_only_its_part_of_the_change():
    stage = Enlarge(np.zeros((3, 500, 500), "f4"), 2, (0, 0))
    span = tiling.Span(range(92, 208), range(100, 200), (True, True), ())
    assert len(pickle.dumps(stage.within(tiling.Tile((span, span))))) < stage.change.nbytes / 50


def test_what_is_not_data_stays_out_and_stays_as_it_was():
    holed = SEEN / 255
    holed[200:207, 100:111] = np.nan
    restored = restore(holed, reduce=2, **STATED)
    [warning], result = [each for each in restored.warnings if "NaN" in each], restored.image
    assert warning.startswith("77 pixels")
    assert np.array_equal(np.isnan(result), np.isnan(holed))
    near = np.s_[210:260, 80:140]
    assert psnr(result[near], SHARP[near]) > psnr(SEEN[near], SHARP[near]) + 3


@pytest.mark.parametrize(("dtype", "flaw"), [("u1", 255), ("f4", -9999)])
def test_the_value_of_a_flaw_does_not_reach_the_result(dtype, flaw):
    seen, mask = SEEN.astype(dtype), np.zeros(SEEN.shape[:2], bool)
    seen[100:300, 201:206], mask[100:300, 201:206] = flaw, True
    options = STATED | {"lam": 6e-4 * (1 if dtype == "u1" else 255)}
    result, near = restore(seen, mask=mask, reduce=2, **options).image, np.s_[100:300, 190:215]
    assert psnr(result[near] / 255, SHARP[near]) > psnr(SEEN[near], SHARP[near]) + 3


@pytest.mark.parametrize("linear", [False, True])
def test_bounds_hold(linear):
    whole, small = (
        restore(SEEN, reduce=n, bounds=(0.2, 0.4), linear=linear, iterations=3, **STATED).image
        for n in (1, 2)
    )
    assert (small.min(), small.max()) == (whole.min(), whole.max())


def test_a_lamp_is_cut_off_alike_in_8_and_16_bits():
    light = 0.1 * SHARP[100:301, 100:301] ** 2.2
    light[100:103, 100:103] = 150
    seen = to_bytes(ndimage.convolve(light, SHAKE[..., None]).clip(0, 1) ** (1 / 2.2))
    shallow, deep = (
        restore(each, reduce=3, linear=True, kind="photo", **STATED).image[85:118, 85:118]
        for each in (seen, seen * np.uint16(257))
    )
    assert psnr(shallow, deep / 65535) > 35


def test_a_field_keeps_its_places_when_it_is_zoomed():
    grid = np.zeros((1, 2, 9, 9))
    grid[0, 0, 4, :], grid[0, 1, :, 4] = 1, 1
    small = Field.of(grid, (60, 120), "").zoomed(1 / 3)
    left, right = (psf.trim(small.at((10, x)).psf.weights.round(6)) for x in (5, 35))
    assert left == pytest.approx(np.full((1, 3), 1 / 3), abs=1e-5)
    assert right == pytest.approx(left.T, abs=1e-5)


def test_a_region_and_a_reference_work_and_other_problems_are_refused(shell):
    save("in.png", blurred(SHARP, 4))
    save("sharp.png", SHARP)
    flags = "--sigma 4 --reduce 2 --region 101,99,200,203 --reference sharp.png --json"
    [record] = shell(f"restore in.png {flags}").records
    assert record["psnr"] == pytest.approx(psnr(load("in_restored.png"), load("sharp.png")))
    assert record["psnr"] > psnr(load("in.png"), SHARP) + 0.3
    ran = shell("restore in.png --sigma 4 --reduce 2 --prior wavelet")
    assert (ran.code, "--reduce only" in ran.err) == (2, True)
