"""Camera raw files: developed as the sensor saw them, and never taken for their thumbnail."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from istadeblur.errors import InputError
from istadeblur.files import faults
from istadeblur.files.photo.raw_metadata import read_metadata
from istadeblur.files.read import read_header, read_picture

BLACK, WHITE, NEUTRAL = 256, 4000, np.array([0.5, 1, 0.8])
FROM_XYZ = [32406, -15372, -4986, -9689, 18758, 415, 557, -2040, 10570]  # the camera sees sRGB
ROWS, COLUMNS = np.mgrid[:45, :67]
LIGHT = np.dstack([0.1 + ROWS / 60, 0.8 - COLUMNS / 90, 0.01 + (ROWS + COLUMNS) / 400])


BAYER = np.array([[0, 1], [1, 2]])


def rationals(tag, values, kind="2I"):
    return tag, kind, len(values), [n for value in values for n in (round(1e4 * value), 10000)]


AS_SHOT = [rationals(50728, NEUTRAL)]


def write_dng(
    path, orientation=1, light=LIGHT, *, cfa=BAYER, balance=AS_SHOT, tags=(), full=1, beside=()
):
    """As cameras do: a thumbnail first, and the sensor's data in a directory below it."""
    filters = cfa[ROWS % len(cfa), COLUMNS % len(cfa)][..., None]
    seen = np.take_along_axis(light * NEUTRAL, filters, 2)[..., 0].clip(0, full)
    mosaic = np.rint(BLACK + (WHITE - BLACK) * seen).astype("u2")
    camera = [(271, "s", 0, "Maker"), (274, "H", 1, orientation), (50706, "B", 4, (1, 4, 0, 0))]
    camera += [rationals(50721, np.divide(FROM_XYZ, 1e4), "2i"), *balance]
    sensor = [(33421, "H", 2, cfa.shape), (33422, "B", cfa.size, cfa.ravel().tolist())]
    sensor += [(50714, "H", 1, BLACK), (50717, "H", 1, WHITE), *tags]
    with tifffile.TiffWriter(path) as tiff:
        thumbnail, count = np.zeros((9, 13, 3), np.uint8), 1 + len(beside)
        tiff.write(thumbnail, subifds=count, subfiletype=1, extratags=camera, metadata=None)
        for kind in (0, *beside):
            options = {} if kind else {"photometric": "cfa", "extratags": sensor}
            tiff.write(mosaic, subfiletype=kind, metadata=None, **options)


def in_srgb(light):
    return 1.055 * light ** (1 / 2.4) - 0.055


@pytest.mark.parametrize(("orientation", "turns"), [(1, 0), (6, -1), (3, 2)])
def test_it_is_developed_upright_and_white_balanced_with_white_at_one(tmp_path, orientation, turns):
    write_dng(tmp_path / "misnamed.tif", orientation)
    picture = read_picture(tmp_path / "misnamed.tif")
    expected = np.rot90(in_srgb(LIGHT), turns)
    assert picture.is_raw
    assert picture.header == read_header(tmp_path / "misnamed.tif")
    assert np.abs(picture.pixels / 65535 - expected)[3:-3, 3:-3].max() < 0.004


@pytest.mark.parametrize(("orientation", "turns"), [(1, 0), (8, 1)])
def test_only_the_default_crop_is_the_picture(tmp_path, orientation, turns):
    area = [(50829, "I", 4, (2, 4, 44, 66)), rationals(50719, (5, 3)), (50720, "I", 2, (50, 34))]
    write_dng(tmp_path / "a.dng", orientation, tags=area)
    picture = read_picture(tmp_path / "a.dng")
    assert picture.header == read_header(tmp_path / "a.dng")
    assert (
        np.abs(picture.pixels / 65535 - np.rot90(in_srgb(LIGHT)[5:39, 9:59], turns)).max() < 0.004
    )


@pytest.mark.parametrize("full", [0.7, 0.9, 1])
def test_a_highlight_is_white_wherever_the_sensor_saturates(tmp_path, full):
    light = LIGHT / 2
    light[10:30, 20:50] = 5
    write_dng(tmp_path / "a.dng", light=light, full=full)
    pixels = read_picture(tmp_path / "a.dng").pixels / 65535
    assert pixels[14:26, 24:46].min() > 0.995
    assert np.abs(pixels - in_srgb(light / full))[34:-3, 3:-3].max() < 0.004


