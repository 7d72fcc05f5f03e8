"""FITS: headers, scaling and sky positions survive."""

import gzip
import io
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image
from specimens import copy

from istadeblur.files.read import read_picture
from istadeblur.files.write import check_fit, default_suffix, write_picture


def test_fits_keeps_its_header_its_axes_and_its_other_hdus(tmp_path, rng):
    cube = rng.integers(0, 65536, (1, 3, 6, 7), dtype=np.uint16)
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5])])
    image = fits.CompImageHDU(cube, fits.Header({"CRVAL1": 202.5}), "SCI")
    errors = fits.ImageHDU(np.ones((2, 2)), name="ERR")
    hdus = [fits.PrimaryHDU(header=fits.Header({"OBJECT": "M51"})), image, table, errors]
    fits.HDUList(hdus).writeto(tmp_path / "a.fits", checksum=True)
    picture = read_picture(tmp_path / "a.fits")
    assert (picture.axes, picture.own_units, picture.counts) == ("Q", True, True)
    assert "only the first" in picture.warnings[0]
    with fits.open(copy(tmp_path / "a.fits", "b.fits")) as out:
        out.verify("exception")
        assert (out[0].header["OBJECT"], out["SCI"].header["CRVAL1"]) == ("M51", 202.5)
        np.testing.assert_array_equal(out["SCI"].data, cube, strict=True)
        assert (out[2].data["flux"], out["ERR"].data.sum()) == ([1.5], 4)


@pytest.mark.parametrize(
    ("cards", "expected"),
    [({"BSCALE": 0.5, "BZERO": 10}, [12, 14]), ({"BZERO": 32768}, [32772, 32776])],
)
def test_fits_scaling_and_blank_pixels(tmp_path, cards, expected):
    hdu = fits.PrimaryHDU(np.array([[4, 8, -1]], np.int16))
    hdu.header.update(cards, BLANK=-1)
    hdu.writeto(content := io.BytesIO())
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress(content.getvalue()))
    assert default_suffix(tmp_path / "a.fits.gz") == ".fits"
    out = fits.getdata(copy(tmp_path / "a.fits.gz", "b.fits"))
    np.testing.assert_array_equal(out, [[*expected, np.nan]])


SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 80}
CENTRED = SKY | {"CRPIX1": 9, "CRPIX2": 4}
CD = {"CD1_2": 0.1, "CD2_1": 0.2}
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2}
PLATE = {"PLTRAH": 1, "PLTRAM": 0, "PLTRAS": 0.0, "PLTDECSN": "+", "PLTDECD": 20, "PLTDECM": 0}
PLATE |= {"PLTDECS": 0.0, "XPIXELSZ": 25.0, "YPIXELSZ": 25.0, "CNPIX1": 900, "CNPIX2": 700}
PLATE |= {f"PPO{n}": 175000.0 * (n % 3 == 0) for n in range(1, 7)}
PLATE |= {f"AMD{axis}{n}": {1: 67.2, 4: 1e-4}.get(n, 0.0) for axis in "XY" for n in range(1, 21)}


def resampled_header(tmp_path, cards):
    """Cropped from column 5 and row 2, then enlarged three times."""
    fits.writeto(tmp_path / "a.fits", np.zeros((20, 20)), fits.Header(cards))
    picture = read_picture(tmp_path / "a.fits").resampled(origin=(2, 5)).resampled(factor=3)
    write_picture(tmp_path / "b.fits", replace(picture, pixels=np.zeros((9, 12, 1))))
    return fits.getheader(tmp_path / "b.fits"), check_fit(tmp_path / "b.fits", picture, float)[1]


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize(
    ("cards", "key"),
    [
        (CENTRED | {"CDELT1": -0.01, "CDELT2": 0.02, "CROTA2": 30}, " "),
        (CENTRED | CD, " "),
        (SKY | CD, " "),
        (CENTRED | CD | SIP | {"A_2_0": 0.01, "B_1_1": 0.02}, " "),
        (CENTRED | CD | {f"{name}B": value for name, value in (SKY | {"PC1_2": 0.1}).items()}, "B"),
        (PLATE, " "),
    ],
)
def test_stars_keep_their_sky_position_after_a_crop_and_an_upscale(tmp_path, cards, key):
    header, warnings = resampled_header(tmp_path, cards)
    before = WCS(fits.Header(cards), key=key).all_pix2world([[6, 2], [8, 4]], 0)
    after = WCS(header, key=key).all_pix2world([[4, 1], [10, 7]], 0)
    np.testing.assert_allclose(after, before, rtol=0, atol=1e-7)
    assert not warnings


