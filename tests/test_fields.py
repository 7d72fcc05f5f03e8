"""A blur that changes over the frame."""

import numpy as np
import pytest
from PIL import Image
from scenes import CAMERA, blurred, leaves, likeness, load, psnr, save, to_bytes
from scipy import ndimage

import istadeblur
from istadeblur import psf
from istadeblur.budget import Budget
from istadeblur.estimate.frame import Frame
from istadeblur.estimate.lens import Lens, fit_fringes, fit_lens
from istadeblur.estimate.pyramid import Pyramid
from istadeblur.estimate.roll import Roll
from istadeblur.imaging.blur import MIRROR
from istadeblur.imaging.field import Field

SHAPE = (45, 67)


@pytest.fixture
def grid(rng):
    psfs = rng.random((2, 3, 5, 7)) ** 4
    return psfs / psfs.sum((2, 3), keepdims=True)


def pixel_by_pixel(image, grid):
    """Each node's blur of the whole picture, mixed by linear interpolation."""
    total = 0
    for node in np.ndindex(*grid.shape[:2]):
        down, across = (
            np.interp(np.arange(n) + 0.5, (np.arange(k) + 0.5) * n / k, np.eye(k)[at])
            for n, k, at in zip(image.shape, grid.shape, node, strict=False)
        )
        total = total + np.outer(down, across) * ndimage.convolve(image, grid[node])
    return total


@pytest.mark.parametrize("fringes", [(0, 0), (0.02, -0.03)])
@pytest.mark.parametrize("columns", [2, 5])
def test_the_adjoint_holds(fringes, columns, rng):
    operator = Field.of(rng.random((2, columns, 5, 7)) ** 4, SHAPE, "", fringes).operator(
        (40, 55), (-4, 9)
    )
    x, r = rng.normal(size=(2, 3, 40, 55)).astype("f4")
    assert np.vdot(operator.forward(x), r) == pytest.approx(np.vdot(x, operator.adjoint(r)), 1e-3)
    assert operator.forward(np.ones_like(x)) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("rows", [1, 4])
def test_blur_gives_each_pixel_its_own_psf(shell, rows, rng):
    grid = rng.random((rows, 3, 5, 7)) ** 4
    grid /= grid.sum((2, 3), keepdims=True)
    sharp = CAMERA[60:105, 90:157]
    np.save("sharp.npy", sharp)
    np.savez("lens.npz", psfs=grid)
    assert shell("blur sharp.npy --psf lens.npz -o soft.npy").code == 0
    assert np.load("soft.npy") == pytest.approx(pixel_by_pixel(sharp, grid), abs=1e-4)


def test_admm_and_fista_reach_one_minimum(grid):
    soft = pixel_by_pixel(CAMERA[60:105, 90:157], grid)
    admm, fista = (
        istadeblur.restore(soft, grid, 1e-3, algorithm=name, iterations=300, tol=0).history
        for name in ("admm", "fista")
    )
    assert admm.objective[-1] == pytest.approx(fista.objective[-1], 0.01)


def test_a_field_is_restored_on_tiles_and_in_a_crop(shell, grid):
    sharp = CAMERA[:201, :231]
    save("in.png", blurred(pixel_by_pixel(sharp, grid), 0, 0.003))
    np.savez("lens.npz", psfs=grid)
    [record] = shell("restore in.png --psf lens.npz --json -o all.png --plot a.png").records
    assert (record["psf"], record["finish"]) == ("field", "learned")
    assert psnr(load("all.png"), sharp) > psnr(load("in.png"), sharp) + 4
    shell(f"restore in.png {record['flags']} --crop 130,110,100,90 -o part.png")
    shell(f"restore in.png {record['flags']} --finish none --crop 130,110,100,90 -o tv_part.png")
    shell(f"restore in.png {record['flags']} --finish none -o tv.png")
    inner, same = np.s_[10:-10, 10:-10], np.s_[120:190, 140:220]
    assert psnr(load("tv_part.png")[inner], load("tv.png")[same]) > 45
    # The networks judge by what is around a place, so a crop comes out as well, but not the same.
    part, whole = load("part.png")[inner], load("all.png")[same]
    assert psnr(part, sharp[same]) > psnr(whole, sharp[same]) - 0.5


