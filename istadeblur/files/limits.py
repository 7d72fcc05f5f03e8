"""The largest inputs that are read. Each is checked before anything is decoded."""

import os
import sys

MAX_PIXELS = 10**11  # in all planes together
MAX_PSF_PIXELS = 512**3
MAX_TEXT_BYTES = 256 * 2**20
# Pillow stops at 179 megapixels. That guard is the whole process's, so only the command lifts it.
lifts_pillows_guard = False


def installed_memory(unknown: int = sys.maxsize) -> int:
    """Bytes of RAM, the limit for whatever is loaded whole; `unknown` if the system won't say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        return unknown
