"""Damaged bytes give a picture or one sentence, from each reader that is our own."""

import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from specimens import exif, png, text

from istadeblur.errors import InputError
from istadeblur.files.read import read_picture
from istadeblur.files.tables.arrays import read_array
from istadeblur.files.write import check_fit, write_picture

pytestmark = pytest.mark.filterwarnings("ignore:::PIL")
ROWS, PIXELS = b"\0\1\2\3\4\5\6" * 2, [1, 2, 3, 4, 5, 6] * 2
MAIN = [text(270, b"A cat"), text(271, b"Maker"), (274, 3, "H", 6), (282, 5, "II", 300, 1)]
CAMERA = [(33434, 5, "II", 1, 250), (37396, 3, "HH", 1, 1), (40962, 4, "I", 2), (40965, 4, "I", 8)]
EXIFS = [exif(MAIN, CAMERA, order, b"a thumbnail") for order in "<>"]
XMP = b'<x tiff:XResolution="72/1" hdrgm:Version="1"><tiff:Orientation>1</tiff:Orientation></x>'
CHUNKS = [
    b"gAMA\0\1\x86\xa0",
    b"cHRM" + struct.pack(">8I", 31270, 32900, 68000, 32000, 26500, 69000, 15000, 6000),
    b"cICP\x0c\x0d\0\1",
    b"pHYs" + struct.pack(">IIB", 3000, 3000, 1),
    b"iCCPname\0\0" + zlib.compress(bytes(16) + b"RGB " + bytes(120)),
    b"iTXtXML:com.adobe.xmp\0\0\0\0\0" + XMP,
    b"zTXtRaw profile type exif\0\0" + zlib.compress(b"\nexif\n9\n" + EXIFS[0].hex().encode()),
    b"tEXtRaw profile type iptc\0\niptc\n9\n3842494d04040000000000061c0278000141",
]
NETPBM = [
    b"P1\n# note\n3 1\n01 0",
    b"P2 3 1 15\n0 5 # note\n15\n",
    b"P4 3 2\n\x40\xa0",
    b"P6 1 1 65535\n\1\2\3\4\5\6",
    b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 2\nMAXVAL 3\nENDHDR\n\1\3",
    b"Pf\n1 2\n-1.0\n" + struct.pack("<2f", 0.5, 7),
]
TABLES = [
    b'name;"a";b\nAda;1.234,5;-2\nBo;0,25;4\n',
    b"k = np.array([[1, 2e-3],  # top\n [3, 4]], dtype=float) / 16\n",
    b"     [,1] [,2]\n[1,]  1+2i  3\n[2,]  4  5\n",
]
# Besides any bytes: what makes a length or an offset huge, and what parts or opens a value.
SPLINTERS = st.binary(max_size=4) | st.sampled_from(
    [b"\xff\xff\xff\xff", b"\0\0\0\0", b"\x08\0", b"99999", b"-", b"\n", b'"', b"[", b"]", b"<"]
)


@st.composite
def damaged(draw, originals, spared=0):
    """Overwritten, lengthened or cut, after the first `spared` bytes."""
    content = bytearray(draw(st.sampled_from(originals)))
    for _ in range(draw(st.integers(1, 4))):
        start, splinter = draw(st.integers(spared, len(content))), draw(SPLINTERS)
        lost = draw(st.sampled_from([len(splinter)] * 4 + [0, len(content)]))
        content[start : start + lost] = splinter
    return bytes(content)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "specimen"


def read_or_refused(read, path, content):
    path.unlink(missing_ok=True)
    path.write_bytes(content)
    try:
        return read(path)
    except InputError as error:
        sentence = str(error)
    assert (sentence.startswith(str(path)), "\n" in sentence, sentence[-1]) == (True, False, ".")
    return None


def check_pixels_survive(path, chunks):
    """Metadata is never a reason to refuse a picture, nor to fail after the work."""
    picture = read_or_refused(read_picture, path, png(2, 2, 8, 2, ROWS, *chunks))
    assert sorted(picture.pixels.ravel()) == sorted(PIXELS)
    for suffix in (".png", ".jpg", ".tif"):
        check_fit(path.with_suffix(suffix), picture, np.uint8)
        write_picture(path.with_suffix(suffix), picture.resampled((1, 1), 3))
    assert np.array_equal(read_picture(path.with_suffix(".tif")).pixels, picture.pixels)
    assert np.array_equal(read_picture(path.with_suffix(".png")).pixels, picture.pixels)


@settings(max_examples=80)
@given(damaged(EXIFS))
def test_damaged_exif_costs_no_pixel(path, content):
    check_pixels_survive(path, [b"eXIf" + content])


@settings(max_examples=80)
@given(st.lists(damaged(CHUNKS, spared=4), min_size=1, max_size=3))
def test_damaged_png_chunks_cost_no_pixel(path, chunks):
    check_pixels_survive(path, chunks)


@settings(max_examples=200)
@given(damaged([png(2, 2, 8, 2, ROWS, *CHUNKS[:4]), *NETPBM], spared=2))
def test_a_damaged_file_is_a_picture_or_one_sentence(path, content):
    if picture := read_or_refused(read_picture, path, content):
        assert picture.pixels.shape[-1] in (1, 3)
        assert 0 < picture.pixels.size <= 8 * len(content)


@settings(max_examples=150)
@given(damaged(TABLES))
def test_a_damaged_table_is_numbers_or_one_sentence(path, content):
    table = read_or_refused(read_array, path, content)
    assert table is None or (table.size and np.isfinite(table).all())


@pytest.mark.parametrize("unit", [b"[", b"1,", b" ", b"(", b'"', b"1", b"a=", b"#", b"\n", b"1 a"])
def test_a_long_run_of_anything_is_read_or_refused(path, unit):
    read_or_refused(read_array, path, b"1 " + unit * 30_000 + b"x")
    read_or_refused(read_array, path, unit * 30_000)
    read_or_refused(read_picture, path, b"P2 " + unit * 30_000)


@pytest.mark.parametrize("unit", [b"<hdrgm:a>", b"<hdrgm:a ", b' hdrgm:a="', b" ", b"<a"])
def test_a_long_run_in_xmp_costs_no_pixel(path, unit):
    check_pixels_survive(path, [b"iTXtXML:com.adobe.xmp\0\0\0\0\0" + unit * 30_000])
