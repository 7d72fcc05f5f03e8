"""What a photo says of itself stays true in the result, or its loss is named."""

import base64
import io
import struct
import zlib
from dataclasses import replace
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image, ImageCms, IptcImagePlugin
from specimens import copy, exif, png, text

from istadeblur.files.read import read_picture
from istadeblur.files.write import check_fit, write_picture

PIXELS = np.random.default_rng(0).integers(0, 256, (6, 8, 3), dtype=np.uint8)
ROWS = b"".join(b"\0" + row.tobytes() for row in PIXELS)
RIGHTS = "© José".encode()
CAMERA = [
    (33434, 5, "II", 10, 2500),  # an exposure that is not in lowest terms
    (37380, 10, "ii", -1, 3),
    (37500, 7, "9s", b"MakerNote"),
    (34855, 2, "4s", b"400"),  # the ISO speed, wrongly as text
]
IPTC = b"\x1c\2\x78\0\x05Caf\xc3\xa9"  # a caption


def photo(path, **options):
    if "exif" in options:
        options["exif"] = b"Exif\0\0" + options["exif"]
    Image.fromarray(PIXELS).save(path, **options)
    return path


def chunky(path, *chunks):
    path.write_bytes(png(8, 6, 8, 2, ROWS, *chunks))
    return path


def raw_profile(kind, block):
    lines = b"\n%s\n%8d\n%s\n" % (kind, len(block), block.hex("\n", 36).encode())
    return b"zTXtRaw profile type " + kind + b"\0\0" + zlib.compress(lines)


def xmp(attributes="", elements=""):
    names = ("rdf", "tiff", "exif", "GCamera", "hdrgm", "Container", "dc")
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in names)
    return f"<rdf:Description {spaces} {attributes}>{elements}</rdf:Description>".encode()


def said(source, name):
    picture = read_picture(source)
    return " ".join(check_fit(source.with_name(name), picture, picture.pixels.dtype)[1])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "avif"])
def test_exif_keeps_its_bytes_but_for_the_orientation_and_the_thumbnail(tmp_path, order, suffix):
    old = exif([text(33432, RIGHTS), (274, 3, "H", 3)], CAMERA, order, b"a stale thumbnail")
    through = copy(photo(tmp_path / "a.jpg", exif=old), f"b.{suffix}")
    new = Image.open(copy(through, "c.jpg")).info["exif"][6:]
    upright = exif([text(33432, RIGHTS), (274, 3, "H", 1)], CAMERA, order)
    start = old.index(RIGHTS) if suffix == "avif" else 0  # an AVIF has no orientation tag
    assert new[start : len(upright)] == upright[start:]
    assert len(new) == old.index(b"a stale thumbnail")


def test_the_exif_of_a_turned_avif_keeps_its_letters(tmp_path):
    tags = Image.Exif()
    tags.update({274: 6, 33432: "(c) Jose"[:-1]})
    Image.fromarray(PIXELS).save(path := tmp_path / "a.avif", exif=tags)
    path.write_bytes(path.read_bytes().replace(b"(c) Jos\0", RIGHTS))
    assert read_picture(path).pixels.shape == (8, 6, 3)
    assert RIGHTS in copy(path, "b.png").read_bytes()


@pytest.mark.parametrize("order", "<>")
def test_exif_passes_through_a_float_tiff_with_its_types(tmp_path, order):
    note = b"UNICODE\0" + "é".encode("utf-16-le" if order == "<" else "utf-16-be")
    old = exif(
        [text(270, b"A cat"), (318, 5, "4I", 3, 10, 1, 3), text(33432, RIGHTS)],
        [*CAMERA, (37510, 7, "10s", note)],
        order,
    )
    picture = read_picture(photo(tmp_path / "a.jpg", exif=old))
    write_picture(tmp_path / "b.tif", replace(picture, pixels=PIXELS / np.float32(255)))
    with tifffile.TiffFile(copy(tmp_path / "b.tif", "c.tif")) as tiff:
        tags = {tag.name: tag.value for tag in tiff.pages[0].tags}
    assert (tags["ImageDescription"], tags["Copyright"]) == ("A cat", "© José")
    assert tags["WhitePoint"] == (3, 10, 1, 3)
    assert list(tags["ExifTag"].values())[:4] == [(10, 2500), "400", (-1, 3), b"MakerNote"]
    assert tags["ExifTag"]["UserComment"] in ("é", b"UNICODE\0\xe9\0")


