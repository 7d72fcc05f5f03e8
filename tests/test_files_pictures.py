"""Every format but TIFF: true values come in, and go out again with their metadata."""

import re
import struct
import subprocess
import sys

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from PIL.ExifTags import IFD, Base
from specimens import copy, png

from istadeblur.errors import InputError, UsageError
from istadeblur.files.disk import DiskArray
from istadeblur.files.picture import Picture
from istadeblur.files.read import read_header, read_picture
from istadeblur.files.write import check_fit, check_suffix, default_suffix, write_picture

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture
def colour(rng):
    return rng.integers(0, 256, (12, 17, 3), dtype=np.uint8)


@pytest.mark.parametrize("size", [(9, 7), (1, 31), (3, 1), (1, 1)])
@pytest.mark.parametrize(
    ("suffix", "dtype", "samples"),
    [(".png", dtype, samples) for dtype in ("u1", "u2") for samples in (1, 2, 3, 4)]
    + [(".tif", dtype, samples) for dtype in ("u2", "f2", "i4") for samples in (1, 2, 3, 4)]
    + [(".fits", dtype, 1) for dtype in ("u1", "i1", "u2", "i2", "u4", "f4", "f8")]
    + [(".webp", "u1", 4), (".bmp", "u1", 1), (".bmp", "u1", 3), (".pgm", "u2", 1)]
    + [(".ppm", "u1", 3), (".npy", "f8", 1), (".npy", "u2", 4)],
)
def test_lossless_formats_give_back_every_value(tmp_path, rng, suffix, dtype, samples, size):
    values = rng.integers(0, 60000, (*size, samples)).astype(dtype)
    values[0, 0, -1] = 0  # a hidden pixel keeps its colour
    alpha = values[..., -1] if samples in (2, 4) else None
    pixels = values if alpha is None else values[..., :-1]
    write_picture(path := tmp_path / f"a{suffix}", Picture(pixels, "", alpha))
    back = read_picture(path)
    np.testing.assert_array_equal(back.pixels, pixels, strict=True)
    np.testing.assert_array_equal(back.alpha, alpha, strict=True)
    assert read_header(path).nbytes == values.nbytes


def test_a_png_of_several_bands_is_read_by_another_decoder(tmp_path, rng):
    pixels = rng.integers(0, 256, (1500, 1000, 3), dtype=np.uint8)
    write_picture(tmp_path / "a.png", Picture(pixels, ""))
    assert np.array_equal(Image.open(tmp_path / "a.png"), pixels)


def test_low_depth_png_is_stretched_and_its_transparent_shade_becomes_alpha(tmp_path):
    (tmp_path / "a.png").write_bytes(png(4, 1, 2, 0, b"\0\x1b", b"tRNS\0\2"))
    picture = read_picture(tmp_path / "a.png")
    assert picture.pixels.ravel().tolist() == [0, 85, 170, 255]
    assert picture.alpha.ravel().tolist() == [255, 255, 0, 255]


def test_png_keeps_gamma_and_text_without_applying_them(tmp_path, colour):
    info = PngImagePlugin.PngInfo()
    info.add(b"gAMA", (35000).to_bytes(4))
    info.add_text("Author", "Zoë 写", zip=True)
    Image.fromarray(colour).save(tmp_path / "a.png", pnginfo=info)
    with Image.open(copy(tmp_path / "a.png", "b.png")) as out:
        assert (out.info["gamma"], out.text["Author"]) == (0.35, "Zoë 写")
        assert np.array_equal(out, colour)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "avif"])
