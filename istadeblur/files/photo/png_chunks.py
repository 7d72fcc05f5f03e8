"""What a PNG says besides its pixels, as Metadata and back."""

import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace

from istadeblur.files.photo import photoshop, profiles
from istadeblur.files.photo.colour import profile_for
from istadeblur.files.photo.exif import Exif
from istadeblur.files.photo.placement import TRANSPOSE
from istadeblur.files.photo.tags import stated_orientation
from istadeblur.files.picture import Metadata
from istadeblur.files.samples import positive_pair

Chunk = tuple[bytes, bytes]  # name and content
TEXT = (b"tEXt", b"zTXt", b"iTXt")
COLOUR = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
TAKEN = (b"iCCP", b"pHYs", b"eXIf", b"orNT")
# These only tell how, when and where on a page the old pixels were stored.
STORAGE = b"IHDR PLTE tRNS bKGD sBIT hIST sPLT tIME acTL fcTL iDOT vpAg caNv oFFs".split()
XMP_KEYWORD = b"XML:com.adobe.xmp"
# ImageMagick and ExifTool keep other formats' blocks in text, as hexadecimal digits.
RAW_PROFILE = re.compile(rb"Raw profile type (exif|APP1|xmp|iptc|8bim|icc|icm)", re.IGNORECASE)
# ImageMagick spells out EXIF's tags as well, where these would go stale or keep a preview.
STALE_TEXT = re.compile(
    rb"(exif|tiff):(thumbnail:|MakerNote|Subject(Area|Location)"
    rb"|\w*(Orientation|Resolution|Dimension|Width|Length)\0)"
)
OTHER_PROFILE = b"Raw profile type "  # a JPEG's further segments, which may hold previews too
INCHES_PER_METRE = 1 / 0.0254
MAX_UNPACKED_BYTES = 2**26


def to_metadata(chunks: list[Chunk], samples: int) -> tuple[Metadata, int]:
    """And the orientation."""
    named = dict(chunks)
    # Of several chunks for one block only the last is unpacked, which bounds the work.
    packed = {kind: chunk for chunk in chunks if (kind := _block_kind(*chunk))}
    blocks = {kind: _block(*chunk) for kind, chunk in packed.items()}
    icc = _unpack(named.get(b"iCCP", b"").partition(b"\0")[2][1:]) or blocks.get(b"icc")
    density = named.get(b"pHYs", b"")
    x, y, is_metric = struct.unpack(">IIB", density) if len(density) == 9 else (0, 0, 0)
    iptc = blocks.get(b"iptc", b"")
    metadata = Metadata(
        icc=profile_for(icc, samples),
        exif=named.get(b"eXIf") or blocks.get(b"exif"),
        xmp=blocks.get(b"xmp"),
        iptc=None if iptc.startswith(photoshop.SIGNATURE) else iptc or None,
        dpi=positive_pair(y / INCHES_PER_METRE, x / INCHES_PER_METRE) if is_metric else None,
    )
    metadata = photoshop.with_resources(metadata, blocks.get(b"8bim") or iptc)
    metadata = _with_colours(metadata, named, samples)
    copied = tuple(
        (name, content)
        for name, content in chunks
        if name in TEXT + COLOUR and not (name == b"cICP" and metadata.cicp)
        if not _block_kind(name, content) and not STALE_TEXT.match(content)
        if not content.startswith(OTHER_PROFILE)
    )
    has_segments = any(c[1].startswith(OTHER_PROFILE) and not _block_kind(*c) for c in chunks)
    unknown = [name for name in named if name not in (*TEXT, *COLOUR, *TAKEN, *STORAGE)]
    metadata = replace(metadata, png_chunks=copied).leaving_out(
        *(f"{name.decode()} chunk" for name in unknown if name.isalpha()),
        *(["vendor's segments"] if has_segments else []),
        *["pixel aspect ratio"] * (x != y and not is_metric),
        *(f"damaged {kind.decode().upper()}" for kind, block in blocks.items() if not block),
    )
    own = int.from_bytes(named[b"orNT"][:1]) if b"orNT" in named else None
    stated = stated_orientation(metadata, own or 1)
    if b"exif" in blocks and b"eXIf" not in named:
        # ImageMagick copies this block unchanged when it turns the pixels.
        width, height = struct.unpack_from(">II", named[b"IHDR"])
        if own not in (None, stated) or _was_transposed(blocks[b"exif"], height, width):
            return replace(metadata, turned=stated), own or 1
    return metadata, stated


