"""Files put together byte by byte, so that no library has tidied them."""

import struct
import zlib

from istadeblur.files.read import read_picture
from istadeblur.files.write import write_picture


def copy(source, name):
    write_picture(source.with_name(name), read_picture(source))
    return source.with_name(name)


def png(width, height, bits, colour_type, rows, *chunks):
    header = struct.pack(">IIBBxxx", width, height, bits, colour_type)
    parts = [b"IHDR" + header, *chunks, b"IDAT" + zlib.compress(rows), b"IEND"]
    framed = ((len(part) - 4).to_bytes(4) + part + zlib.crc32(part).to_bytes(4) for part in parts)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def exif(main, camera=(), order="<", thumbnail=b""):
    """From (tag, type, struct format, values...) for the first directory and the camera's."""

    def directory(tags, start, following):
        table, values, end = b"", b"", start + 6 + 12 * len(tags)
        for tag, kind, layout, *numbers in sorted(tags):
            data = struct.pack(order + layout, *numbers)
            count = len(data) // {3: 2, 4: 4, 5: 8, 10: 8}.get(kind, 1)
            place = (
                data.ljust(4, b"\0")
                if len(data) <= 4
                else struct.pack(order + "I", end + len(values))
            )
            table += struct.pack(order + "HHI", tag, kind, count) + place
            values += data + bytes(len(data) % 2) if len(data) > 4 else b""
        return (
            struct.pack(order + "H", len(tags))
            + table
            + struct.pack(order + "I", following)
            + values
        )

    second = 8 + len(directory([*main, (34665, 4, "I", 0)], 8, 0))
    middle = directory(camera, second, 0)
    third = second + len(middle)
    first = directory([*main, (34665, 4, "I", second)], 8, third if thumbnail else 0)
    last = directory([(513, 4, "I", third + 30), (514, 4, "I", len(thumbnail))], third, 0)
    start = (b"II" if order == "<" else b"MM") + struct.pack(order + "HI", 42, 8)
    return start + first + middle + (last + thumbnail if thumbnail else b"")


def text(tag, words):
    return tag, 2, f"{len(words) + 1}s", words
