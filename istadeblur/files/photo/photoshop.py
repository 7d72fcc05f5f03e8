"""Photoshop's list of resources, in which JPEG, TIFF and PNG keep IPTC captions and keywords."""

from dataclasses import replace

from istadeblur.files.picture import Metadata

SIGNATURE = b"8BIM"
IPTC = 0x0404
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
