"""`check` against decoding, and the time from a slider's move to the new picture in Chromium."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import ISTADEBLUR, mosaic, print_heading, print_row, whole_process
from PIL import Image
from playwright.sync_api import Page, sync_playwright

import istadeblur

COPIES, MOVES = 20, 3
DECODE = "import sys; from PIL import Image\nfor name in sys.argv[1:]: Image.open(name).load()"


def checking(photo: Path) -> None:
    card = [shutil.copy(photo, photo.with_stem(f"copy{n}")) for n in range(COPIES)]
    plain = whole_process(sys.executable, "-c", DECODE, *card).seconds
    ours = whole_process(*ISTADEBLUR, "check", *card).seconds
    print_heading(f"{COPIES} JPEGs of 12 megapixels", "Seconds", "Ratio")
    print_row("decoding with Pillow", f"{plain:.1f}", 1)
    print_row("`check`", f"{ours:.1f}", f"{ours / plain:.1f}")


def one_move(page: Page) -> list[float]:
    """Seconds until the draft is decoded, and until the result is."""
    size, seconds = page.get_by_label("Size"), []
    size.focus()
    started = time.perf_counter()
    page.keyboard.press("ArrowRight")
    for states in "[data-state=draft], [data-state=done]", "[data-state=done]":
        page.wait_for_function("(states) => document.body.matches(states)", arg=states)
        page.evaluate("document.querySelector('#result').decode()")
        seconds.append(time.perf_counter() - started)
    return seconds


def sliding(photo: Path, chromium: str) -> None:
    command = [*ISTADEBLUR, "preview", photo, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            [url] = [word for word in server.stdout.readline().split() if word.startswith("http")]
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=chromium)
                page = browser.new_page(viewport={"width": 1440, "height": 900}, bypass_csp=True)
                page.set_default_timeout(600_000)
                page.goto(url)
                page.wait_for_selector("[data-state=done]")
                page.wait_for_selector("#more", state="hidden")
                print_heading("Size slider, 12 megapixels", "Seconds to the draft", "To the result")
                for zoom in "Fit", "100%", "200%":
                    page.get_by_label(zoom).check()
                    page.wait_for_timeout(500)
                    seconds = np.median([one_move(page) for _ in range(MOVES)], 0)
                    print_row(zoom, *(f"{each:.2f}" for each in seconds))
        finally:
            server.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        photo = Path(folder, "photo.jpg")
        soft = istadeblur.blur(mosaic(3000, 4000), "disk:4", noise=0.005, channel_axis=-1)
        Image.fromarray(soft).save(photo, quality=93)
        checking(photo)
        if chromium := shutil.which("chromium") or shutil.which("chromium-browser"):
            sliding(photo, chromium)
        else:
            print("\nInstall chromium to time the preview.")