def test_a_saved_field_fits_an_upright_picture_of_another_size(shell):
    lens = Field.sampling(Lens(0.9, (1.5, 0.5), 2).psf_at, (80, 120), (4, 6), "")
    np.savez("lens.npz", psfs=lens.psfs, frame=(80, 120), version=1)
    np.save("tall.npy", np.zeros((240, 160)))
    shell("blur tall.npy --psf lens.npz --save-psf tall.npz")
    found = np.load("tall.npz")
    assert found["frame"].tolist() == [240, 160]

    def spreads(psf):
        return np.sqrt(
            np.cov(np.indices(psf.shape).reshape(2, -1), aweights=psf.ravel()).diagonal()
        )

    assert spreads(found["psfs"][0, 1]) == pytest.approx(2 * spreads(lens.psfs[1, 0])[::-1], 0.1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"psfs": np.ones((3, 3))}, "rows, columns"),
        ({"psfs": np.zeros((2, 2, 3, 3))}, "more than 0"),
        ({"psfs": np.ones((2, 2, 3, 3)), "version": 2}, "later release"),
    ],
)
def test_a_bad_field_is_refused(shell, keys, words):
    save("in.png", CAMERA[:40, :40])
    np.savez("lens.npz", **keys)
    ran = shell("restore in.png --psf lens.npz")
    assert ran.code
    assert words in ran.err


def test_soft_corners_and_fringes_are_found_and_a_soft_background_is_not(rng):
    sharp, lens = np.float32([leaves((300, 450), rng)] * 3), Lens(0.6, (2.8, 1.4), 2)
    field = Field.sampling(lens.psf_at, (300, 450), (7, 10), "", (0.003, -0.004))

    def shot(image):
        image = image + np.float32(rng.normal(0, 0.003, image.shape))
        return Frame((300, 450), lambda *at: image[:, *at], np.inf)

    found = fit_lens(frame := shot(field.apply(sharp, MIRROR, (0, 0))))
    assert found.is_clear
    assert found.sigmas(0.8) == pytest.approx(lens.sigmas(0.8), 0.25)
    assert fit_fringes(frame) == pytest.approx(field.fringes, 0.25)
    portrait = ndimage.gaussian_filter(sharp, (0, 2.5, 2.5))
    portrait[:, 70:260, 140:300] = sharp[:, 70:260, 140:300]
    assert not fit_lens(shot(portrait)).is_clear


def test_a_shake_with_roll_gives_each_corner_its_own_streak(rng):
    sharp, times = leaves((420, 480), rng), np.linspace(-1, 1, 25)
    seen = np.mean(
        [
            ndimage.shift(
                ndimage.rotate(sharp, 1.2 * t, reshape=False, order=1, mode="reflect"),
                (0, 4 * t),
                order=1,
                mode="reflect",
            )
            for t in times
        ],
        0,
    )
    seen = np.float32([blurred(seen, 0, 0.003)])
    pyramid = Pyramid(Frame(sharp.shape, lambda *at: seen[:, *at], np.inf))
    roll = Roll.traced(pyramid, 9, False, Budget(1, 2**31))
    places = np.array([[-0.5, -0.6], [-0.5, 0.6], [0.5, -0.6], [0.5, 0.6]])
    found = roll.steadied().polished(pyramid, as_light=False).psfs(places)
    for each, (down, across) in zip(found, places * np.hypot(*sharp.shape) / 2, strict=True):
        reach = np.radians(1.2) * np.array([-across, down]) + [0, 4]
        assert likeness(each, psf.traced(np.linspace(-reach, reach, 300))) > 0.8


@pytest.fixture
def soft_subject(shell, rng):
    sharp = leaves((220, 300), rng)
    seen = blurred(sharp, 0, 0.003)
    seen[50:170, 90:230] = blurred(sharp, 2, 0.003)[50:170, 90:230]
    save("in.png", seen)
    return sharp, load("in.png")


def test_a_region_restores_the_subject_and_nothing_else(shell, soft_subject):
    (sharp, seen), subject = soft_subject, np.s_[65:155, 105:215]
    assert shell("restore in.png --region 88,48,144,124 --psf gaussian -o out.png").code == 0
    result = load("out.png")
    assert psnr(result[subject], sharp[subject]) > psnr(seen[subject], sharp[subject]) + 2.5
    assert np.array_equal(result[:, :65], seen[:, :65])


@pytest.mark.parametrize("box", [(150, 60, 48, 48), (40, 150, 64, 40)])
def test_a_small_region_that_is_sharp_is_unharmed(box):
    (x, y, width, height), seen = box, to_bytes(CAMERA)
    part = np.s_[y : y + height, x : x + width]
    assert psnr(istadeblur.restore(seen, region=box).image[part], CAMERA[part]) > 40