def test_a_damaged_tag_spares_the_rest_and_a_damaged_block_is_named(tmp_path):
    old = exif([text(271, b"Maker"), (272, 99, "4s", b"odd"), text(315, b"Someone")])
    old = old.replace(struct.pack("<HHI", 315, 2, 8), struct.pack("<HHI", 315, 2, 2**31))
    for name in ("b.png", "b.tif"):
        assert b"Maker\0" in copy(chunky(tmp_path / "a.png", b"eXIf" + old), name).read_bytes()
    assert "damaged EXIF" in said(chunky(tmp_path / "a.png", b"eXIfnonsense"), "b.png")


@pytest.mark.parametrize(
    ("name", "stated"),
    [
        ("a.jpg", xmp('tiff:Orientation="6"')),
        ("a.webp", xmp(elements="<tiff:Orientation>6</tiff:Orientation>\n")),
        ("a.tif", xmp("tiff:Orientation = '6'")),
        (
            "a.png",
            b"iTXtXML:com.adobe.xmp\0\1\0en\0\0" + zlib.compress(xmp('tiff:Orientation="6"')),
        ),
        ("a.png", raw_profile(b"xmp", xmp('tiff:Orientation="6"'))),
        ("a.png", raw_profile(b"exif", b"Exif\0\0" + exif([(274, 3, "H", 6)]))),
        ("a.png", b"eXIf" + exif([(274, 4, "I", 6)], order=">")),
        ("a.png", b"orNT\6"),
    ],
    ids=range(8),
)
def test_an_orientation_is_honoured_once_wherever_it_is_stated(tmp_path, name, stated):
    path = tmp_path / name
    if name == "a.png":
        chunky(path, stated)
    elif name == "a.tif":
        tifffile.imwrite(path, PIXELS, extratags=[(700, "B", len(stated), stated)])
    else:
        photo(path, xmp=stated, lossless=True)
    expected = np.rot90(Image.open(path) if name == "a.jpg" else PIXELS, -1)
    assert np.array_equal(read_picture(copy(path, "b.png")).pixels, expected)
    assert Image.open(tmp_path / "b.png").getexif().get(274, 1) == 1


def test_every_size_and_resolution_follows_a_turn_and_an_upscale(tmp_path):
    main = [(274, 3, "H", 6), (282, 5, "II", 300, 1), (283, 5, "II", 301, 2), (296, 3, "H", 2)]
    camera = [(40962, 3, "H", 8), (40963, 4, "I", 6)]
    camera += [(41486, 5, "II", 3888000, 876), (41487, 5, "II", 2592000, 583)]
    stated = 'tiff:XResolution="300/1" exif:PixelXDimension="8"'
    stated = xmp(stated, "<tiff:YResolution>301/2</tiff:YResolution>")
    picture = read_picture(photo(tmp_path / "a.jpg", exif=exif(main, camera), xmp=stated))
    larger = replace(picture.resampled(factor=2), pixels=np.zeros((16, 12, 3), np.uint8))
    write_picture(tmp_path / "b.jpg", larger)
    with Image.open(tmp_path / "b.jpg") as out:
        assert (out.getexif()[282], out.getexif()[283]) == out.info["dpi"] == (301, 600)
        expected = {40962: 12, 40963: 16, 41486: 2 * 2592000 / 583, 41487: 2 * 3888000 / 876}
        assert {k: float(v) for k, v in out.getexif().get_ifd(34665).items()} == pytest.approx(
            expected
        )
        stated = 'tiff:YResolution="600/1" exif:PixelXDimension="12"'
        assert f"{stated}><tiff:XResolution>301/1</tiff:XResolution>".encode() in out.info["xmp"]


def test_iptc_passes_through_jpeg_png_and_tiff(tmp_path):
    block = b"Photoshop 3.0\x008BIM\7\xd0\4Path\0\0\0\0\1x\0" + b"8BIM\4\4\0\0\0\0\0\x0a" + IPTC
    source = photo(tmp_path / "a.jpg", extra=b"\xff\xed" + (len(block) + 2).to_bytes(2) + block)
    through = copy(copy(source, "b.png"), "c.tif")
    for path in (through, copy(through, "d.jpg")):
        caption = IptcImagePlugin.getiptcinfo(Image.open(path))[2, 120]
        assert np.ravel(caption).tolist() == ["Café".encode()]
    assert "IPTC" in said(source, "b.webp")
    assert "Photoshop paths" in said(source, "b.jpg")


def test_nothing_claims_a_video_or_a_gain_map_that_is_gone(tmp_path):
    claims = 'GCamera:MotionPhoto="1" GCamera:MicroVideoOffset="99" hdrgm:Version="1.0"'
    listing = (
        '<Container:Directory><rdf:Seq><rdf:li Semantic="GainMap"/></rdf:Seq></Container:Directory>'
    )
    stated = xmp(claims, listing + "<hdrgm:Gamma>1</hdrgm:Gamma><dc:rights>Mine</dc:rights>")
    source = photo(tmp_path / "a.jpg", xmp=stated)
    left = ElementTree.fromstring(Image.open(copy(source, "b.jpg")).info["xmp"])
    assert (left.attrib, [child.text for child in left]) == ({}, ["Mine"])
    assert "video, gain map" in said(source, "b.jpg")
    assert not said(photo(source, xmp=xmp('GCamera:MotionPhoto="0"')), "b.jpg")


