"""The --report page in a real browser."""

import io
import shlex
import shutil

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from scipy import ndimage

from istadeblur.cli.app import run

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
NAME = "<b id=x>&'写真" + "_long" * 12 + ".png"

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not installed")


def make_report(folder, name, shape, *flags):
    rng = np.random.default_rng(0)
    blocks = rng.uniform(30, 220, (shape[0] // 10, shape[1] // 10)).repeat(10, 0).repeat(10, 1)
    seen = ndimage.gaussian_filter(blocks, 2) + rng.normal(0, 1, shape)
    Image.fromarray(seen.astype(np.uint8)).save(folder / name)
    outputs = ["-o", str(folder / "out.tif"), "--report", str(folder / "r.html")]
    assert run(["restore", str(folder / name), "--sigma", "2", *outputs, *flags]) == 0
    return folder / "r.html"


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return make_report(tmp_path_factory.mktemp("small"), NAME, (150, 200))


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    return make_report(tmp_path_factory.mktemp("large"), "a.tif", (1300, 2000), "--iterations", "2")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser):
    """Opens a page, and afterwards checks that it fetched nothing and logged no fault."""
    page, faults = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda sent: sent.is_navigation_request() or faults.append(sent.url))

    def visit(path, width=1200):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        return page

    yield visit
    page.close()
    assert faults == []


def on_screen(page):
    shot = page.locator(".pair:visible").screenshot(style=".divider { display: none }")
    return np.asarray(Image.open(io.BytesIO(shot)).convert("L"))


def test_every_picture_loads_and_the_name_stays_text(small, visit):
    page = visit(small)
    assert page.locator("h1").inner_text().endswith(NAME)
    assert page.locator("#x").count() == 0
    assert page.locator(".trials img").count() == 2 + 5  # without and with the finish; lambdas
    assert page.locator(".card h3").all_inner_texts() == [
        "The blur (PSF)",
        "Residual",
        "Convergence",
    ]
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth && image.alt)")


def test_the_keyboard_shows_the_files_pixel_for_pixel(small, visit):
    page = visit(small)
    for key in "Tab", "ArrowRight", "Tab", "Tab":  # the zoom, 100%, the picture, the slider
        page.keyboard.press(key)
    for key, name in ("End", NAME), ("Home", "out.tif"):
        page.keyboard.press(key)
        stored, shown = np.asarray(Image.open(small.parent / name)), on_screen(page)
        assert shown.shape[1] == 200
        # A screenshot gains a row when the picture starts between two of the screen's.
        assert any(np.array_equal(shown[top : top + 150], stored) for top in (0, 1))


def test_the_command_repeats_the_run(small, visit, monkeypatch):
    monkeypatch.chdir(small.parent)  # a page names no folder
    page = visit(small)
    page.get_by_role("button", name="Copy").click()
    program, *words = shlex.split(page.evaluate("getSelection().toString()"))
    again = small.parent / "again.tif"
    assert (program, run([*words, "-o", str(again)])) == ("istadeblur", 0)
    assert np.array_equal(Image.open(again), Image.open(small.parent / "out.tif"))


def test_a_drag_moves_the_divider(small, visit):
    page = visit(small)
    box = page.locator(".pair").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 50)
    page.mouse.up()
    expect(page.get_by_role("slider")).to_have_value("25")
    divider = page.locator(".divider").bounding_box()
    assert divider["x"] == pytest.approx(box["x"] + box["width"] / 4, abs=2)


def test_a_large_picture_zooms_into_its_details(large, visit):
    page = visit(large)
    assert large.stat().st_size < 5e6
    assert "--iterations" in " ".join(page.locator(".warning").all_inner_texts())
    page.get_by_label("100%").check()
    expect(page.get_by_label("Detail 1")).to_be_checked()
    assert page.locator(".pair:visible").bounding_box()["width"] == 960
    page.get_by_label("Whole").check()
    expect(page.get_by_label("Fit")).to_be_checked()
    page.locator(".box").last.click(position={"x": 10, "y": 10})
    expect(page.locator(".views input").last).to_be_checked()
    expect(page.get_by_label("100%")).to_be_checked()


def test_a_zoomed_picture_pans_under_a_divider_that_stays(large, visit):
    page = visit(large)
    page.get_by_label("400%").check()
    pair, divider = page.locator(".pair:visible"), page.locator(".divider")
    start, line = pair.bounding_box()["x"], divider.bounding_box()
    page.mouse.move(300, line["y"] + 50)
    page.mouse.down()
    page.mouse.move(200, line["y"] + 50)
    page.mouse.up()
    assert pair.bounding_box()["x"] == start - 100
    assert divider.bounding_box() == line
    split = line["x"] + line["width"] / 2 - (start - 100)
    expect(pair).to_have_css("--split", f"{split:g}px")


def test_nothing_overflows_a_phone(small, large, visit):
    for report in small, large:
        page = visit(report, width=320)
        page.get_by_label("400%").check()
        assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_a_dragged_box_gives_the_region_flag(visit, small):
    page = visit(small)
    page.get_by_label("Mark a region").check()
    box = page.locator(".pair").bounding_box()

    def point(x, y):
        page.mouse.move(box["x"] + box["width"] * x / 200, box["y"] + box["height"] * y / 150)

    point(150, 90)
    page.mouse.down()
    point(40, 20)
    page.mouse.up()
    expect(page.locator(".region code")).to_have_text("--region 40,20,110,70")
    expect(page.locator(".marked")).to_be_visible()