def test_photos_are_turned_upright(tmp_path, colour, suffix, orientation):
    exif = Image.Exif()
    exif[Base.Orientation] = orientation
    Image.fromarray(colour).save(path := tmp_path / f"a.{suffix}", exif=exif)
    with Image.open(path) as image:
        assert np.array_equal(read_picture(path).pixels, ImageOps.exif_transpose(image))


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "avif", "tif"])
def test_photo_metadata_survives_with_the_orientation_reset(tmp_path, colour, suffix):
    exif = Image.Exif()
    exif.update({Base.Make: "Maker", Base.Orientation: 6, IFD.GPSInfo: {1: "N"}})
    exif[IFD.Exif] = {Base.ISOSpeedRatings: 400, Base.LensModel: "A long lens"}
    xmp = b'<x tiff:Orientation="6">rights</x>'
    Image.fromarray(colour).save(
        tmp_path / "a.jpg", exif=exif, icc_profile=SRGB, dpi=(300, 150), xmp=xmp
    )
    through = copy(tmp_path / "a.jpg", f"b.{suffix}")
    with Image.open(copy(through, "c.jpg")) as out:
        tags = out.getexif()
        assert (out.size, tags.get(Base.Orientation, 1), tags[Base.Make]) == ((12, 17), 1, "Maker")
        assert tags.get_ifd(IFD.Exif) == {Base.ISOSpeedRatings: 400, Base.LensModel: "A long lens"}
        assert tags.get_ifd(IFD.GPSInfo) == {1: "N"}
        assert (out.info["icc_profile"], out.info["xmp"]) == (SRGB, xmp.replace(b"6", b"1"))
        assert suffix in ("webp", "avif") or out.info["dpi"] == (150, 300)
        assert [layer[1:3] for layer in out.layer] == [(1, 1)] * 3  # 4:4:4


@pytest.mark.parametrize(
    "options", [{}, {"progressive": True}, {"restart_marker_rows": 1}], ids=str
)
def test_a_jpeg_may_lack_its_end_marker_and_nothing_else(tmp_path, rng, options):
    path = tmp_path / "a.jpg"
    noise = Image.fromarray(rng.integers(0, 256, (48, 64, 3), dtype=np.uint8))
    noise.save(path, quality=95, comment=b"a thumbnail has its own \xff\xd9", **options)
    whole, expected = path.read_bytes(), np.asarray(Image.open(path))
    assert not read_picture(path).warnings
    for content in (whole[:-1], whole[:-2], whole[:-2] + bytes(99)):
        path.write_bytes(content)
        assert np.array_equal(read_picture(path).pixels, expected)
        assert "end marker" in read_picture(path).warnings[0]
    path.write_bytes(whole[:-6])
    wrong = np.argwhere(read_picture(path).pixels != expected)
    assert (wrong[:, :2] >= (31, 47)).all()
    markers = [found.start() for found in re.finditer(rb"\xff[\xc4\xd0-\xd7\xda]", whole)]
    for end in (*markers, markers[-1] + 1, whole.index(b"\xff\0", 999) + 1, len(whole) - 400):
        for padding in (b"", bytes(len(whole) - end)):
            path.write_bytes(whole[:end] + padding)
            with pytest.raises(InputError, match="truncated"):
                read_picture(path)


def test_cmyk_jpeg_becomes_rgb(tmp_path):
    Image.new("CMYK", (8, 8), (255, 0, 128, 51)).save(tmp_path / "a.jpg", quality=100)
    picture = read_picture(tmp_path / "a.jpg")
    assert picture.alpha is None
    np.testing.assert_allclose(picture.pixels[0, 0], [0, 204, 102], atol=1)


def test_cmyk_goes_through_its_profile(tmp_path):
    # A press on which every mix of inks gives a neutral L* = 50, until black is added.
    ramp, matrix = bytes(range(256)), (np.eye(3) * 65536).astype(">i4").tobytes()
    corners = bytes([128, 128, 128, 0, 128, 128]) * 8
    table = b"mft1" + bytes([0, 0, 0, 0, 4, 3, 2, 0]) + matrix + ramp * 4 + corners + ramp * 3
    start = struct.pack(">I4xI12s12x4s88x", 144 + len(table), 2 << 24, b"prtrCMYKLab ", b"acsp")
    profile = start + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table
    for name in ("a.jpg", "a.tif"):
        Image.new("CMYK", (8, 8), (255, 0, 0, 0)).save(tmp_path / name, icc_profile=profile)
        picture = read_picture(tmp_path / name)
        np.testing.assert_allclose(picture.pixels, np.full((8, 8, 3), 119), atol=1)
        assert picture.metadata.icc is None