def _was_transposed(raw: bytes, height: int, width: int) -> bool:
    """Whether EXIF asks for a quarter turn of a shape that the pixels have only once turned."""
    try:
        exif = Exif(raw)
    except ValueError:
        return False
    old_height, old_width = exif.picture_size
    return exif.orientation in TRANSPOSE and (old_width - old_height) * (width - height) < 0


def _with_colours(metadata: Metadata, named: dict[bytes, bytes], samples: int) -> Metadata:
    """The standard's order: cICP, a profile, sRGB, then gamma and chromaticities."""
    if len(cicp := named.get(b"cICP", b"")) == 4:
        return profiles.with_codes(metadata, samples, cicp)
    if b"sRGB" in named:
        return metadata
    gamma, points = int.from_bytes(named.get(b"gAMA", b"")[:4]) / 1e5, named.get(b"cHRM", b"")
    colours = tuple(n / 1e5 for n in struct.unpack(">8I", points)) if len(points) == 32 else ()
    return profiles.with_gamma(metadata, samples, gamma, colours)


def _block_kind(name: bytes, content: bytes) -> bytes | None:
    """What a text chunk holds, if that is not text for people."""
    keyword = content[:80].partition(b"\0")[0] if name in TEXT else b""
    if raw := RAW_PROFILE.fullmatch(keyword):
        return raw[1].lower().replace(b"app1", b"exif").replace(b"icm", b"icc")
    return b"xmp" if keyword == XMP_KEYWORD else None


def _block(name: bytes, content: bytes) -> bytes:
    keyword, _, text = content.partition(b"\0")
    if name == b"zTXt":
        text = _unpack(text[1:])
    elif name == b"iTXt":  # a flag, a method, a language and a translated keyword come first
        body = text[2:].split(b"\0", 2)[-1]
        text = _unpack(body) if text.startswith(b"\1") else body
    if keyword == XMP_KEYWORD:
        return text
    try:
        return bytes.fromhex(text.lstrip().split(b"\n", 2)[2].decode())  # after its kind and length
    except (IndexError, ValueError):
        return b""


def _unpack(packed: bytes) -> bytes:
    try:
        return zlib.decompressobj().decompress(packed, MAX_UNPACKED_BYTES)
    except zlib.error:
        return b""


def from_metadata(metadata: Metadata) -> Iterator[Chunk]:
    yield from metadata.png_chunks
    if metadata.cicp:
        yield b"cICP", metadata.cicp
    is_described = metadata.icc_is_derived and any(
        name in COLOUR for name, _ in metadata.png_chunks
    )
    if metadata.icc and not is_described:
        yield b"iCCP", b"ICC Profile\0\0" + zlib.compress(metadata.icc)
    if metadata.dpi:
        y, x = (min(round(dpi * INCHES_PER_METRE), 2**31 - 1) for dpi in metadata.dpi)
        yield b"pHYs", struct.pack(">IIB", x, y, 1)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield _international(XMP_KEYWORD, metadata.xmp)
    if metadata.comment:
        yield _international(b"Comment", _in_utf8(metadata.comment))
    if metadata.iptc:
        block = photoshop.as_resource(metadata.iptc)
        digits = block.hex("\n", -36).encode()
        yield b"tEXt", b"Raw profile type iptc\0\nIPTC profile\n%8d\n%s\n" % (len(block), digits)


def _international(keyword: bytes, text: bytes) -> Chunk:
    return b"iTXt", keyword + bytes(5) + text  # no compression, language or translation


def _in_utf8(text: bytes) -> bytes:
    try:
        return text.rstrip(b"\0").decode().encode()
    except UnicodeDecodeError:
        return text.rstrip(b"\0").decode("latin-1").encode()
