"""Photoshop's list of resources, in which JPEG, TIFF and PNG keep IPTC captions and keywords."""

from dataclasses import replace

from istadeblur.files.picture import Metadata

SIGNATURE = b"8BIM"
IPTC = 0x0404
PREVIEW_SETS = (200, 201, 202)  # in IPTC's record 2; records 7 to 9 hold a whole picture
PATHS = range(2000, 2998)


def with_resources(metadata: Metadata, block: bytes) -> Metadata:
    """Take the IPTC, unless there is some already. The rest is mostly the editor's settings."""
    position, resources = 0, {}
    while block.startswith(SIGNATURE, position) and position + 12 <= len(block):
        code, name_bytes = int.from_bytes(block[position + 4 : position + 6]), block[position + 6]
        start = position + 12 + name_bytes // 2 * 2  # the name and the data are padded to even
        size = int.from_bytes(block[start - 4 : start])
        resources[code], position = block[start : start + size], start + size + size % 2
    metadata = replace(metadata, iptc=metadata.iptc or resources.get(IPTC))
    return metadata.leaving_out(*("Photoshop paths" for code in resources if code in PATHS))


def as_resource(iptc: bytes) -> bytes:
    return (
        SIGNATURE
        + IPTC.to_bytes(2)
        + bytes(2)
        + len(iptc).to_bytes(4)
        + iptc
        + bytes(len(iptc) % 2)
    )


def without_previews(iptc: bytes) -> bytes:
    position, kept = 0, []
    while iptc.startswith(b"\x1c", position) and position + 5 <= len(iptc):
        record, number, start = iptc[position + 1], iptc[position + 2], position + 5
        size = int.from_bytes(iptc[start - 2 : start])
        if size & 0x8000:  # it counts the bytes of the true size
            size = (digits := size & 0x7FFF) + int.from_bytes(iptc[start : start + digits])
        if record not in (7, 8, 9) and not (record == 2 and number in PREVIEW_SETS):
            kept.append(iptc[position : start + size])
        position = start + size
    return b"".join(kept) + iptc[position:]
