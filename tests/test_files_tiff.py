"""TIFF in its many layouts, both loaded and left on disk."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from PIL.ExifTags import IFD, Base

from istadeblur.errors import InputError
from istadeblur.files.disk import DiskArray
from istadeblur.files.picture import Metadata, Picture
from istadeblur.files.read import read_header, read_picture
from istadeblur.files.tiff import write as tiff_write
from istadeblur.files.write import check_fit, write_picture


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@pytest.fixture(params=[None, 0], ids=["loaded", "on disk"])
def read(request, path):
    return lambda: read_picture(path, memory=request.param)


def rewritten(path, picture):
    write_picture(path.with_name("b.tif"), picture, jobs=2)
    return tifffile.TiffFile(path.with_name("b.tif"))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"compression": "lzw", "predictor": True, "rowsperstrip": 7},
        {"compression": "zstd", "tile": (16, 16)},
        {"tile": (2, 16, 16), "volumetric": True},
    ],
)
@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_storage_does_not_change_the_pixels(path, read, rng, options, planar):
    stack = rng.integers(0, 65536, (3, 20, 37, 3), dtype=np.uint16)
    sample_axis = -1 if planar == "contig" else 0 if "volumetric" in options else 1
    stored = np.moveaxis(stack, -1, sample_axis)
    tifffile.imwrite(path, stored, photometric="rgb", planarconfig=planar, **options)
    picture = read()
    np.testing.assert_array_equal(picture.pixels[...], stack, strict=True)
    assert read_header(path).nbytes == stack.nbytes
    with rewritten(path, picture) as out:
        assert np.array_equal(out.asarray(), stack)
        assert (out.pages[0].compression != 1) == ("compression" in options)


RAMP = np.array([np.arange(256), np.zeros(256), np.full(256, 255)], np.uint16)


@pytest.mark.parametrize(
    ("stored", "options", "expected"),
    [
        (np.array([[True, False]]), {"photometric": "minisblack"}, [255, 0]),
        (np.array([[True, False]]), {"photometric": "miniswhite"}, [0, 255]),
        (np.uint8([[0, 5]]), {"photometric": "miniswhite", "bitspersample": 4}, [255, 170]),
        (np.uint16([[1365, 4095]]), {"bitspersample": 12}, [21845, 65535]),
        (np.uint8([[7]]), {"colormap": RAMP * 257}, [7, 0, 255]),
        (np.uint8([[7]]), {"colormap": RAMP * 256}, [7, 0, 255]),
        (np.uint8([[7]]), {"colormap": RAMP * 3}, [21, 0, 765]),
        (np.uint8([[7]]), {"colormap": RAMP * 256, "imagej": True}, [7]),
        (np.uint8([[[255, 0, 128, 51]]]), {"photometric": "separated"}, [0, 204, 102]),
        (np.uint8([[[138, 81, 70]]]), {"photometric": "cielab"}, pytest.approx([255, 0, 0], abs=1)),
        (np.uint16([[[0, 32896, 32896]]]), {"photometric": "icclab"}, [0, 0, 0]),
        (np.uint8([[[10, 20, 0, 51]]]), {"photometric": "rgb", "extrasamples": [1]}, [50, 100, 0]),
        (np.float16([[-2.5, np.inf]]), {}, [-2.5, np.inf]),
    ],
)
def test_samples_become_true_intensities(path, read, stored, options, expected):
    tifffile.imwrite(path, stored, **options)
    assert read().pixels[...].ravel().tolist() == expected


@pytest.mark.parametrize(
    ("mode", "compression"),
    [("YCbCr", "tiff_lzw"), ("YCbCr", "jpeg"), ("RGB", "jpeg"), ("1", "group4"), ("1", "group3")],
)
def test_other_encodings_agree_with_libtiff(path, read, mode, compression):
    Image.new("RGB", (24, 16), (200, 90, 30)).convert(mode).save(path, compression=compression)
    with Image.open(path) as image:
        expected = np.atleast_3d(image.convert("L" if mode == "1" else "RGB"))
    np.testing.assert_allclose(read().pixels[...], expected, atol=2)


@pytest.mark.parametrize("orientation", range(2, 9))
def test_orientation_turns_pixels_and_alpha(path, read, rng, orientation):
    stored = rng.integers(0, 256, (5, 8, 4), dtype=np.uint8)
    tifffile.imwrite(path, stored, extratags=[(274, "H", 1, orientation)])
    image = Image.fromarray(stored)
    image.getexif()[274] = orientation
    picture = read()
    seen = np.dstack([picture.pixels[...], picture.alpha[...]])
    assert np.array_equal(seen, ImageOps.exif_transpose(image))


def test_extra_grey_samples_are_channels_and_extra_colour_samples_are_reported(path, read, rng):
    bands = rng.random((6, 7, 5), np.float32)
    tifffile.imwrite(path, bands, photometric="minisblack", planarconfig="contig")
    assert read().axes == "C"
    assert np.array_equal(read().pixels[..., 0], np.moveaxis(bands, -1, 0))
    tifffile.imwrite(path, bands, photometric="rgb", planarconfig="contig", extrasamples=[0, 0])
    assert np.array_equal(read().pixels[...], bands[..., :3])
    assert "2 more channels" in read().warnings[0]


@pytest.mark.parametrize("metadata", [{}, None])
def test_pages_saved_one_by_one_form_a_stack(path, read, rng, metadata):
    stack = rng.random((3, 6, 7), np.float32)
    for plane in stack:
        tifffile.imwrite(path, plane, append=True, metadata=metadata)
    assert np.array_equal(read().pixels[..., 0], stack)
    assert not read().warnings


def test_a_page_of_another_size_is_another_series_unless_it_is_a_thumbnail(path):
    tifffile.imwrite(path, np.zeros((2, 3), np.uint8), subfiletype=1, metadata=None)
    tifffile.imwrite(path, np.zeros((9, 7), np.uint16), append=True, metadata=None)
    assert (read_picture(path).pixels.shape, read_picture(path).warnings) == ((9, 7, 1), ())
    tifffile.imwrite(path, np.zeros((5, 5), np.uint8), append=True, metadata=None)
    assert [other.pixels.shape for other in read_picture(path).others] == [(5, 5, 1)]


@pytest.mark.parametrize("slices", [3, 4])
def test_an_imagej_stack_keeps_its_axes_scale_labels_and_colour_tables(path, read, slices):
    luts = [(RAMP % 256).astype(np.uint8)] * 2
    tags = {"axes": "ZCYX", "spacing": 0.3, "unit": "um", "finterval": 2.0, "Info": "Zoë"}
    tags |= {"LUTs": luts, "Labels": ["a", "b"] * slices}
    stack = np.ones((slices, 2, 6, 7), np.uint16)
    tifffile.imwrite(path, stack, imagej=True, resolution=(8, 4), metadata=tags)
    assert read().voxel_size == (0.3, 0.25, 0.125)
    with rewritten(path, read()) as out:
        assert (out.series[0].axes, out.series[0].shape) == ("ZCYX", stack.shape)
        assert out.pages[0].resolution == (8, 4)
        for key in tags.keys() - {"axes"}:
            np.testing.assert_equal(out.imagej_metadata[key], tags[key])


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_a_display_range_is_kept_only_while_it_is_true(path, dtype):
    tags = {"min": 0, "max": 90}
    tifffile.imwrite(path, np.ones((4, 4), np.uint8), imagej=True, metadata=tags, colormap=RAMP)
    with rewritten(path, replace(read_picture(path), pixels=np.ones((4, 4, 1), dtype))) as out:
        assert ("max" in out.imagej_metadata) == (dtype != "u2")
        assert np.array_equal(out.pages[0].colormap, RAMP)


def test_an_ome_stack_keeps_its_axes_scale_and_channel_names(path, read):
    tags = {"axes": "CZYX", "Channel": {"Name": ["DAPI", "GFP µ"]}, "PhysicalSizeZ": 500}
    tags |= {"PhysicalSizeZUnit": "nm", "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.1}
    tags |= {"Plane": {"ExposureTime": [1, 2, 3, 4, 5, 6]}}
    stack = np.ones((2, 3, 6, 7), np.int8)
    tifffile.imwrite(path, stack, ome=True, photometric="minisblack", metadata=tags)
    assert read().voxel_size == (0.5, 0.2, 0.1)
    with rewritten(path, read().resampled(factor=2)) as out:
        assert out.series[0].axes == "CZYX"
        assert 'Name="GFP µ"' in out.ome_metadata
        assert 'ExposureTime="6"' in out.ome_metadata
    assert read_picture(path.with_name("b.tif")).voxel_size == (0.5, 0.1, 0.05)


def test_one_file_of_an_ome_set_gives_its_own_planes(path, read):
    xml = tifffile.OmeXml()
    xml.addimage("u1", (4, 6, 7), (4, 1, 1, 6, 7, 1), axes="ZYX")
    planes = np.ones((2, 6, 7), np.uint8)
    tifffile.imwrite(path, planes, description=xml.tostring(), metadata=None)
    assert np.array_equal(read().pixels[..., 0], planes)
    assert "part of a larger" in read().warnings[0]


@pytest.mark.parametrize(("axes", "dtype"), [("Z", "f8"), ("CZ", "u2"), ("Q", "u1"), ("I", "i8")])
def test_axes_and_voxel_size_survive_where_imagej_cannot_hold_them(path, axes, dtype):
    scale = Metadata(pixel_size=(0.5, 0.25), slice_spacing=2, unit="µm")
    write_picture(path, Picture(np.ones((3,) * len(axes) + (4, 3, 1), dtype), axes, None, scale))
    assert (read_picture(path).axes, read_picture(path).voxel_size) == (axes, (2, 0.5, 0.25))


def test_a_scan_keeps_its_resolution_description_and_map_position(path):
    tags = [(33550, "d", 3, (30.0, 30.0, 0.0)), (34737, "s", 0, "WGS 84|")]
    options = {"resolution": (40, 20), "resolutionunit": "centimeter", "description": "Sheet 4"}
    tifffile.imwrite(path, np.ones((4, 4), np.uint8), extratags=tags, byteorder=">", **options)
    with rewritten(path, read_picture(path)) as out:
        page = out.pages[0]
        assert (page.resolution, page.resolutionunit, page.description) == ((40, 20), 3, "Sheet 4")
        assert [page.tags[tag[0]].value for tag in tags] == [tag[3] for tag in tags]


@pytest.mark.parametrize("is_point", [False, True])
@pytest.mark.parametrize(
    "place",
    [
        {33550: (30, 20, 0), 33922: (2, 1, 0, 1060, 4980, 0)},
        {33922: (0, 0, 0, 1000, 5000, 0, 4, 0, 0, 1120, 5000, 0, 0, 4, 0, 1000, 4920, 0)},
        {34264: (30, 0, 0, 1000, 0, -20, 0, 5000, 0, 0, 0, 0, 0, 0, 0, 1)},
    ],
    ids=["scale", "points", "matrix"],
)
def test_the_map_position_follows_a_crop_and_an_upscale(path, place, is_point):
    tags = [(code, "d", len(values), values) for code, values in place.items()]
    tags += [(34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, 1 + is_point)), (42113, "s", 0, "-9999")]
    tifffile.imwrite(path, np.ones((4, 4), np.int16), extratags=tags)
    with rewritten(path, read_picture(path).resampled(origin=(1, 3)).resampled(factor=2)) as out:
        new = {tag.code: tag.value for tag in out.pages[0].tags}
    # The first new pixel's centre is a quarter of an old pixel before the old one's.
    east, north = (1082.5, 4985) if is_point else (1090, 4980)
    if 33550 in place:
        assert (new[33550], new[33922]) == ((15, 10, 0), (0, 0, 0, east, north, 0))
    elif 33922 in place:
        x, y, _, easts, norths, _ = np.reshape(new[33922], (3, 6)).T
        assert np.array_equal([easts, norths], [east + 15 * x, north - 10 * y])
    else:
        assert new[34264][:8] == (15, 0, 0, east, 0, -10, 0, north)
    assert new[42113] == "-9999"


def test_what_a_tiff_leaves_out_is_named(path):
    tags = [(34682, "s", 0, "PixelWidth=1e-9"), (42113, "s", 0, "65535")]
    tifffile.imwrite(path, np.ones((4, 4), np.uint16), extratags=tags, metadata={"gain": 2})
    warning = check_fit(path, read_picture(path), np.uint8)[1][0]
    assert "tag FEI_HELIOS, note 'gain', nodata value;" in warning


def test_imagejs_units_stay_as_they_were_stated(path):
    stated = {"unit": "\\u00B5m", "yunit": "nm", "zunit": "mm", "spacing": 0.3, "tunit": "ms"}
    stated |= {"finterval": 5, "xorigin": 4, "ROI": b"Iout"}
    stack = np.ones((2, 2, 4, 4), np.uint8)
    tifffile.imwrite(
        path, stack, imagej=True, resolution=(8, 4), metadata={"axes": "TZYX", **stated}
    )
    assert read_picture(path).voxel_size == pytest.approx((300, 0.00025, 0.125))
    picture = read_picture(path).resampled(origin=(0, 1), factor=2)
    assert "ImageJ selection" in check_fit(path, picture, np.uint8)[1][0]
    with rewritten(path, picture) as out:
        assert out.pages[0].resolution == pytest.approx((16, 8))
        assert {key: out.imagej_metadata.get(key) for key in stated} == stated | {
            "xorigin": 6,
            "ROI": None,
        }
    write_picture(path.with_name("c.ome.tif"), picture)
    pixels = tifffile.xml2dict(tifffile.tiffcomment(path.with_name("c.ome.tif")))["OME"]["Image"][
        "Pixels"
    ]
    assert [pixels[f"PhysicalSize{axis}"] for axis in "ZYX"] == [300, 0.000125, 0.0625]
    assert (pixels["TimeIncrement"], pixels["TimeIncrementUnit"]) == (5, "ms")


@pytest.mark.parametrize("axes", ["HZYX", "THYX", "ACZYX", "ETYX"])
def test_omes_extra_axes_and_its_units_survive(path, rng, axes):
    stack = rng.integers(0, 999, (2, 3, 4, 5, 6)[-len(axes) :], dtype=np.uint16)
    stated = {"axes": axes, "PhysicalSizeX": 80, "PhysicalSizeXUnit": "nm"}
    stated |= {"PhysicalSizeY": 3, "PhysicalSizeYUnit": "reference frame"}
    tifffile.imwrite(path, stack, ome=True, photometric="minisblack", metadata=stated)
    picture = read_picture(path).resampled(factor=2)
    assert not check_fit(path, picture, np.uint16)[1]
    with rewritten(path, picture) as out:
        assert (out.series[0].kind, out.series[0].axes) == ("ome", axes)
        assert np.array_equal(out.asarray(), stack)
        pixels = tifffile.xml2dict(out.ome_metadata)["OME"]["Image"]["Pixels"]
        assert [pixels[key] for key in list(stated)[1:]] == [40, "nm", 1.5, "reference frame"]


@pytest.mark.parametrize(
    ("dtype", "text", "options", "expected"),
    [
        ("i2", "-9999", {}, -9999),
        ("f4", "-3.4028235e+38", {}, float(np.finfo("f4").min)),
        ("u2", "4095", {"bitspersample": 12}, 65535),
        ("u1", "0", {"photometric": "miniswhite"}, 255),
        ("u1", "-9999", {}, None),
        ("u1", "0.5", {}, None),
        ("u1", "none", {}, None),
    ],
)
def test_nodata_is_given_as_the_pixels_hold_it(path, dtype, text, options, expected):
    tifffile.imwrite(path, np.ones((2, 2), dtype), extratags=[(42113, "s", 0, text)], **options)
    assert read_picture(path).nodata == expected


def test_a_filter_pattern_marks_a_mosaic(path):
    for tags in ([], [(33421, "H", 2, (2, 2)), (33422, "B", 4, b"\0\1\1\2")]):
        tifffile.imwrite(path, np.ones((4, 4), np.uint16), extratags=tags)
        assert read_picture(path).mosaic_side == 2 * bool(tags)


def test_bigtiff_is_chosen_by_size_and_holds_exif(path, monkeypatch):
    monkeypatch.setattr(tiff_write, "CLASSIC_BYTES", 100)
    exif = Image.Exif()
    exif[IFD.Exif] = {Base.LensModel: "A long lens"}
    picture = Picture(np.ones((2, 9, 9, 1), np.uint8), "Z", None, Metadata(exif=exif.tobytes()[6:]))
    with rewritten(path, picture) as out:
        assert (out.is_bigtiff, out.series[0].axes) == (True, "ZYX")
        assert out.pages[0].tags["ExifTag"].value == {"LensModel": "A long lens"}


@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
@pytest.mark.parametrize(
    "options", [{}, {"metadata": None}, {"imagej": True}, {"ome": True}, {"compression": "zlib"}]
)
def test_a_truncated_stack_is_refused(path, read, rng, options, share):
    tifffile.imwrite(path, rng.random((20, 32, 32), np.float32), **options)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(InputError, match=r"a\.tif is truncated"):
        read()


@pytest.mark.parametrize("options", [{}, {"compression": "zstd", "photometric": "miniswhite"}])
def test_a_large_file_is_copied_in_bounded_memory(path, options):
    pixels = np.tile(np.arange(4000, dtype=np.uint16), (8000, 1))
    tifffile.imwrite(path, pixels, **options)
    tracemalloc.start()
    picture = read_picture(path, memory=2**20)
    with rewritten(path, picture) as out:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert np.array_equal(out.asarray(), ~pixels if options else pixels)
    assert isinstance(picture.pixels, DiskArray)
    assert peak < pixels.nbytes / 2
