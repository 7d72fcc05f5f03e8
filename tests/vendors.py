"""Small ND2, CZI and LIF files, laid out as the libraries that read them expect."""

import struct

import imagecodecs
import numpy as np


def _variant(name, value):
    if isinstance(value, list):
        value = {f"i{number:010}": item for number, item in enumerate(value)}
    if isinstance(value, dict):
        inner = "".join(_variant(*item) for item in value.items())
        return f'<{name} runtype="CLxListVariant">{inner}</{name}>'
    kind = {bool: "bool", int: "lx_int32", float: "double", str: "CLxStringW"}[type(value)]
    return f'<{name} runtype="{kind}" value="{str(value).lower() if kind == "bool" else value}"/>'


def write_nd2(path, counts, *, is_calibrated=True, frames=None):
    """`counts` has the axes PZCYX, and `frames` are the numbers of those that were recorded."""
    positions, depth, channels, height, width = counts.shape
    attributes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": 2 * width * channels}
    attributes |= {"uiComp": channels, "uiBpcInMemory": 16, "uiBpcSignificant": 12}
    attributes |= {"uiSequenceCount": positions * depth, "eCompression": 2}
    stack = {"eType": 4, "uLoopPars": {"uiCount": depth, "dZStep": 0.5}}
    points = [{"dPosX": 100.0 * n, "dPosY": 7.0, "dPosName": f"well {n}"} for n in range(positions)]
    stage = {"eType": 2, "uLoopPars": {"uiCount": positions, "Points": points}}
    planes = {
        f"a{n}": {
            "sDescription": f"dye {n}",
            "uiModalityMask": 1,
            "pFluorescentProbe": {
                "m_EmissionSpectrum": {
                    "uiCount": 1,
                    "pPoint": {"Point0": {"eType": 4, "dWavelength": 520.0 + 90 * n}},
                }
            },
        }
        for n in range(channels)
    }
    picture = {"dCalibration": 0.2, "bCalibrated": is_calibrated, "dAspect": 1.0}
    picture |= {"dObjectiveNA": 1.2, "dRefractIndex1": 1.33, "dTimeAbsolute": 2460000.5}
    picture |= {"dObjectiveMag": 60.0, "dPinholeRadius": 25.0}
    picture["sPicturePlanes"] = {"uiCount": channels, "sPlaneNew": planes}
    described = {
        "ImageAttributesLV": {"SLxImageAttributes": attributes},
        "ImageMetadataLV": {"SLxExperiment": stage | {"ppNextLevelEx": [stack]}},
        "ImageMetadataSeqLV|0": {"SLxPictureMetadata": picture},
    }
    chunks = {
        name: f'<?xml version="1.0"?><variant>{_variant("no_name", value)}</variant>'.encode()
        for name, value in described.items()
    }
    frames = frames or range(positions * depth)
    chunks["CustomData|AcqTimesCache"] = np.arange(frames[-1] + 1, dtype="<f8").tobytes()
    for number in frames:
        frame = counts.reshape(-1, channels, height, width)[number]
        chunks[f"ImageDataSeq|{number}"] = bytes(8) + np.moveaxis(frame, 0, -1).tobytes()

    def chunk(name, data):
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name + data

    content, table = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, data in chunks.items():
        table += f"{name}!".encode() + struct.pack("<QQ", len(content), len(data))
        content += chunk(f"{name}!".encode().ljust(4072, b"\0"), data)
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", table))


def write_czi(path, tiles, xml, seconds=()):
    """Each tile is its starts by axis, its pixels, and if it is packed, smaller or finer."""

    def segment(name, data):
        return struct.pack("<16sqq", name, len(data), len(data)) + data

    content, entries = bytes(32 + 512), []
    for starts, pixels, way in tiles:
        stored = {"Y": pixels.shape[0], "X": pixels.shape[1]}
        data, shrink = (
            np.atleast_3d(pixels)[..., ::-1].tobytes(),
            {"smaller": 2, "finer": 0.5}.get(way, 1),
        )
        if way == "packed":
            data = b"\3\1\1" + imagecodecs.zstd_encode(data[::2] + data[1::2])
        facts = (
            4 if pixels.ndim == 3 else 1,
            len(content),
            0,
            6 * (way == "packed"),
            way == "smaller",
        )
        entry = struct.pack("<2siqiiB5xi", b"DV", *facts, len(starts))
        for axis, start in starts.items():
            size = int(stored.get(axis, 0) * shrink) or 1
            entry += struct.pack("<4siifi", axis.encode(), start, size, 0, stored.get(axis, 1))
        entries.append(entry)
        sizes = struct.pack("<iiq", 0, 0, len(data))
        content += segment(b"ZISRAWSUBBLOCK", sizes + entry.ljust(240, b"\0") + data)
    stamps = struct.pack(f"<ii{len(seconds)}d", 8, len(seconds), *seconds)
    attached = struct.pack("<2s10xq20x8s80s", b"A1", len(content), b"CZTIMS", b"TimeStamps")
    content += segment(
        b"ZISRAWATTACH", struct.pack("<i12x128s112x", len(stamps), attached) + stamps
    )
    places = []
    for name, data in [
        (b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries)),
        (b"ZISRAWMETADATA", struct.pack("<i252x", len(xml.encode())) + xml.encode()),
        (b"ZISRAWATTDIR", struct.pack("<i252x", 1) + attached),
    ]:
        places.append(len(content))
        content += segment(name, data)
    header = struct.pack("<ii44xqqiq", 1, 0, places[0], places[1], 0, places[2]).ljust(512, b"\0")
    path.write_bytes(segment(b"ZISRAWFILE", header) + content[32 + 512 :])


def write_lif(path, images, hardware):
    """Each image is its name, its axes in the order of the file, and its counts."""
    steps = {"X": (1, 1e-7), "Y": (2, 1e-7), "Z": (3, -3e-7), "T": (4, 2.5), "λ": (5, 2e-8)}
    elements, blocks = "", b""
    for number, (name, axes, counts) in enumerate(images):
        key = f"MemBlock_{number}"
        along = dict(zip(axes, zip(counts.shape, counts.strides, strict=True), strict=True))
        count, stride = along.pop("C", (1, 0))
        channels = "".join(
            '<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" Min="0" Max="4095" '
            'NameOfMeasuredQuantity="" Unit="" LUTName="Green" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{n * stride}"/>'
            for n in range(count)
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{steps[axis][0]}" NumberOfElements="{n}" '
            f'Origin="{5e-7 if axis == "λ" else 0}" '
            f'Length="{steps[axis][1] * (n - 1)}" Unit="{"s" if axis == "T" else "m"}" '
            f'BytesInc="{stride}" BitInc="0"/>'
            for axis, (n, stride) in along.items()
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription>"
            f'<Attachment Name="HardwareSetting">{hardware}</Attachment></Image></Data>'
            f'<Memory Size="{counts.nbytes}" MemoryBlockID="{key}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 0, 0x2A, counts.nbytes, 0x2A, len(key))
        blocks += key.encode("utf-16-le") + counts.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    start = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
    path.write_bytes(start + xml.encode("utf-16-le") + blocks)
