"""`preview`: its server, and its page in a real browser."""

import base64
import contextlib
import http.client
import io
import json
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from scenes import CAMERA, SMALL, blurred, likeness, psnr, save, to_bytes
from scipy import ndimage
from scipy import signal as signals

from istadeblur import psf
from istadeblur.cli import previewing
from istadeblur.errors import InputError
from istadeblur.observe.observation import Layer, Observation
from istadeblur.preview.trail import trail_at

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
NAME = "<b id=x>&'写真.png"
HOOK = psf.traced(
    np.stack([np.linspace(-2, 2, 99) ** 2 - 1.3, np.linspace(-5, 5, 99) ** 3 / 25], 1)
)
QUICK = {"sigma": "1.5", "kind": "data", "depth": "8"}  # neither a search nor a network


@pytest.fixture
def serve(shell):
    """Serves files of the shell's folder, from a thread."""
    with contextlib.ExitStack() as stack:

        def serve(*names, **options):
            server = stack.enter_context(previewing.serving(list(names), {"psf": None} | options))
            threading.Thread(target=server.serve_forever, args=[0.02]).start()
            stack.callback(server.shutdown)
            return server

        yield serve


def request(server, path, body=None, **headers):
    connection = http.client.HTTPConnection(*server.server_address)
    connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
    return connection.getresponse()


def ask(server, name, **question):
    lines = request(server, f"/{server.secret}/{name}", {"photo": 0} | question).readlines()
    last = json.loads(lines[-1])
    return last.get("answer", last)


def pixels_of(url):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))).convert("L"))


def tuned(found, box, plane=(), step=1, **moved):
    view = {"box": box, "plane": plane, "step": step}
    return view | {"candidate": found["candidate"], "sliders": found["sliders"] | moved}


def test_only_this_page_gets_answers(serve):
    save("a.png", SMALL)
    server = serve("a.png")
    page, host = f"/{server.secret}/", server.hosts[0]
    assert server.server_address[0] == "127.0.0.1"
    assert request(server, page).status == 200
    assert request(server, f"{page}open", {"photo": 0}, Origin=f"http://{host}").status == 200
    refused = [
        *(request(server, path) for path in ("/", page[:-2] + "/", f"{page}a.png", "/a.png")),
        request(server, page, Host="elsewhere.invalid"),
        request(server, f"{page}save", {"photo": 0}, Origin="http://elsewhere.invalid"),
        request(server, "/open", {"photo": 0}),
        request(server, f"{page}_photo", {"photo": 0}),
    ]
    assert {each.status for each in refused} == {403}
    for photo in "a.png", -1, 1:
        assert "reload" in ask(server, "open", photo=photo)["error"]
    assert ask(server, "open")["shows"] == [0, 0, 83, 75]


def test_work_that_nobody_waits_for_stops(serve):
    save("a.png", blurred(SMALL))
    server = serve("a.png", **QUICK, stop="never", iterations="100000000")
    question = {"photo": 0} | tuned(ask(server, "search"), [0, 0, 83, 75])
    with request(server, f"/{server.secret}/result", question) as endless:
        while b"iteration" not in endless.readline():
            pass
        [worker] = server.working
    worker.join(60)
    assert not worker.is_alive()


@pytest.mark.parametrize("step", [1, 2])
def test_a_draft_is_near_the_result(serve, step):
    save("a.png", blurred(CAMERA[20:150, 60:210], 2.5))
    server = serve("a.png", **QUICK)
    question = tuned(ask(server, "search"), [11, 20, 120, 100], step=step, size=5.9)
    before, draft, result = (
        ask(server, name, **question) for name in ("before", "draft", "result")
    )
    assert before["box"] == draft["box"] == result["box"] == [11, 20, 120, 100]
    before, draft, result = (pixels_of(each["image"]) for each in (before, draft, result))
    assert psnr(draft, result / 255) > psnr(before, result / 255) + 4


def test_a_plane_of_a_volume_is_that_of_the_result(serve, shell):
    volume = ndimage.gaussian_filter(np.stack([SMALL[z : z + 40, :50] for z in range(0, 25, 5)]), 1)
    tifffile.imwrite("a.tif", np.uint8(255 * volume), imagej=True, metadata={"axes": "ZYX"})
    server = serve("a.tif", psf=["gaussian:1,1,1"], kind="data")
    question = tuned(ask(server, "search"), [0, 0, 50, 40], plane=[1], smoothing=2)
    shell(ask(server, "draft", **question)["command"].removeprefix("istadeblur"))
    shown = pixels_of(ask(server, "result", **question)["image"])
    assert psnr(shown, tifffile.imread("a_restored.tif")[1] / 255) > 45


def test_our_own_result_is_shown_as_it_would_be_saved(serve, shell):
    np.save("a.npy", blurred(SMALL, 2.5))
    shell("restore a.npy --sigma 1")
    assert ask(serve("a_restored.npy"), "search")["size"] == "unchanged"


def night():
    light = 0.15 * CAMERA[20:130, 60:200] ** 2.2
    light[30, 100] = 5
    return signals.convolve(np.pad(light, 9, "edge"), HOOK, "same")[9:-9, 9:-9] ** (1 / 2.2)


def test_a_lights_trail_is_the_psf_and_no_other_place_is():
    observation = Observation(Layer(to_bytes(night())[..., None], 255))
    found = trail_at(observation, (), (33, 98), 5).weights
    assert likeness(found, HOOK) > 0.93 > likeness(found, HOOK[::-1, ::-1]) + 0.1
    with pytest.raises(InputError, match="No light"):
        trail_at(Observation(Layer(np.zeros((60, 60, 1), np.uint8), 255)), (), (30, 30), 5)