def test_whatever_is_dropped_is_named(tmp_path):
    jpeg, frame = photo(tmp_path / "a.jpg"), Image.new("RGB", (8, 6))
    assert not said(jpeg, "b.npy")
    jpeg.write_bytes(jpeg.read_bytes() + b"\0\0\0\x18ftypmp42")
    for source, name, loss in [
        (jpeg, "b.jpg", "video"),
        (
            photo(tmp_path / "b.mpo", save_all=True, append_images=[frame]),
            "b.jpg",
            "further pictures",
        ),
        (photo(tmp_path / "c.gif", save_all=True, append_images=[frame]), "b.tif", "timing"),
        (photo(tmp_path / "d.jpg", extra=b"\xff\xeb\0\4JP"), "b.jpg", "vendor's segments"),
        (photo(tmp_path / "m.jpg", extra=b"\xff\xe2\0\x1e" + ISO_GAIN_MAP), "b.jpg", "gain map"),
        (with_tmap(heif(tmp_path / "n.heic", primaries=1, transfer=13)), "b.png", "gain map"),
        (chunky(tmp_path / "o.png", raw_profile(b"APP2", b"FPXR")), "b.png", "vendor's segments"),
        (photo(tmp_path / "e.jpg", comment="Hello"), "b.webp", "comment"),
        (photo(tmp_path / "f.webp", xmp=xmp(elements=" " * 70000)), "b.jpg", "XMP"),
        (photo(tmp_path / "g.png", dpi=(254000, 254000)), "b.jpg", "DPI"),
        (photo(tmp_path / "l.jpg", exif=exif([], CAMERA)), "b.tif", "links within the maker note"),
        (chunky(tmp_path / "h.png", b"tEXtAuthor\0Ann"), "b.jpg", "text"),
        (chunky(tmp_path / "i.png", b"sCAL\x011\x001"), "b.png", "sCAL chunk"),
        (chunky(tmp_path / "j.png", b"cICP\x09\x10\0\1"), "b.tif", "HDR colour description"),
        (chunky(tmp_path / "k.png", b"gAMA\0\1\x86\xa0"), "b.bmp", "colour description"),
    ]:
        assert f"input's {loss}" in said(source, name)
        assert read_picture(copy(source, name)).pixels.shape[-3:] == PIXELS.shape


ISO_GAIN_MAP = b"urn:iso:std:iso:ts:21496:-1\0"


def with_tmap(path):
    path.write_bytes(path.read_bytes().replace(b"miaf", b"tmap", 1))
    return path


def heif(path, **codes):
    if path.suffix == ".avif":
        path.write_bytes(imagecodecs.avif_encode(PIXELS, speed=10, **codes))
    else:
        names = {
            "color_primaries": codes["primaries"],
            "transfer_characteristics": codes["transfer"],
        }
        pillow_heif.from_bytes("RGB", (8, 6), PIXELS.tobytes()).save(path, **names)
    return path


P3 = struct.pack(">8I", 31270, 32900, 68000, 32000, 26500, 69000, 15000, 6000)
# Display P3's (200, 100, 50) in sRGB, by the matrix in CSS Color 4; and the sRGB of linear light.
FROM_P3, FROM_LINEAR = (215, 93, 31), (229, 168, 122)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda folder: chunky(folder / "a.png", b"cICP\x0c\x0d\0\1"), FROM_P3),
        (lambda folder: chunky(folder / "a.png", b"cHRM" + P3, b"gAMA\0\0\xb1\x8f"), FROM_P3),
        (lambda folder: chunky(folder / "a.png", b"gAMA\0\1\x86\xa0"), FROM_LINEAR),
        (lambda folder: heif(folder / "a.avif", primaries=12, transfer=13), FROM_P3),
        (lambda folder: heif(folder / "a.heic", primaries=1, transfer=8), FROM_LINEAR),
        (lambda folder: chunky(folder / "a.png", b"gAMA\0\0\xb1\x8f"), None),
        (lambda folder: heif(folder / "a.avif", primaries=1, transfer=13), None),
    ],
)
def test_a_colour_description_other_than_srgb_becomes_a_profile(tmp_path, make, expected):
    icc = Image.open(copy(make(tmp_path), "b.jpg")).info.get("icc_profile")
    patch, srgb = Image.new("RGB", (1, 1), (200, 100, 50)), ImageCms.createProfile("sRGB")
    shown = icc and ImageCms.profileToProfile(patch, io.BytesIO(icc), srgb).getpixel((0, 0))
    assert shown == (expected and pytest.approx(expected, abs=1))