def test_a_bright_wall_is_not_taken_for_saturation(tmp_path, rng):
    write_dng(tmp_path / "a.dng", light=rng.normal(0.8, 0.006, LIGHT.shape))
    assert read_picture(tmp_path / "a.dng").pixels.mean() / 65535 == pytest.approx(0.906, abs=0.003)


def test_a_white_point_serves_as_the_white_balance(tmp_path):
    white = np.linalg.solve(np.reshape(FROM_XYZ, (3, 3)), NEUTRAL)
    light = np.where((COLUMNS < 20)[..., None], 0.3, [0.05, 0.2, 0.5])  # a grey card, a blue wall
    write_dng(tmp_path / "a.dng", light=light, balance=[rationals(50729, white[:2] / white.sum())])
    card = read_picture(tmp_path / "a.dng").pixels[4:-4, 4:14] / 65535
    assert np.abs(card - in_srgb(0.3)).max() < 0.004


@pytest.mark.parametrize(("side", "shift"), [(2, 0), (2, 1), (3, 0), (4, 2)])
def test_filters_that_cover_several_pixels_keep_their_colours(tmp_path, side, shift):
    write_dng(tmp_path / "a.dng", cfa=np.roll(np.kron(BAYER, np.ones((side, side), int)), shift, 1))
    error = read_picture(tmp_path / "a.dng").pixels / 65535 - in_srgb(LIGHT)
    assert np.abs(error)[6:-6, 6:-6].max() < 0.004


def test_an_unknown_pattern_is_refused_by_name(tmp_path):
    write_dng(tmp_path / "a.dng", cfa=np.arange(16).reshape(4, 4) % 3)
    with pytest.raises(InputError, match="4 x 4 colour filters"):
        read_picture(tmp_path / "a.dng")


@pytest.mark.parametrize(
    ("beside", "names"), [((), ()), ([0], ("further pictures",)), ([8], ("depth map",))]
)
def test_what_lies_beside_the_sensors_data_is_named(tmp_path, beside, names):
    write_dng(tmp_path / "a.dng", beside=beside)
    assert read_picture(tmp_path / "a.dng").metadata.left_out == names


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


def test_xmp_loses_only_its_develop_settings():
    xmp = b'<a crs:Exposure2012="+1" dc:rights="Mine"><crs:Look><crs:Name/></crs:Look></a>'
    assert read_metadata(as_tiff({700: xmp}), 1).xmp == b'<a dc:rights="Mine"></a>'


def heap(*records):
    data, table = b"", struct.pack("<H", len(records))
    for tag, content in records:
        if tag & 0x4000:
            table += struct.pack("<H8s", tag, content)
        else:
            table += struct.pack("<HII", tag, len(content), len(data))
            data += content
    return data + table + struct.pack("<I", len(data))


def canon_crw():
    shot = np.zeros(27, "<i2")
    shot[[0, 2, 21, 22]] = 54, 224, 160, 224
    settings = np.zeros(30, "<u2")
    settings[[0, 25]] = 60, 32
    inner = heap(
        (0x102A, shot.tobytes()),
        (0x102D, settings.tobytes()),
        (0x5029, struct.pack("<2H", 2, 227)),
    )
    camera = heap((0x080A, b"Canon\0Canon PowerShot G2\0"))
    outer = heap((0x2807, camera), (0x300B, inner), (0x180E, struct.pack("<3I", 10**9, 0, 0)))
    return b"II\x1a\0\0\0HEAPCCDR".ljust(26, b"\0") + heap((0x300A, outer))


def test_a_crws_records_become_exif():
    exif = Image.Exif()
    exif.load(read_metadata(canon_crw(), 1).exif)
    assert (exif[271], exif[272]) == ("Canon", "Canon PowerShot G2")
    exposure = {33434: 1 / 128, 33437: 5.7, 34855: 400, 37386: 7.1}
    assert {tag: float(exif.get_ifd(34665)[tag]) for tag in exposure} == exposure
    assert exif.get_ifd(34665)[36867] == "2001:09:09 01:46:40"
