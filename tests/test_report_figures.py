"""The files that --plot, --report, `compare` and `lasso` write."""

import csv
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from istadeblur.cli.app import run
from istadeblur.errors import printable
from istadeblur.optim import regression
from istadeblur.optim.history import History
from istadeblur.report.canvas import styled_figure
from istadeblur.report.charts import draw_convergence
from istadeblur.report.figures import plot_regression
from istadeblur.settings import Solving
from istadeblur.settings.regression import Regression

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture
def blurred(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = rng.uniform(30, 220, (5, 6)).repeat(8, 0).repeat(8, 1)
    pixels = (ndimage.gaussian_filter(blocks, 1) + rng.normal(0, 1, blocks.shape)).astype(np.uint8)
    Image.fromarray(pixels).save("in.png")
    return pixels


def words_in(svg):
    return "\n".join(text for text in ElementTree.parse(svg).getroot().itertext() if text.strip())


def test_a_name_stays_text_in_a_figure(blurred, tmp_path):
    name = "$\\nosuch^$ <b>&写真.png"
    (tmp_path / "in.png").rename(name)
    assert run(["restore", name, "--sigma", "1", "--reference", name, "--plot", "p.svg"]) == 0
    for words in name, "Before", "After", "PSF", "Residual", "Convergence", "PSNR, dB":
        assert words in words_in("p.svg")


def test_bytes_that_are_no_text_are_spelled_out():
    assert printable("a\udcff\x01é写") == "a\\udcff\\x01é写"


def test_a_batch_draws_side_by_side(blurred, tmp_path):
    Image.fromarray(blurred.T).save("other.png")
    assert run(["restore", "in.png", "other.png", "--sigma", "1", "--plot", "{name}.PDF"]) == 0
    assert [path.read_bytes()[:5] for path in tmp_path.glob("*.PDF")] == [b"%PDF-"] * 2


def test_the_race_shows_each_solver_with_its_final_j(blurred):
    assert run(["compare", "in.png", "--sigma", "1", "--iterations", "8", "-o", "race.svg"]) == 0
    with open("race.csv", newline="") as file:
        last = {row["algorithm"]: float(row["J"]) for row in csv.DictReader(file)}
    for name in "ISTA", "FISTA", "TwIST", "ADMM":
        assert f"{name}\nJ = {last[name.lower()]:.6g}" in words_in("race.svg")


def test_a_race_with_nothing_between_the_solvers_is_drawn(blurred):
    assert run(["compare", "in.png", "--sigma", "1", "--iterations", "0"]) == 0
    assert np.asarray(Image.open("in_compare.png")).std() > 10


@pytest.mark.parametrize(("signals", "unit", "lam"), [((), 1, None), ((3,), 1j, 1), ((), 0, 0)])
def test_a_regression_shows_its_coefficients_and_curves(signals, unit, lam, rng, tmp_path):
    matrix, y = rng.normal(size=(20, 6)), unit * rng.normal(size=(20, *signals))
    fit = regression.fit(matrix, y, Regression(lam=lam, path=4), Solving())
    plot_regression(tmp_path / "fit.svg", fit)
    x, words = fit.x, words_in(tmp_path / "fit.svg")
    assert f"{np.count_nonzero(x)} of {x.size} coefficients" in words
    assert "Path" in words
    assert ("Cross-validation" in words) == (lam is None)
    assert ("magnitude" in words) == (unit == 1j)


def test_a_prior_without_j_shows_its_data_term():
    misfit, unknown = np.array([3.0, 2.0, 1.0]), np.full(3, np.nan)
    with styled_figure(4, 3) as figure:
        draw_convergence(figure.subplots(), History(misfit, unknown, misfit, unknown, unknown))
    [axes] = figure.axes
    assert axes.get_ylabel() == "data term"
    assert axes.lines[0].get_ydata().tolist() == misfit.tolist()


ODD_RUNS = {
    "one pixel": (lambda y: y[:1, :1], "restore --sigma 1", "1 x 1 pixels"),
    "one row": (lambda y: y[:1], "restore --sigma 1", "48 x 1 pixels"),
    "unchanged": (lambda y: y, "restore --psf none --lambda 0", "48 x 40 pixels"),
    "upscaled": (lambda y: y, "upscale --factor 2 --sigma 1 --linear", "96 x 80 pixels"),
    "holes": (lambda y: np.where(y > 190, np.nan, y), "inpaint", "as black to white"),
    "channels": (
        lambda y: np.tile(y.astype(np.uint16), (5, 2, 1, 1)),
        "restore --axes ZCYX --psf gaussian:0.5,1,1",
        "Plane 3 of 5, channel 2 of 2",
    ),
}


@pytest.mark.parametrize("case", ODD_RUNS)
def test_odd_runs_get_a_page_and_a_figure(case, blurred, tmp_path):
    change, command, words = ODD_RUNS[case]
    tifffile.imwrite("in.tif", change(blurred), photometric="minisblack")
    flags = "in.tif --iterations 5 --report r.html --plot p.png"
    assert run(f"{command} {flags}".split()) == 0
    assert words in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert np.asarray(Image.open("p.png")).std() > 10