def test_a_png_carries_hdr_codes_and_its_own_gamma_as_they_are(tmp_path):
    through = copy(heif(tmp_path / "a.avif", primaries=9, transfer=16), "b.png")
    assert copy(through, "c.png").read_bytes().count(b"cICP\x09\x10\0\1") == 1
    content = copy(chunky(tmp_path / "a.png", b"gAMA\0\1\x86\xa0"), "b.png").read_bytes()
    assert (b"gAMA\0\1\x86\xa0" in content, b"iCCP" in content) == (True, False)


@pytest.mark.parametrize(
    ("stated", "chunks", "is_turned"),
    [
        ((8, 6), [], True),
        ((6, 8), [], False),
        ((600, 800), [], False),
        ((8, 8), [], True),
        ((8, 8), [b"orNT\1"], False),
    ],
)
def test_imagemagicks_exif_turns_nothing_that_it_has_turned(tmp_path, stated, chunks, is_turned):
    old = exif([(274, 3, "H", 6)], [(40962, 3, "H", stated[0]), (40963, 3, "H", stated[1])])
    source = chunky(tmp_path / "a.png", raw_profile(b"exif", b"Exif\0\0" + old), *chunks)
    result = Image.open(copy(source, "b.png"))
    assert np.array_equal(result, np.rot90(PIXELS, -1) if is_turned else PIXELS)
    assert result.getexif()[274] == 1


def encoded(**options):
    Image.fromarray(PIXELS).resize((40, 30)).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


PREVIEW = encoded()
SCAN = PREVIEW[-60:-20]


@pytest.mark.parametrize(
    "preview",
    [
        PREVIEW,
        b"\0" + PREVIEW[1:],
        PREVIEW[:-10],
        encoded(progressive=True),
        encoded(comment=b"." * 5000, exif=b"Exif\0\0" + exif([], thumbnail=encoded(quality=9))),
    ],
    ids=["whole", "as Minolta's", "cut short", "progressive", "with its own thumbnail"],
)
@pytest.mark.parametrize("name", ["b.jpg", "b.tif"])
def test_a_maker_note_loses_its_preview_and_nothing_else(tmp_path, preview, name):
    note = b"Nikon\0\2 the lens" + preview
    old = exif([], [(37500, 7, f"{len(note)}s", note), text(42036, b"50 mm f/2")]) + PREVIEW
    content = copy(photo(tmp_path / "a.jpg", exif=old), name).read_bytes()
    assert (preview[-60:-20] in content, SCAN in content) == (False, False)
    assert (b"the lens" in content, b"50 mm f/2" in content) == (True, True)


def test_xmp_iptc_and_text_lose_their_previews(tmp_path):
    in_xmp = base64.b64encode(PREVIEW)
    stated = xmp(f'dc:own="{in_xmp.decode()}"', "<dc:rights>Mine</dc:rights>")
    iptc = IPTC + b"\x1c\2\xca\x80\4" + len(PREVIEW).to_bytes(4) + PREVIEW + b"\x1c\2\5\0\2Hi"
    spelt = b"tEXtexif:MakerNote\0" + str(list(PREVIEW)).encode()
    source = chunky(
        tmp_path / "a.png", raw_profile(b"xmp", stated), raw_profile(b"iptc", iptc), spelt
    )
    left = read_picture(copy(source, "b.png")).metadata
    assert b'dc:own=""><dc:rights>Mine<' in left.xmp
    assert (left.iptc, left.png_chunks) == (IPTC + b"\x1c\2\5\0\2Hi", ())


@pytest.mark.parametrize("head", [b"", b"SONY DSC \0\0\0"])
def test_a_maker_notes_offsets_move_with_it(tmp_path, head):
    def with_note(start):
        note = head + struct.pack("<HHHIII", 1, 149, 2, 8, start + len(head) + 18, 0) + b"EF 50mm\0"
        return exif([text(271, b"Canon")], [(37500, 7, f"{len(note)}s", note)])

    source = photo(tmp_path / "a.jpg", exif=with_note(len(with_note(0)) - len(head) - 26))
    assert not said(source, "b.tif")
    tiff = copy(source, "b.tif")
    for block in (tiff.read_bytes(), Image.open(copy(tiff, "c.jpg")).info["exif"][6:]):
        offset = block.partition(struct.pack("<HHI", 149, 2, 8))[2][:4]
        assert block[int.from_bytes(offset, "little") :][:8] == b"EF 50mm\0"
