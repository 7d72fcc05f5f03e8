"""The largest inputs that are read. Each is checked before anything is decoded."""

import os
import sys

MAX_PIXELS = 10**11  # in all planes together
MAX_PSF_PIXELS = 512**3
MAX_TEXT_BYTES = 256 * 2**20


def installed_memory() -> int:
    """Bytes of RAM, the limit for whatever has to be loaded whole."""
    if not hasattr(os, "sysconf"):
        return sys.maxsize
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
