"""Keep every star at its sky position, and every stated pixel size true, after a resampling."""

import re
from typing import Any

# A header may hold up to 27 systems of coordinates, told apart by a last letter.
SYSTEM = re.compile(r"(?:(?:CTYPE|CRVAL|CRPIX|CDELT)[12]|(?:CD|PC)[12]_[12])([A-Z]?)")
# Cards that are multiplied by a power of the factor.
POWERS = {
    r"(CDELT|CD\d_)[12][A-Z]?|CD00\d00[12]": -1,
    # CDELT scales a row of PC, so only the terms that tie a further axis to ours are left.
    r"PC[3-9]_[12][A-Z]?": -1,
    r"PC[12]_[3-9][A-Z]?": 1,
    r"[XY]PIX(EL)?SZ|PIXSIZE[12]?|PIXSCALE?[12]?|SECPIX[12]?|SCALE": -1,
    r"PIXAR_(SR|A2)": -2,
    r"LTM[12]_[12]|[AB]_DMAX": 1,
}
# Cards that cannot follow, by what a warning calls them.
UNMOVABLE = {
    "sky coordinates' distortion": r"((C[PQ](DIS|ERR)|D[PQ])\d[A-Z]?|D2IM\w+)(\..*)?|AXISCORR",
    "detector sections": r"(DATA|TRIM|BIAS)SEC",
}


def unmovable(cards: Any) -> dict[str, str]:
    """The cards that `move` removes, each with what it belongs to."""
    pairs = ((name, what) for name in cards for what in UNMOVABLE)
    return {name: what for name, what in pairs if re.fullmatch(UNMOVABLE[what], name)}


def move(cards: Any, origin: tuple[float, float], factor: float) -> None:
    for name in unmovable(cards):
        cards.remove(name, ignore_missing=True, remove_all=True)
    _state_defaults(cards)
    for name, value in list(cards.items()):
        if isinstance(value, bool) or not isinstance(value, int | float):
            continue
        if axis := re.fullmatch(r"(?:CRPIX|LTV)([12])[A-Z]?", name):
            # Pixel 1 is centred on 1, so the picture's edge lies at 0.5.
            cards[name] = (value - 0.5 - origin[-int(axis[1])]) * factor + 0.5
        elif axis := re.fullmatch(r"CNPIX([12])", name):  # our corner on a Sky Survey plate
            corner = float((value + origin[-int(axis[1])]) * factor)
            cards[name] = int(corner) if corner.is_integer() else corner
        elif factor != 1 and (power := _power(name)):
            cards[name] = value * factor**power


def _power(name: str) -> int:
    if sip := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", name):  # a term of the distortion polynomial
        return 1 - int(sip[1]) - int(sip[2])
    return next((power for names, power in POWERS.items() if re.fullmatch(names, name)), 0)


def _state_defaults(cards: Any) -> None:
    """A card that is left out still has a value, which has to move as well."""
    for letter in sorted({found[1] for found in map(SYSTEM.fullmatch, cards) if found}):
        has_cd, has_pc = (
            any(re.fullmatch(rf"{matrix}\d_\d{letter}", name) for name in cards)
            for matrix in ("CD", "PC")
        )
        for axis in "12":
            cards.setdefault(f"CRPIX{axis}{letter}", 0.0)
            if has_pc or not has_cd:
                cards.setdefault(f"CDELT{axis}{letter}", 1.0)
    if any(name.startswith(("LTV", "LTM")) for name in cards):  # IRAF's detector coordinates
        for name, default in {"LTV1": 0.0, "LTV2": 0.0, "LTM1_1": 1.0, "LTM2_2": 1.0}.items():
            cards.setdefault(name, default)