def test_an_asked_field_keeps_to_defocus_and_follows_its_radius(shell, rng):
    sharp = leaves((200, 420), rng)
    near, far = (ndimage.convolve(sharp, psf.disk(radius).weights) for radius in (3, 5))
    save("in.png", blurred(np.hstack([near[:, :210], far[:, 210:]]), 0, 0.003))
    ran = shell("restore in.png --psf disk --field 1x2 --iterations 2 --save-psf field.npz --json")
    assert "--field" not in ran.records[0]["flags"]
    [found] = np.load("field.npz")["psfs"]
    radii = np.sqrt(1 / np.pi / found.max((1, 2)))
    assert radii == pytest.approx([3, 5], abs=0.3)


def test_a_field_too_large_for_the_memory_is_refused_before_it_is_enlarged(shell):
    save("in.png", CAMERA)
    np.savez("lens.npz", psfs=np.ones((40, 40, 13, 13)), frame=(8, 8))
    ran = shell("restore in.png --psf lens.npz --max-memory 2G")
    assert (ran.code, "too large for" in ran.err) == (1, True)


def test_each_region_has_its_own_plan_and_a_mask_equals_its_box(shell, soft_subject):
    mask = np.zeros((220, 300), bool)
    mask[60:160, 100:150] = True
    Image.fromarray(mask).save("mask.png")
    flags = "in.png --sigma 2 --iterations 8 --region 170,60,50,100 --json --region"
    [record] = shell(f"restore {flags} mask.png -o a.png --reference in.png").records
    shell(f"restore {flags} 100,60,50,100 -o b.png")
    assert len(record["regions"]) == 2
    assert np.array_equal(load("a.png"), load("b.png"))
    assert record["psnr"] == pytest.approx(psnr(load("a.png"), soft_subject[1]), 1e-3)
    assert "outside" in shell("restore in.png --region 300,0,9,9").err


def test_a_region_tells_of_the_users_mask_but_not_of_its_own_outside(shell, soft_subject):
    mask = np.zeros((220, 300), bool)
    mask[100:103, 140:144] = True
    Image.fromarray(mask).save("mask.png")
    [record] = shell(
        "restore in.png --sigma 2 --region 100,60,90,90 --mask mask.png --json"
    ).records
    assert [words.split()[0] for words in record["warnings"] if "masked" in words] == ["12"]


def test_a_sharp_part_stays_as_it_is_unless_the_run_is_pinned(rng):
    sharp, hand = leaves((200, 260), rng), np.s_[80:130, 100:160]
    seen = blurred(sharp, 2, 0.003)
    seen[65:145, 85:175] = sharp[65:145, 85:175]
    seen = to_bytes(seen)
    result = istadeblur.restore(seen, sigma=2, amount=1).image
    assert np.array_equal(result[hand], seen[hand])
    assert psnr(result[:45], sharp[:45]) > psnr(seen[:45], sharp[:45]) + 2
    assert psnr(istadeblur.restore(seen, sigma=2, iterations=10).image[hand], sharp[hand]) < 30


def test_sharp_lights_behind_the_subject_stay_as_they_are(rng):
    seen = blurred(leaves((200, 260), rng), 2, 0.003)
    seen[:70, 100:170] = 0.05
    for left in range(104, 168, 9):
        seen[:66, left : left + 2] = 1
        seen[left - 102, 100:170] = 1
    seen = to_bytes(seen)
    result = istadeblur.restore(seen, sigma=2, region=(20, 20, 220, 170)).image
    assert np.array_equal(result[:66, 104:166], seen[:66, 104:166])
    assert not np.array_equal(result[120:180, 40:220], seen[120:180, 40:220])


def test_the_fft_solve_knows_the_lobes_of_every_node():
    streaks = np.zeros((1, 9, 9, 9))
    streaks[0, :, 4], streaks[0, 3] = 1, np.eye(9)
    passed = Field.of(streaks, (140, 150), "").squared_mtf((140, 150), (0, 0))
    own = [np.abs(np.fft.rfft2(each / 9, (140, 150))) ** 2 for each in streaks[0]]
    assert passed == pytest.approx(np.max(own, 0), abs=0.04)


def test_admm_converges_where_many_pixels_see_one_place():
    """Such an A amplifies, though each PSF sums to 1."""
    grid = np.zeros((4, 4, 13, 13))
    for row, column in np.ndindex(4, 4):
        grid[row, column, 12 * (row % 2), 12 * (column % 2)] = 1
    soft = pixel_by_pixel(CAMERA[60:108, 90:138], grid)
    admm, fista = (
        istadeblur.restore(soft, grid, 1e-3, algorithm=name, iterations=200, tol=0).history
        for name in ("admm", "fista")
    )
    assert admm.objective[-1] < 1.1 * fista.objective[-1]
