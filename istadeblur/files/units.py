"""Units of length, as microscopes spell them."""

MICRONS_PER_UNIT = {
    **dict.fromkeys(("µm", "μm", "um", "micron", "microns", r"\u00B5m"), 1.0),
    **dict.fromkeys(("in", "inch"), 25400.0),
    **{"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6},
}


def microns(unit: str) -> float:
    """How many micrometres one `unit` is; 0 for a unit such as "pixel"."""
    return MICRONS_PER_UNIT.get(unit, 0)