def test_the_still_before_an_animated_png_is_not_a_frame(tmp_path):
    still, *frames = (Image.new("L", (4, 4), shade) for shade in (9, 10, 11))
    still.save(tmp_path / "a.png", save_all=True, append_images=frames, default_image=True)
    assert read_picture(tmp_path / "a.png").pixels[:, 0, 0].tolist() == [[10], [11]]


def test_only_the_first_picture_of_an_mpo_counts(tmp_path):
    first, second = (Image.new("RGB", (8, 8), shade) for shade in ("white", "black"))
    first.save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[second])
    assert np.array_equal(read_picture(tmp_path / "a.jpg").pixels, np.full((8, 8, 3), 255))


@pytest.mark.parametrize("suffix", [".gif", ".png", ".webp"])
def test_an_animation_becomes_a_stack_of_whole_frames(tmp_path, suffix):
    frames = np.full((3, 8, 9, 3), (200, 0, 0), np.uint8)
    frames[1:, 2:4, 3:5], frames[2, 6, 7] = (0, 255, 0), (0, 0, 255)
    first, *rest = map(Image.fromarray, frames)
    first.save(path := tmp_path / f"a{suffix}", save_all=True, append_images=rest, lossless=True)
    picture = read_picture(path)
    assert (picture.axes, default_suffix(path)) == ("T", ".tif")
    assert np.array_equal(picture.pixels, frames)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"P1\n# note\n3 1\n01 0", [255, 0, 255]),
        (b"P4 3 2\n\x40\xa0", [255, 0, 255, 0, 255, 0]),
        (b"P2 3 1 15\n0 5 # note\n15\n", [0, 85, 255]),
        (b"P3 1 1 1000 0 200 1000", [0, 13107, 65535]),
        (b"P5 2 1 255\n\n ", [10, 32]),
        (b"P6 1 1 65535\n\1\2\3\4\5\6", [258, 772, 1286]),
        (b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 2\nMAXVAL 3\nENDHDR\n\1\3", [85]),
        (b"Pf\n1 2\n-1.0\n" + struct.pack("<2f", 0.5, 7), [7, 0.5]),
    ],
)
def test_netpbm_values_count_against_the_headers_maximum(tmp_path, content, expected):
    (tmp_path / "a.pnm").write_bytes(content)
    assert read_picture(tmp_path / "a.pnm").pixels.ravel().tolist() == expected


@pytest.mark.parametrize("bits", [10, 12])
def test_deep_avif_keeps_its_depth(tmp_path, rng, bits):
    values = rng.integers(0, 2**bits, (8, 9, 3), dtype=np.uint16)
    path = tmp_path / "a.avif"
    path.write_bytes(imagecodecs.avif_encode(values, 100, bitspersample=bits, speed=10))
    np.testing.assert_allclose(read_picture(path).pixels / 65535, values / (2**bits - 1), atol=1e-5)
    assert default_suffix(path) == ".png"


def test_avif_alpha_is_exact(tmp_path, colour):
    write_picture(tmp_path / "a.avif", Picture(colour, "", colour[..., 0]))
    assert np.array_equal(read_picture(tmp_path / "a.avif").alpha, colour[..., 0])


def test_heic_keeps_its_depth_and_is_turned_only_once(tmp_path):
    values = np.zeros((64, 96, 3), np.uint16)
    values[:32] = 65535
    exif = Image.Exif()
    exif[Base.Orientation] = 6
    heif = pillow_heif.from_bytes("RGB;16", (96, 64), values.tobytes())
    heif.save(tmp_path / "a.heic", quality=-1, exif=exif.tobytes())
    pixels = read_picture(tmp_path / "a.heic").pixels
    np.testing.assert_array_equal(pixels, np.rot90(values, -1), strict=True)
    with Image.open(copy(tmp_path / "a.heic", "b.png")) as out:
        assert out.getexif().get(Base.Orientation, 1) == 1


def test_a_large_npy_stays_on_disk(tmp_path, rng):
    np.save(tmp_path / "a.npy", stack := rng.random((2, 5, 6)).astype(">f4"))
    picture = read_picture(tmp_path / "a.npy", memory=10)
    assert isinstance(picture.pixels, DiskArray)
    assert picture.axes == "Q"
    assert np.array_equal(picture.pixels[..., 0], stack)


