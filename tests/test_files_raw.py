"""Camera raw files: developed as the sensor saw them, and never taken for their thumbnail."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from istadeblur.files import faults
from istadeblur.files.photo.raw_metadata import read_metadata
from istadeblur.files.read import read_header, read_picture

BLACK, WHITE, NEUTRAL = 256, 4000, np.array([0.5, 1, 0.8])
FROM_XYZ = [32406, -15372, -4986, -9689, 18758, 415, 557, -2040, 10570]  # the camera sees sRGB
ROWS, COLUMNS = np.mgrid[:45, :67]
LIGHT = np.dstack([0.1 + ROWS / 60, 0.8 - COLUMNS / 90, 0.01 + (ROWS + COLUMNS) / 400])


def write_dng(path, orientation=1, light=LIGHT):
    """As cameras do: a thumbnail first, and the sensor's data in a directory below it."""
    filters = (ROWS % 2 + COLUMNS % 2)[..., None]
    mosaic = BLACK + (WHITE - BLACK) * np.take_along_axis(light * NEUTRAL, filters, 2)[..., 0]
    camera = [
        (271, "s", 0, "Maker"),
        (274, "H", 1, orientation),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50721, "2i", 9, [n for value in FROM_XYZ for n in (value, 10000)]),
        (50728, "2I", 3, [n for value in NEUTRAL for n in (int(10 * value), 10)]),
    ]
    sensor = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    sensor += [(50714, "H", 1, BLACK), (50717, "H", 1, WHITE)]
    with tifffile.TiffWriter(path) as tiff:
        thumbnail = np.zeros((9, 13, 3), np.uint8)
        tiff.write(thumbnail, subifds=1, subfiletype=1, extratags=camera, metadata=None)
        tiff.write(mosaic.round().astype("u2"), photometric="cfa", extratags=sensor, metadata=None)


@pytest.mark.parametrize(("orientation", "turns"), [(1, 0), (6, -1), (3, 2)])
def test_it_is_developed_upright_and_white_balanced_with_white_at_one(tmp_path, orientation, turns):
    write_dng(tmp_path / "misnamed.tif", orientation)
    picture = read_picture(tmp_path / "misnamed.tif")
    expected = np.rot90(1.055 * LIGHT ** (1 / 2.4) - 0.055, turns)
    assert picture.is_raw
    assert picture.header == read_header(tmp_path / "misnamed.tif")
    assert np.abs(picture.pixels / 65535 - expected)[3:-3, 3:-3].max() < 0.004


def test_sharp_grey_bars_get_no_false_colour(tmp_path):
    bars = np.where(COLUMNS % 14 < 7, 0.1, 0.6)[..., None].repeat(3, 2)
    write_dng(tmp_path / "a.dng", light=bars)
    assert np.ptp(read_picture(tmp_path / "a.dng").pixels[6:-6, 6:-6], axis=2).max() < 0.02 * 65535


def test_a_folder_of_pairs_gives_each_its_result(shell):
    write_dng("shot.DNG", 6)
    Image.fromarray(np.uint8(255 * LIGHT)).save("shot.jpg")
    for _ in range(2):
        records = shell("restore . --sigma 1 --lambda 0.001 --iterations 2 --json").records
        outputs = [(each["output"], each["warnings"][1:]) for each in records]
        assert outputs == [("shot_restored.tif", []), ("shot_restored.jpg", [])]
    with tifffile.TiffFile("shot_restored.tif") as tiff:
        page = tiff.pages.first
        assert (page.shape, page.dtype, page.tags["Make"].value) == ((67, 45, 3), "u2", "Maker")
        assert page.tags.valueof("Orientation", 1) == 1
        profile = ImageCms.ImageCmsProfile(io.BytesIO(page.iccprofile))
    assert "sRGB" in ImageCms.getProfileDescription(profile)


def test_one_that_is_cut_short_or_lacks_the_extra_gets_a_sentence(shell, monkeypatch):
    write_dng("whole.dng")
    Path("cut.dng").write_bytes(Path("whole.dng").read_bytes()[:-3000])
    ran = shell("restore cut.dng")
    assert (ran.code, "damaged" in ran.err) == (1, True)
    monkeypatch.setattr(faults, "find_spec", lambda name: None)
    ran = shell("restore whole.dng")
    assert (ran.code, "pip install 'istadeblur[raw]'" in ran.err) == (1, True)


def as_tiff(tags, below=None):
    exif = Image.Exif()
    exif.update(tags)
    if below:
        exif[34665] = below
    return exif.tobytes()[6:]


def box(name, content):
    return struct.pack(">I", 8 + len(content)) + name + content


MAKE, LENS = {271: "Maker"}, {42036: "50 mm", 40961: 65535}


@pytest.mark.parametrize(
    "content",
    [
        as_tiff(MAKE, LENS),
        b"MMOR" + as_tiff(MAKE, LENS)[4:],
        b"FUJIFILMCCD-RAW ".ljust(148) + b"\xff\xd8\xff\xe1..Exif\0\0" + as_tiff(MAKE, LENS),
        box(b"ftyp", b"crx ") + box(b"CMT1", as_tiff(MAKE)) + box(b"CMT2", as_tiff(LENS)),
    ],
    ids=["NEF", "ORF", "RAF", "CR3"],
)
def test_exif_is_found_in_each_container_and_says_srgb(content):
    exif = Image.Exif()
    exif.load(read_metadata(content, 1).exif)
    assert (exif[271], exif.get_ifd(34665)) == ("Maker", {42036: "50 mm", 40961: 1})
