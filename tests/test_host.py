"""The library leaves the program that uses it as it was. Only the command owns its process."""

import subprocess
import sys

import numpy as np
from PIL import Image
from scenes import ROOT, SMALL, save

HOST = """
import logging, os, warnings

# What these do when they are imported is their own affair.
import matplotlib.figure, numba, numpy as np, scipy.ndimage, scipy.optimize, scipy.special, tifffile
from numba.experimental import jitclass
from PIL import Image

def state():
    loggers = map(logging.getLogger, ["", "PIL", "tifffile", "imagecodecs", "matplotlib"])
    logs = [(each.level, each.handlers[:], each.filters[:]) for each in loggers]
    return Image.MAX_IMAGE_PIXELS, warnings.filters[:], logs, dict(os.environ), np.geterr()

numba.njit(lambda: 1)()
before = state()
import istadeblur, istadeblur.report
istadeblur.restore(np.ones((75, 83)), sigma=1, iterations=2, init="a.bmp", reference="a.tif")
assert state() == before, (before, state())

@jitclass([("value", numba.float64)])
class Box:
    def __init__(self, value):
        self.value = value

assert Box(1.5).value == 1.5
"""

COMMAND = """
import sys

def forbid_the_network(event, arguments):
    assert event not in ("socket.connect", "socket.sendto", "socket.getaddrinfo"), arguments

sys.addaudithook(forbid_the_network)
from PIL import Image
from istadeblur.cli.app import main
Image.MAX_IMAGE_PIXELS = 100
main()
"""

WATCHED = """
import os, sys
import numpy as np, istadeblur

class Watcher:
    def find_spec(self, name, *_):
        if name == "onnxruntime":
            print(os.environ["ORT_DISABLE_TELEMETRY"])
            os._exit(0)  # before the library loads, in case the switch is off

os.environ["ORT_DISABLE_TELEMETRY"] = "0"
sys.meta_path.insert(0, Watcher())
istadeblur.restore(np.eye(40), sigma=1, iterations=2, finish="learned", jobs=1)
"""


def test_telemetry_is_off_before_onnx_runtime_loads():
    assert subprocess.check_output([sys.executable, "-uc", WATCHED], text=True) == "1\n"
    code = [path for path in ROOT.glob("[!.]*/**/*.py") if path.name != "test_host.py"]
    assert sum("import onnxruntime" in path.read_text() for path in code) == 1


def test_the_library_changes_nothing_in_its_host(tmp_path):
    for name in ("a.bmp", "a.tif"):
        save(tmp_path / name, SMALL)
    subprocess.run([sys.executable, "-c", HOST], cwd=tmp_path, check=True)


def test_the_command_lifts_pillows_guard_hushes_the_codecs_and_stays_offline(tmp_path):
    cut_short = b"Exif\0\0II*\0\x08\0\0\0\x05\0"
    Image.fromarray(np.zeros((30, 30), np.uint8)).save(tmp_path / "a.jpg", exif=cut_short)
    words = [sys.executable, "-c", COMMAND, "blur", "a.jpg", "--psf", "none", "-q"]
    words += ["-o", "a.ome.zarr", "--save-psf", "k.fits"]
    ran = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert (ran.returncode, "Warning" in ran.stderr) == (0, False)
