"""The objective and the channels' light, as OME-XML states them."""

import math
from typing import Literal
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from istadeblur.files.microscopy.units import microns
from istadeblur.files.picture import Optics

IMMERSION_INDICES = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47}
IMMERSION_INDICES |= {"Oil": 1.515}
KINDS: dict[str, Literal["widefield", "confocal"]] = {
    "WideField": "widefield",
    "LaserScanningConfocalMicroscopy": "confocal",
    "SpinningDiskConfocal": "confocal",
}


def read_optics(xml: str) -> Optics:
    """Of the first image in well-formed XML."""
    root = ElementTree.fromstring(xml)
    image = root.findall("{*}Image")[0]
    settings = image.find("{*}ObjectiveSettings")
    used = {} if settings is None else settings.attrib
    objectives = [each.attrib for each in root.findall("{*}Instrument/{*}Objective")]
    named = [each for each in objectives if each.get("ID") == used.get("ID")] or objectives
    objective = named[0] if len(named) == 1 else {}
    medium = IMMERSION_INDICES.get(used.get("Medium", ""))
    designed = IMMERSION_INDICES.get(objective.get("Immersion", ""))
    channels = image.findall("{*}Pixels/{*}Channel")
    modes = [mode for channel in channels if (mode := channel.get("AcquisitionMode"))]
    return Optics(
        kind=next((KINDS[mode] for mode in modes if mode in KINDS), "other" if modes else None),
        aperture=_positive(objective.get("LensNA")),
        immersion=_positive(used.get("RefractiveIndex")) or medium or designed,
        wavelengths=tuple(map(_emission, channels)),
    )


def _emission(channel: Element) -> float | None:
    stated = _positive(channel.get("EmissionWavelength")) or 0
    return round(stated * microns(channel.get("EmissionWavelengthUnit", "nm")) * 1000, 6) or None


def _positive(text: str | None) -> float | None:
    try:
        number = float(text or "")
    except ValueError:
        return None
    return number if 0 < number < math.inf else None
