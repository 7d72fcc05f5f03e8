"""Each command from the shell: what it writes, prints and refuses."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scenes import CAMERA, SMALL, blurred, load, psnr, save, to_bytes
from skimage.metrics import structural_similarity
from sklearn.linear_model import Lasso

from istadeblur import specs


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_blur_then_restore_with_no_flags(shell):
    save("photo.png", CAMERA)
    assert shell("blur photo.png").code == 0
    ran = shell("restore photo_blurred.png --json --reference photo.png")
    (record,), image = ran.records, load("photo_blurred_restored.png")
    assert psnr(image, CAMERA) > psnr(load("photo_blurred.png"), CAMERA) + 2
    assert record["psnr"] == pytest.approx(psnr(image, CAMERA), abs=0.01)
    assert record["ssim"] == pytest.approx(structural_similarity(image, CAMERA, data_range=1))
    rows = rows_of("photo_blurred_restored.csv")
    assert list(rows[0])[:3] == ["iteration", "J", "runtime_s"]
    assert [int(row["iteration"]) for row in rows] == list(range(record["iterations"] + 1))
    assert float(rows[-1]["J"]) == pytest.approx(record["J"])
    solved = shell(f"restore photo_blurred.png {record['flags']} --finish none -o tv.png --json")
    assert float(rows[-1]["psnr"]) == pytest.approx(solved.records[0]["psnr"], abs=0.05)

    repeat = ran.err.split("repeat with: ")[1].splitlines()[0]
    assert shell(f"restore photo_blurred.png {repeat} -o again.png").code == 0
    assert np.array_equal(load("again.png"), image)


def test_a_sharp_jpeg_comes_back_byte_for_byte(shell):
    save("sharp.jpg", CAMERA, quality=92)
    Path("sharp.jpg").write_bytes(Path("sharp.jpg").read_bytes() + b"\0\0\0\x18ftypmp42")
    assert "video" in shell("blur sharp.jpg").err
    ran = shell("restore sharp.jpg")
    assert ("already sharp" in ran.out, "video" in ran.err) == (True, False)
    assert Path("sharp_restored.jpg").read_bytes() == Path("sharp.jpg").read_bytes()


@pytest.mark.parametrize(
    ("words", "naming", "code"),
    [
        ("restore absent.png", "absent.png", 1),
        ("restore text.png", "text.png", 1),
        ("restore in.png --lambda -1", "--lambda", 2),
        ("restore in.png --sigma nan", "--sigma", 2),
        ("restore in.png --sigam 2", "--sigma", 2),
        ("restore in.png --psf disc:3", "disk:RADIUS", 2),
        ("restore in.png --psf gaussian:1,1,1", "--axes", 1),
        ("restore in.png --sigma 200", "--sigma", 1),
        ("restore in.png --crop 0,0,900,9", "--crop", 1),
        ("restore in.png --prior patch --algorithm fista", "no J", 2),
        ("restore in.png --gain 2 --noise-model gaussian", "poisson", 2),
        ("restore in.png -o out.xyz", "xyz", 2),
        ("restore in.png -o ./in.png", "never overwritten", 2),
        ("restore in.png --mask text.png -o text.png", "never overwritten", 2),
        ("restore in.png text.png -o same.png", "{name}", 2),
        ("inpaint in.png", "--mask", 1),
        ("upscale in.png", "--factor", 2),
        ("blur in.png --psf shake", "in full", 2),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(shell, words, naming, code):
    save("in.png", SMALL)
    Path("text.png").write_text("not a picture")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    ran = shell(words)
    assert (ran.code, ran.err.count("\n"), ran.out) == (code, 1, "")
    assert naming in ran.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_png_beside_a_fits_is_matched_as_both_are_seen(shell):
    fits.writeto("sky.fits", SMALL)
    for name in ("mask.png", "mask.npy"):
        shell(f"blur sky.fits --drop 0.1 --seed 1 --save-mask {name}")
    assert np.array_equal(load("mask.png") > 0, np.load("mask.npy")[::-1] > 0)
    shell("inpaint sky.fits --mask mask.png --iterations 2 -o a.fits")
    shell("inpaint sky.fits --mask mask.npy --iterations 2 -o b.fits")
    assert np.array_equal(fits.getdata("a.fits"), fits.getdata("b.fits"))


@pytest.mark.parametrize(
    ("dtype", "name", "step"), [("u2", "a.bmp", 256), ("f4", "a.bmp", 256), ("i4", "a.png", 1)]
)
def test_counts_too_large_for_a_format_are_scaled_and_not_clipped(shell, dtype, name, step):
    counts = (SMALL * 60000).astype(dtype)
    fits.writeto("sky.fits", counts)
    ran = shell(f"restore sky.fits --psf none --lambda 0 -o {name}")
    assert ("divided by 256" in ran.err) == (step > 1)
    assert np.abs(np.asarray(Image.open(name))[::-1] - counts / step).max() <= 0.5


def test_a_folder_takes_a_psf_with_planes_as_a_tiff(shell):
    np.save("stack.npy", np.stack([SMALL] * 5))
    assert shell("blur stack.npy --psf gaussian:0.5,1,1 --save-psf out/").code == 0
    weights = tifffile.imread("out/stack_psf.tif")
    assert (weights.ndim, weights.sum()) == (3, pytest.approx(1))


def test_alpha_is_enlarged_as_smoothly_as_bicubic(shell):
    def wave(factor):
        y, x = (np.indices((16 * factor, 24 * factor)) + 0.5) / factor
        return 0.5 + 0.2 * (np.cos(np.pi * x / 4) + np.cos(np.pi * y / 4))

    save("in.png", np.dstack([SMALL[:16, :24], wave(1)]))
    assert shell("upscale in.png --factor 3 --iterations 2").code == 0
    # Straight lines between the samples would be 0.027 off.
    assert np.abs(load("in_upscaled.png")[..., 1] - wave(3))[5:-5, 5:-5].max() < 0.01


def test_alpha_passes_through_and_hidden_colour_does_not_bleed(shell):
    pixels = to_bytes(np.dstack([np.full((40, 50), 0.5)] * 3 + [np.ones((40, 50))]))
    pixels[:, :20] = 255, 0, 0, 0
    Image.fromarray(pixels).save("in.png", dpi=(300, 300))
    assert shell("restore in.png --sigma 2").code == 0
    with Image.open("in_restored.png") as result:
        assert np.array_equal(result, pixels)
        assert result.info["dpi"] == pytest.approx((300, 300), abs=0.01)


def test_planes_share_a_plan_and_channels_have_their_own(shell):
    planes = [[blurred(SMALL, 1, noise) for noise in (0.003, 0.03)]] * 3
    stack = (np.clip(planes, 0, 1) * 4000).astype(np.uint16)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZCYX", "spacing": 0.5})
    (record,) = shell("restore in.tif --sigma 1 --json").records
    quiet, noisy = (channel["noise"] for channel in record["channels"])
    assert noisy / quiet == pytest.approx(10, 0.25)
    with tifffile.TiffFile("in_restored.tif") as result:
        image = result.asarray()
        assert (result.series[0].axes, result.imagej_metadata["spacing"]) == ("ZCYX", 0.5)
    assert image.dtype == np.uint16
    assert image.mean() == pytest.approx(stack.mean(), 0.01)
    assert np.array_equal(image[0], image[2])


def test_a_typed_psf_is_normalised_and_one_off_centre_draws_a_warning(shell):
    save("in.png", blurred(SMALL, 0.7))
    Path("psf.csv").write_text("1;2;1\n2;4;2\n1;2;1\n")
    np.save("padded.npy", np.pad(np.outer([1, 2, 1], [1, 2, 1]) / 16, 5))
    np.save("corner.npy", np.pad(np.ones((2, 2)), (0, 12)))
    shell("restore in.png --psf psf.csv -o typed.png")
    shell("restore in.png --psf padded.npy -o clean.png")
    assert np.array_equal(load("typed.png"), load("clean.png"))
    assert "off centre" in shell("restore in.png --psf corner.npy").err


def test_crop_inpaint_and_upscale_name_their_outputs(shell):
    save("in.png", SMALL)
    shell("restore in.png --sigma 1 --crop 5,6,30,20")
    assert load("in_crop_restored.png").shape == (20, 30)
    shell("blur in.png --psf none --drop 0.5 --save-mask mask.png -o holes.png")
    shell("inpaint holes.png --mask mask.png")
    assert psnr(load("holes_inpainted.png"), SMALL) > 22
    shell("blur in.png --psf none --downsample 2 -o small.png")
    shell("upscale small.png --factor 2")
    assert psnr(load("small_upscaled.png"), SMALL[:74, :82]) > 22


def test_compare_races_four_solvers_from_one_start(shell):
    save("in.png", blurred(SMALL))
    assert "twist" in shell("compare in.png --sigma 1.5 --iterations 30").out
    rows = rows_of("in_compare.csv")
    assert len({row["J"] for row in rows if row["iteration"] == "0"}) == 1
    last = {row["algorithm"]: float(row["J"]) for row in rows}
    assert set(last) == {"ista", "fista", "twist", "admm"}
    assert max(last, key=last.get) == "ista"


@pytest.fixture
def regression(shell, rng):
    matrix = rng.normal(size=(60, 15)) * np.geomspace(0.1, 30, 15)
    y = matrix[:, [3, 9]] @ [4, -1] + 7 + rng.normal(0, 0.1, 60)
    np.savetxt("A.csv", matrix, delimiter=",")
    np.save("y.npy", y)
    return matrix, y


def test_lasso_agrees_with_scikit_learn(shell, regression):
    (record,) = shell("lasso A.csv y.npy --lambda 0.05 --per-sample --intercept --json").records
    expected = Lasso(0.05, tol=1e-12).fit(*regression)
    assert np.loadtxt("y_lasso.csv") == pytest.approx(expected.coef_, abs=1e-4)
    assert record["intercept"] == pytest.approx(expected.intercept_, abs=1e-3)


def test_ridge_agrees_with_its_closed_form(shell, regression):
    matrix, y = regression
    shell("lasso A.csv y.npy --lambda 3 --prior ridge -o x.npy")
    expected = np.linalg.solve(matrix.T @ matrix + 6 * np.eye(15), matrix.T @ y)
    assert np.load("x.npy") == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("prior", ["l1", "l0"])
def test_cross_validation_finds_the_true_coefficients(shell, regression, prior):
    shell(f"lasso A.csv y.npy --intercept --prior {prior} -o x.npy")
    x = np.load("x.npy")
    assert x[[3, 9]] == pytest.approx([4, -1], abs=0.15)
    assert np.abs(np.delete(x, [3, 9])).max() < 0.15


def test_lasso_names_both_shapes(shell, regression):
    Path("short.csv").write_text("1,5\n2,5\n")
    ran = shell("lasso A.csv short.csv")
    assert ran.code == 1
    assert "60 x 15 but short.csv is 2 x 2" in ran.err


NUMBERS = st.lists(st.floats().map(str) | st.sampled_from(["", " 2", "1e3", "x"]), max_size=4)


@given(st.sampled_from(["gaussian", "DISK", "motion", "none", ""]), NUMBERS, st.text(max_size=3))
def test_a_psf_value_is_sensible_or_refused(family, numbers, tail):
    try:
        spec = specs.psf(f"{family}:{','.join(numbers)}{tail}")
    except specs.Expected:
        return
    assert np.isfinite(spec.numbers).all()
    assert 0 < spec.numbers[0] <= specs.LARGEST_PSF


@given(st.text("0123456789.e+-kMGiB ", max_size=8))
def test_a_size_is_positive_or_refused(text):
    try:
        size = specs.size(text)
    except specs.Expected:
        return
    assert size >= 1


def test_sizes_are_powers_of_1024():
    assert [specs.size(text) for text in ("2G", "1.5 GiB", "800mb")] == [
        2 << 30,
        3 << 29,
        800 << 20,
    ]
