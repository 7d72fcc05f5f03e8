"""FITS: headers, scaling and sky positions survive."""

import gzip
import io
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from istadeblur.files.read import read_picture
from istadeblur.files.write import default_suffix, write_picture


def copy(source, name):
    write_picture(source.with_name(name), read_picture(source))
    return source.with_name(name)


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


@pytest.mark.parametrize("scale", [{"CDELT1": -0.01, "CDELT2": 0.02}, {"CD1_2": 0.1, "CD2_1": 0.2}])
def test_stars_keep_their_sky_position_after_a_crop_and_an_upscale(tmp_path, scale):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 9, "CRPIX2": 4, "CRVAL1": 80}
    fits.writeto(tmp_path / "a.fits", np.zeros((20, 20)), fits.Header(cards | scale))
    picture = read_picture(tmp_path / "a.fits").resampled(origin=(2, 5)).resampled(factor=3)
    write_picture(tmp_path / "b.fits", replace(picture, pixels=np.zeros((9, 12, 1))))
    before, after = (WCS(fits.getheader(tmp_path / name)) for name in ("a.fits", "b.fits"))
    np.testing.assert_allclose(after.wcs_pix2world([[4, 1]], 0), before.wcs_pix2world([[6, 2]], 0))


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
    assert read_picture(tmp_path / "a.fits").is_mosaic == expected


@pytest.mark.filterwarnings("ignore:Invalid 'BLANK'")
def test_blank_among_floats_is_nodata(tmp_path):
    hdu = fits.PrimaryHDU(np.float32([[1, -99]]))
    hdu.header["BLANK"] = -99
    hdu.writeto(tmp_path / "a.fits", output_verify="ignore")
    assert read_picture(tmp_path / "a.fits").nodata == -99
