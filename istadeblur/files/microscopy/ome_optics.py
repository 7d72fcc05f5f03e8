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
_WIDEST_WITHOUT_OIL = 1.35  # NA, of objectives for glycerol or silicone
MODES: dict[str, Mode] = {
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
    return Optics(
        aperture=positive(objective.get("LensNA")),
        immersion=_immersion(used, objective),
        channels=tuple(
            ChannelOptics(
                _mode(root, each),
                _emission(root, each),
                _nanometres(each, "ExcitationWavelength"),
                _annotated_pinhole(root, each) or _projected_pinhole(root, each, objective),
            )
            for each in image.findall("{*}Pixels/{*}Channel")
        ),
    )


def _immersion(used: dict[str, str], objective: dict[str, str]) -> float | None:
    """The first that the aperture allows, since some programs state 1 for any objective."""
    aperture, words = positive(objective.get("LensNA")) or 0, objective.get("Model", "").title()
    media = [used.get("Medium", ""), objective.get("Immersion", ""), *words.split()]
    indices = [positive(used.get("RefractiveIndex")), *map(IMMERSION_INDICES.get, media)]
    if aperture > _WIDEST_WITHOUT_OIL:
        indices.append(IMMERSION_INDICES["Oil"])
    return next((index for index in indices if index and index > aperture), None)


def _linked(root: Element, kind: str, references: list[Element]) -> list[Element]:
    """The parts of the instrument that they name."""
    keys = {each.get("ID") for each in references}
    return [each for each in root.findall(f"{{*}}Instrument/{{*}}{kind}") if each.get("ID") in keys]


def _emission(root: Element, channel: Element) -> float | None:
    """Or else the middle of the band that its filter passes."""
    filters = _linked(root, "Filter", channel.findall("{*}LightPath/{*}EmissionFilterRef"))
    bands = [band for each in filters for band in each.findall("{*}TransmittanceRange")]
    sides = [(_nanometres(band, "CutIn"), _nanometres(band, "CutOut")) for band in bands]
    middles = ((low + high) / 2 for low, high in sides if low and high)
    return _nanometres(channel, "EmissionWavelength") or next(middles, None)


def _mode(root: Element, channel: Element) -> Mode | None:
    contrast = channel.get("ContrastMethod", "Other")
    is_lit_through = contrast == "Other" and channel.get("IlluminationType") == "Transmitted"
    is_named = TRANSMITTED_NAME.fullmatch(channel.get("Name", "").strip())
    if contrast not in ("Fluorescence", "Other") or is_lit_through or is_named:
        return "transmitted"
    if mode := channel.get("AcquisitionMode"):
        return MODES.get(mode, "other")
    # Converters often drop the mode, and keep the pinhole or the detector.
    types = {
        each.get("Type")
        for each in _linked(root, "Detector", channel.findall("{*}DetectorSettings"))
    }
    is_scanned = positive(channel.get("PinholeSize")) or types & {"PMT", "APD"}
    return "confocal" if is_scanned else None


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
    emission = _emission(root, channel)
    magnification = positive(objective.get("NominalMagnification"))
    if not (head and size and aperture and emission and magnification):
        return None
    return round(size / (magnification * head) / (1.22 * emission / aperture), 2)
