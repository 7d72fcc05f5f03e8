"""A face's region frames that face in the result, or is gone with it."""

from xml.etree import ElementTree

import numpy as np
import pillow_heif
import pytest
from PIL import Image
from specimens import exif

SPACES = {
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "mwg": "http://www.metadataworkinggroup.com/schemas/regions/",
    "stArea": "http://ns.adobe.com/xmp/sType/Area#",
    "stDim": "http://ns.adobe.com/xap/1.0/sType/Dimensions#",
    "MPRI": "http://ns.microsoft.com/photo/1.2/t/RegionInfo#",
    "MPReg": "http://ns.microsoft.com/photo/1.2/t/Region#",
    "ext": "http://iptc.org/std/Iptc4xmpExt/2008-02-29/",
    "exif": "http://ns.adobe.com/exif/1.0/",
}
# In 40 x 20 stored pixels, a face of 8 x 6 has its corner at (6, 2).
XMP = f"""<?xpacket begin="" id="W5M0MpCehiHzreSzNTczkc9d"?>
<rdf:Description {" ".join(f'xmlns:{name}="{uri}"' for name, uri in SPACES.items())}>
<mwg:Regions rdf:parseType="Resource">
  <mwg:AppliedToDimensions stDim:w="40" stDim:h="20"/>
  <mwg:RegionList><rdf:Bag><rdf:li><rdf:Description mwg:Name="Zoë">
    <mwg:Area stArea:x="0.25" stArea:y="0.25" stArea:unit="normalized">
      <stArea:w>0.2</stArea:w><stArea:h>0.3</stArea:h>
    </mwg:Area>
  </rdf:Description></rdf:li></rdf:Bag></mwg:RegionList>
</mwg:Regions>
<MPRI:Regions><rdf:Bag>
  <rdf:li MPReg:PersonDisplayName="Zoë" MPReg:Rectangle="0.15, 0.1, 0.2, 0.3"/>
</rdf:Bag></MPRI:Regions>
<ext:ImageRegion><rdf:Bag>
  <rdf:li ext:Name="Zoë">
    <ext:RegionBoundary ext:rbUnit="pixel" ext:rbX="6" ext:rbY="2" ext:rbW="8" ext:rbH="6"/>
  </rdf:li>
  <rdf:li ext:Name="Zoë"><ext:RegionBoundary ext:rbUnit="relative"><ext:rbVertices><rdf:Seq>
    <rdf:li ext:rbX="0.15" ext:rbY="0.1"/><rdf:li ext:rbX="0.35" ext:rbY="0.1"/>
    <rdf:li ext:rbX="0.35" ext:rbY="0.4"/>
  </rdf:Seq></ext:rbVertices></ext:RegionBoundary></rdf:li>
</rdf:Bag></ext:ImageRegion>
<exif:SubjectArea><rdf:Seq>
  <rdf:li>10</rdf:li><rdf:li>5</rdf:li><rdf:li>8</rdf:li><rdf:li>6</rdf:li>
</rdf:Seq></exif:SubjectArea>
</rdf:Description><?xpacket end="w"?>""".encode()


def save(name, orientation):
    pixels = np.zeros((20, 40, 3), np.uint8)
    pixels[2:8, 6:14] = 255
    tags = b"Exif\0\0" + exif([(274, 3, "H", orientation)], [(37396, 3, "4H", 10, 5, 8, 6)])
    if name.endswith(".heic"):
        heif = pillow_heif.from_bytes("RGB", (40, 20), pixels.tobytes())
        heif.save(name, exif=tags, xmp=XMP, quality=-1)
    else:
        Image.fromarray(pixels).save(name, exif=tags, xmp=XMP, lossless=True)


def stated_boxes(image):
    """Each as left, top, right and bottom, in pixels."""
    root, size = ElementTree.fromstring(image.info["xmp"]), np.array(image.size)

    def values(element, space, names):
        keys = [f"{{{SPACES[space]}}}{name}" for name in names]
        return [element.get(key) or element.find(key).text for key in keys]

    def about(numbers, unit=1):
        centre, sides = np.reshape(numbers, (2, 2)).astype(float) * unit
        return [*centre - sides / 2, *centre + sides / 2]

    def cornered(numbers, unit=1):
        corner, sides = np.reshape(numbers, (2, 2)).astype(float) * unit
        return [*corner, *corner + sides]

    dimensions = values(root.find(".//mwg:AppliedToDimensions", SPACES), "stDim", "wh")
    assert dimensions == list(map(str, image.size))
    [rectangle] = values(root.find("MPRI:Regions//rdf:li", SPACES), "MPReg", ["Rectangle"])
    box, polygon = root.findall(".//ext:RegionBoundary", SPACES)
    corners = [values(each, "ext", ["rbX", "rbY"]) for each in polygon.findall(".//rdf:li", SPACES)]
    corners = np.array(corners, float) * size
    return [
        about(values(root.find(".//mwg:Area", SPACES), "stArea", "xywh"), size),
        cornered(rectangle.split(","), size),
        cornered(values(box, "ext", ["rbX", "rbY", "rbW", "rbH"])),
        [*corners.min(0), *corners.max(0)],
        about([each.text for each in root.findall("exif:SubjectArea//rdf:li", SPACES)]),
        about(image.getexif().get_ifd(34665)[37396]),
    ]


COPY = "restore --psf none --lambda 0"


@pytest.mark.parametrize(
    ("name", "orientation", "command"),
    [
        *(("a.webp", orientation, COPY) for orientation in range(2, 9)),
        ("a.heic", 6, COPY),
        ("a.webp", 1, f"{COPY} --crop 0,0,12,15"),
        ("a.webp", 6, f"{COPY} --crop 14,4,5,21"),
        ("a.webp", 8, "upscale --factor 2 --iterations 1 --crop 1,20,12,18"),
    ],
)
def test_every_kind_of_region_follows_its_face(shell, name, orientation, command):
    save(name, orientation)
    assert shell(f"{command} {name} -o b.png").code == 0
    with Image.open("b.png") as result:
        face = result.convert("L").point(lambda value: value > 127).getbbox()
        assert np.abs(np.subtract(stated_boxes(result), face)).max(1).tolist() == [
            *[pytest.approx(0, abs=1e-3)] * 4,
            *[pytest.approx(0, abs=0.5)] * 2,  # these are whole numbers about a centre
        ]
        assert "Zoë".encode() in result.info["xmp"]


def test_a_face_that_is_cropped_away_takes_its_name_along(shell):
    save("a.webp", 1)
    shell(f"{COPY} a.webp --crop 20,0,20,20 -o b.png")
    with Image.open("b.png") as result:
        assert b"rdf:li" not in result.info["xmp"]
        assert b"mwg:Regions" in result.info["xmp"]
        assert 37396 not in result.getexif().get_ifd(34665)
