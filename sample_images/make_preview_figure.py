"""Photograph the preview's page in Chromium, for the README."""

import os
import shutil
import threading
from pathlib import Path

from playwright.sync_api import sync_playwright

from istadeblur.cli import previewing

HERE = Path(__file__).absolute().parent
NAMES = ["phone.jpg", "night.jpg", "shaken_blurred.png", "defocused_sharp.png", "camera_sharp.png"]

os.chdir(HERE)
with previewing.serving(NAMES, {"psf": None}) as server, sync_playwright() as playwright:
    threading.Thread(target=server.serve_forever, daemon=True).start()
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1360, "height": 860})
    page.set_default_timeout(600_000)
    page.goto(server.url)
    page.wait_for_selector("[data-state=done]")
    page.wait_for_selector("#more", state="hidden")
    page.screenshot(path=HERE.parent / "docs/figures/preview.jpg", quality=82)
    server.shutdown()