def test_ctrl_c_ends_it_cleanly(tmp_path):
    save(tmp_path / "a.png", SMALL)
    with subprocess.Popen(
        [sys.executable, "-m", "istadeblur", "preview", "a.png", "--no-browser"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        assert " http://127.0.0.1:" in run.stdout.readline()
        run.send_signal(signal.SIGINT)
        assert "Traceback" not in run.communicate(timeout=60)[1]
    assert (run.returncode, [path.name for path in tmp_path.iterdir()]) == (0, ["a.png"])


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser, serve):
    """Afterwards checks that the page asked nobody else, and logged no fault."""
    page, faults, urls = browser.new_page(), [], []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda sent: sent.url.startswith(urls[0]) or faults.append(sent.url))

    def visit(*names, width=1100, **options):
        page.set_viewport_size({"width": width, "height": 700})
        urls.append(serve(*names, **options).url)
        page.goto(urls[0])
        return settled(page)

    yield visit
    page.close()
    assert faults == []


def settled(page, state="done"):
    page.wait_for_selector(f"body[data-state={state}]")
    return page


def assert_page_file_and_command_agree(page, shell, output):
    shown = pixels_of(settled(page).get_attribute("#result", "src"))
    page.keyboard.press("Control+s")
    page.wait_for_selector("#saved:not(:empty)")
    assert page.inner_text("#saved") == f"Saved as {output}"
    program, *words = shlex.split(page.inner_text("#command"))
    assert (program, shell(shlex.join([*words, "-o", "again.png"])).code) == ("istadeblur", 0)
    assert np.array_equal(shown, Image.open(output))
    assert np.array_equal(shown, Image.open("again.png"))


def test_the_keyboard_tunes_a_photo_and_saves_what_is_shown(visit, shell):
    save(NAME, blurred(SMALL, 2))
    page = visit(NAME, psf=["motion:7,30"])
    assert (page.inner_text("h1"), page.locator("#x").count()) == (NAME, 0)
    assert [path.name for path in Path().iterdir()] == [NAME]
    page.get_by_label("Size").focus()
    for key in "PageUp", "Tab", "End", "Tab", "ArrowRight", "Tab", "ArrowLeft":
        page.keyboard.press(key)
    assert "--psf motion:10.6,0 " in settled(page).inner_text("#command")
    assert page.text_content("#headline") == "movement of 11 pixels, undone in part"
    assert_page_file_and_command_agree(page, shell, NAME.replace(".png", "_restored.png"))
    page.get_by_role("button", name="Reset").click()
    assert settled(page).inner_text("#command").endswith(" --psf motion:7,30")


def test_a_click_on_a_trail_undoes_that_shake(visit, shell):
    save("a.png", night())
    page = visit("a.png", **QUICK)
    box = page.locator(".pair").bounding_box()
    page.get_by_label("Pick a light's trail").check()
    page.mouse.click(box["x"] + box["width"] * 100 / 140, box["y"] + box["height"] * 30 / 110)
    expect(page.get_by_label("Light's trail")).to_be_checked(timeout=120_000)
    page.get_by_label("Angle").press("ArrowRight")
    assert_page_file_and_command_agree(page, shell, "a_restored.png")
    [kept] = Path().glob("a_psf_*.npz")
    assert likeness(np.load(kept)["psfs"][0, 0], HOOK) > 0.9


def test_the_searchs_other_candidates_are_offered_and_a_drag_marks_a_region(visit):
    save("a.png", blurred(SMALL))
    page = visit("a.png", kind="microscope")
    page.wait_for_selector("#more", state="hidden")
    assert page.locator("#candidates strong").all_inner_texts() == ["Automatic", "Missed focus"]
    assert page.locator(".crop[src]").count() == 2
    page.get_by_label("Missed focus").check()
    assert "--psf disk:" in settled(page).inner_text("#command")
    box = page.locator(".pair").bounding_box()
    page.get_by_label("Mark a region").check()
    page.mouse.move(box["x"] + box["width"] * 10 / 83, box["y"] + box["height"] * 5 / 75)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 55 / 83, box["y"] + box["height"] * 70 / 75)
    page.mouse.up()
    expect(page.locator("#command")).to_contain_text("--region 10,5,45,65", timeout=120_000)
    shown = pixels_of(settled(page).get_attribute("#result", "src"))
    assert np.array_equal(shown[:, 65:], np.asarray(Image.open("a.png"))[:, 65:])


def test_a_folder_in_a_narrow_window_with_a_stack_a_bad_file_and_a_file_in_the_way(visit):
    stack = np.uint8([255 * blurred(SMALL), 255 * blurred(SMALL[::-1]), 200 * blurred(SMALL)])
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    Path("b.png").write_bytes(b"not a picture")
    Path("a_restored.tif").write_bytes(b"somebody's")
    page = visit(".", width=340, **QUICK)
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    page.get_by_label("b.png").check()
    assert "not a picture in a known format" in settled(page, "failed").inner_text("#error")
    page.get_by_label("a.tif").check()
    settled(page).get_by_label("Plane").press("Home")
    shown = pixels_of(settled(page).get_attribute("#result", "src"))
    assert psnr(shown, SMALL) > psnr(stack[0], SMALL) + 1
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("alert")).to_contain_text("--overwrite", timeout=120_000)
    assert Path("a_restored.tif").read_bytes() == b"somebody's"
