"""The objective and each channel's light, as OME-XML states them."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from istadeblur.files.microscopy import processing
from istadeblur.files.microscopy.ome_new import AIRY_UNITS, positive
from istadeblur.files.microscopy.units import microns
from istadeblur.files.picture import ChannelOptics, Mode, Optics

IMMERSION_INDICES = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47}
IMMERSION_INDICES |= {"Oil": 1.515}
MODES: dict[str | None, Mode | None] = {
    None: None,
    "WideField": "widefield",
    "LaserScanningConfocalMicroscopy": "confocal",
    "SpinningDiskConfocal": "confocal",
    "SweptFieldConfocal": "confocal",
    "BrightField": "transmitted",
}
# What the makers call such a channel. Some describe it as fluorescence all the same.
TRANSMITTED_NAME = re.compile(
    r"(tl.?)?(bright(.?field)?|bf|dic|phase(.?contrast)?|trans(mission|mitted)?(.?light)?|td|tl"
    r"|t.?pmt|pmt.?trans|esid)([ _-]*t?\d+)?",
    re.IGNORECASE,
)
# A pinhole lies behind the objective and a scan head's own lenses, which magnify by so much.
SCAN_HEADS = {"nikon": 1.0, "nd2": 1.0, "leica": 3.0}


def read_optics(xml: str) -> Optics:
    """Of the first image in well-formed XML."""
    root = ElementTree.fromstring(xml)
    return _optics(root, root.findall("{*}Image")[0])


def settings_of(root: Element, image: Element) -> object:
    """What images must share for one PSF and one lambda to serve them."""
    [pixels] = image.findall("{*}Pixels")
    voxel = sorted(each for each in pixels.items() if each[0].startswith("PhysicalSize"))
    dyes = [each.get("Name") for each in pixels.findall("{*}Channel")]
    return _optics(root, image), voxel, dyes, processing.of_image(image)


def _optics(root: Element, image: Element) -> Optics:
    settings = image.find("{*}ObjectiveSettings")
    used = {} if settings is None else settings.attrib
    objectives = [each.attrib for each in root.findall("{*}Instrument/{*}Objective")]
    named = [each for each in objectives if each.get("ID") == used.get("ID")] or objectives
    objective = named[0] if len(named) == 1 else {}
    medium = IMMERSION_INDICES.get(used.get("Medium", ""))
    designed = IMMERSION_INDICES.get(objective.get("Immersion", ""))
    return Optics(
        aperture=positive(objective.get("LensNA")),
        immersion=positive(used.get("RefractiveIndex")) or medium or designed,
        channels=tuple(
            ChannelOptics(
                _mode(each),
                _nanometres(each, "EmissionWavelength"),
                _nanometres(each, "ExcitationWavelength"),
                _annotated_pinhole(root, each) or _projected_pinhole(root, each, objective),
            )
            for each in image.findall("{*}Pixels/{*}Channel")
        ),
    )


def _mode(channel: Element) -> Mode | None:
    contrast = channel.get("ContrastMethod", "Other")
    is_lit_through = contrast == "Other" and channel.get("IlluminationType") == "Transmitted"
    is_named = TRANSMITTED_NAME.fullmatch(channel.get("Name", "").strip())
    if contrast not in ("Fluorescence", "Other") or is_lit_through or is_named:
        return "transmitted"
    return MODES.get(channel.get("AcquisitionMode"), "other")


def _nanometres(channel: Element, name: str, unit: str = "nm") -> float | None:
    stated = positive(channel.get(name)) or 0
    return round(stated * microns(channel.get(f"{name}Unit", unit)) * 1000, 6) or None


def _annotated_pinhole(root: Element, channel: Element) -> float | None:
    linked = {each.get("ID") for each in channel.findall("{*}AnnotationRef")}
    for note in root.findall("{*}StructuredAnnotations/{*}MapAnnotation") if linked else ():
        if note.get("ID") in linked and (text := note.findtext(f".//{{*}}M[@K='{AIRY_UNITS}']")):
            return positive(text)
    return None


def _projected_pinhole(root: Element, channel: Element, objective: dict[str, str]) -> float | None:
    """OME states the true diameter, which says little unless all the lenses before it are known."""
    makers = [each.get("Manufacturer", "") for each in root.findall("{*}Instrument/{*}Microscope")]
    maker = " ".join([root.get("Creator", ""), *makers]).lower()
    head = next((times for name, times in SCAN_HEADS.items() if name in maker), None)
    if channel.get("AcquisitionMode") == "SpinningDiskConfocal":
        head = 1.0  # the disk lies in the objective's own image
    size, aperture = _nanometres(channel, "PinholeSize", "µm"), positive(objective.get("LensNA"))
    emission = _nanometres(channel, "EmissionWavelength")
    magnification = positive(objective.get("NominalMagnification"))
    if not (head and size and aperture and emission and magnification):
        return None
    return round(size / (magnification * head) / (1.22 * emission / aperture), 2)
