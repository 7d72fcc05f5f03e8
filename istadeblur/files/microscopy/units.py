"""Units of length, as microscopes spell them."""

import re

MICRONS_PER_UNIT = {
    **dict.fromkeys(("µm", "μm", "um", "micron", "microns", "micrometer", "micrometre"), 1.0),
    **dict.fromkeys(("in", "inch"), 25400.0),
    **{"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6},
}


def microns(unit: str) -> float:
    """How many micrometres one `unit` is; 0 for a unit such as "pixel"."""
    # ImageJ's description is ASCII, and spells other letters as Java does.
    letters = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), unit)
    return MICRONS_PER_UNIT.get(letters, 0)


def ratio(unit: object, to: str) -> float:
    """How many `to` one `unit` is; 1 unless both are lengths."""
    first, second = microns(str(unit)), microns(to)
    return first / second if first and second else 1
