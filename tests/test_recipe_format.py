"""The recipe for a new format: one file, and its name in one table."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scenes import SMALL, blurred, load, save, to_bytes

from istadeblur import files
from istadeblur.files import formats

TOY = '''
"""TOY, a byte each for the height and the width, and then the grey pixels."""

import numpy as np

from istadeblur.files.picture import Format, Header, Picture, Reader, Writer


def read_header(path):
    return Header(1, *path.read_bytes()[3:5], 1, np.dtype(np.uint8))


def read(path, memory):
    _, height, width, samples, dtype = read_header(path)
    return Picture(np.fromfile(path, dtype, offset=5).reshape(height, width, samples), "")


def write(file, picture, name, jobs):
    file.write(b"TOY" + bytes(picture.pixels.shape[:2]) + picture.pixels[...].tobytes())


TOY = Format("Toy", Reader(b"TOY", read_header, read), Writer((".toy",), write, samples=(1,)))
'''


@pytest.fixture
def toy(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("files")
    (folder / "toy.py").write_text(TOY)
    monkeypatch.setattr(files, "__path__", [*files.__path__, str(folder)])
    monkeypatch.setattr(formats, "MODULES", [*formats.MODULES, "toy"])
    yield
    sys.modules.pop("istadeblur.files.toy", None)


def test_a_toy_format_is_listed_read_written_and_checked(toy, shell):
    start = b"TOY" + bytes(SMALL.shape)
    Path("a.toy").write_bytes(start + to_bytes(blurred(SMALL)).tobytes())
    save("a.png", blurred(SMALL))
    assert shell("restore . --sigma 1.5").code == 0
    assert Path("a_restored.toy").read_bytes() == start + to_bytes(load("a_restored.png")).tobytes()

    save("colour.png", np.dstack([SMALL] * 3))
    assert "cannot hold colour" in shell("blur colour.png -o b.toy").err
    assert "holds uint8, not uint16" in shell("blur a.toy --depth 16 -o b.toy").err
    assert ".toy" in shell("blur a.png -o b.xyz").err