def test_pixel_sizes_follow_and_what_cannot_is_removed_by_name(tmp_path):
    cards = {"XPIXSZ": 3.75, "PIXSCALE": 1.5, "PIXAR_A2": 2.25, "FOCALLEN": 500, "LTV1": -10}
    cards |= {"CPDIS1": "Lookup", "DP1.EXTVER": 1, "DATASEC": "[1:20,1:20]"}
    header, [warning] = resampled_header(tmp_path, cards)
    expected = [1.25, 0.5, 0.25, 500, -46, None, None, None]
    assert [header.get(name) for name in cards] == pytest.approx(expected)
    assert "sky coordinates' distortion, detector sections" in warning


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_other_extensions_are_copied_byte_for_byte(tmp_path, rng, pack):
    scaled = fits.ImageHDU(rng.random((4, 5)) * 999)
    scaled.scale("int16", bscale=2, bzero=100)
    image, packed = fits.ImageHDU(np.ones((4, 5))), fits.CompImageHDU(rng.random((9, 9), "f4"))
    fits.HDUList([fits.PrimaryHDU(), image, scaled, packed]).writeto(
        old := io.BytesIO(), checksum=True
    )
    (tmp_path / "a.fits").write_bytes(pack(old.getvalue()))
    new = copy(tmp_path / "a.fits", "b.fits").read_bytes()
    assert (new[:2880], new[3 * 2880 :]) == (old.getvalue()[:2880], old.getvalue()[3 * 2880 :])


@pytest.mark.parametrize(("order", "step"), [(None, -1), ("BOTTOM-UP", -1), ("TOP-DOWN", 1)])
def test_rows_are_upright_in_a_picture_and_in_file_order_in_data(tmp_path, rng, order, step):
    rows = rng.integers(0, 256, (5, 4), dtype=np.uint8)
    fits.writeto(
        source := tmp_path / "a.fits", rows, fits.Header({"ROWORDER": order} if order else {})
    )
    for name in ("b.png", "b.bmp", "b.pgm"):
        assert np.array_equal(Image.open(copy(source, name)), rows[::step])
    assert np.array_equal(Image.open(copy(source, "b.tif")), rows)
    assert np.array_equal(np.load(copy(source, "b.npy")), rows)
    assert np.array_equal(fits.getdata(copy(source, "b.fits")), rows)


def test_colour_comes_back_as_colour(tmp_path, rng):
    colour = rng.integers(0, 256, (5, 4, 3), dtype=np.uint8)
    Image.fromarray(colour).save(tmp_path / "a.png")
    through = copy(copy(tmp_path / "a.png", "b.fits"), "c.fits")
    assert np.array_equal(fits.getdata(through), np.moveaxis(colour, -1, 0))
    assert np.array_equal(read_picture(through).pixels, colour)
    assert np.array_equal(Image.open(copy(through, "d.png")), colour)

    fits.writeto(unnamed := tmp_path / "e.fits", np.moveaxis(colour, -1, 0))
    assert read_picture(unnamed).axes == "Q"
    assert "red, green" in check_fit(tmp_path / "f.png", read_picture(unnamed), np.uint8)[1][0]
    assert np.array_equal(Image.open(copy(unnamed, "f.png")), colour[::-1])


@pytest.mark.parametrize(
    ("shape", "cards", "expected"),
    [
        ((4, 4), {"BAYERPAT": "RGGB"}, True),
        ((5, 4, 4), {"COLORTYP": "gbrg"}, True),
        ((3, 4, 4), {"BAYERPAT": "RGGB"}, False),
        ((4, 4), {"BAYERPAT": "NONE"}, False),
        ((4, 4), {}, False),
    ],
)
def test_a_bayer_pattern_marks_a_mosaic(tmp_path, shape, cards, expected):
    fits.writeto(tmp_path / "a.fits", np.zeros(shape), fits.Header(cards))
    assert read_picture(tmp_path / "a.fits").mosaic_side == 2 * expected


@pytest.mark.filterwarnings("ignore:Invalid 'BLANK'")
def test_blank_among_floats_is_nodata(tmp_path):
    hdu = fits.PrimaryHDU(np.float32([[1, -99]]))
    hdu.header["BLANK"] = -99
    hdu.writeto(tmp_path / "a.fits", output_verify="ignore")
    assert read_picture(tmp_path / "a.fits").nodata == -99


def test_a_crop_takes_errors_and_flags_along_and_leaves_no_preview(shell, rng):
    image, flags = rng.random((2, 9, 11))
    errors = fits.ImageHDU(np.arange(99.0).reshape(9, 11), fits.Header({"CRPIX1": 5.0}), "ERR")
    errors.scale("int16", bscale=0.5, bzero=10)
    flags = fits.CompImageHDU((flags * 60000).astype("u2"), name="DQ")
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])], name="STARS")
    main = fits.PrimaryHDU(image, fits.Header({"DATASEC": "[1:11,1:9]"}))
    preview = fits.ImageHDU(image[::2, ::2], name="Thumbnail")
    fits.HDUList([main, errors, preview, flags, table]).writeto("a.fits", checksum=True)
    for left, top in ((3, 2), (0, 0)):
        shell(f"restore a.fits --psf none --lambda 0 --crop {left},{top},5,4 -o b{left}.fits")
        with fits.open("a.fits") as old, fits.open(f"b{left}.fits") as new:
            assert [hdu.name for hdu in new] == ["PRIMARY", "ERR", "DQ", "STARS"]
            for name in ("PRIMARY", "ERR", "DQ"):
                assert np.array_equal(new[name].data, old[name].data[top:, left:][:4, :5])
            assert (new["ERR"].header["CRPIX1"], "DATASEC" in new[0].header) == (5 - left, False)
            assert new["STARS"].verify_checksum() == 1