def test_the_content_decides_the_reader_and_the_default_suffix(tmp_path, colour):
    deep = colour.astype(np.uint16) * 257
    (tmp_path / "deep.jpg").write_bytes(imagecodecs.png_encode(deep))
    assert np.array_equal(read_picture(tmp_path / "deep.jpg").pixels, deep)
    for name in ("a.JPG", "a.gif"):
        Image.fromarray(colour).save(tmp_path / name)
    cases = [("a.JPG", None), ("a.JPG", "16"), ("a.JPG", "float32"), ("a.gif", None)]
    cases += [("deep.jpg", None), ("absent.bmp", None)]
    suffixes = [default_suffix(tmp_path / name, depth) for name, depth in cases]
    assert suffixes == [".JPG", ".png", ".tif", ".png", ".png", ".bmp"]


def test_losses_are_announced_before_the_work(tmp_path, colour):
    dtype, warnings = check_fit(tmp_path / "a.jpg", Picture(colour, "", colour[..., 0]), np.uint16)
    assert dtype == np.uint8
    assert "uint16" in warnings[0]
    assert "transparency" in warnings[1]
    assert check_fit(tmp_path / "a.tif", Picture(colour, ""), np.float32) == (np.float32, [])
    for name, picture, cause in [
        ("a.png", Picture(np.stack([colour] * 2), "Z"), "2 planes"),
        ("a.pgm", Picture(colour, ""), "colour"),
        ("a.webp", Picture(np.zeros((1, 20000, 1)), ""), "16383"),
    ]:
        with pytest.raises(InputError, match=cause):
            check_fit(tmp_path / name, picture, np.uint8)
    with pytest.raises(UsageError, match="xyz"):
        check_suffix(tmp_path / "a.xyz")


def test_values_are_rounded_and_clipped_and_alpha_follows_the_depth(tmp_path):
    pixels, alpha = np.array([[[-0.1], [0.25], [1.02]]]), np.array([[0, 1, 255]], np.uint8)
    write_picture(tmp_path / "a.png", Picture(pixels, "", alpha))
    back = read_picture(tmp_path / "a.png")
    assert back.pixels.ravel().tolist() == [0, 16384, 65535]
    assert back.alpha.ravel().tolist() == [0, 257, 65535]


@pytest.mark.filterwarnings("ignore:File may have been truncated")
@pytest.mark.parametrize(
    "suffix", ["png", "jpg", "tif", "webp", "avif", "bmp", "ppm", "fits", "npy"]
)
def test_a_truncated_file_is_refused_by_name(tmp_path, rng, capfd, suffix):
    path = tmp_path / f"cut.{suffix}"
    write_picture(path, Picture(rng.integers(0, 256, (64, 64, 3), dtype=np.uint8), ""))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=path.name):
        read_picture(path)
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"not a picture", "not a picture"),
        (png(10**6, 10**6, 8, 0, b""), "gigapixels"),
        (b"P5 0 4 255\n", "no pixels"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, cause):
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.png.*{cause}"):
        read_picture(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("start", "package", "extra"),
    [(b"SIMPLE  =", "astropy", "fits"), (b"\0\0\0\x18ftypheic", "pillow_heif", "heic")],
)
def test_a_missing_extra_names_its_install_command(tmp_path, monkeypatch, start, package, extra):
    (tmp_path / "a").write_bytes(start)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf"pip install 'istadeblur\[{extra}\]'"):
        read_picture(tmp_path / "a")


def test_a_png_and_a_tiff_load_no_other_codec(tmp_path, colour):
    Image.fromarray(colour).save(tmp_path / "a.png")
    script = """
import sys, pathlib
from istadeblur.files import read, write
for old, new in [("a.png", "a.tif"), ("a.tif", "b.png")]:
    write.write_picture(pathlib.Path(new), read.read_picture(pathlib.Path(old)))
assert not {"PIL", "scipy", "astropy", "pillow_heif"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
