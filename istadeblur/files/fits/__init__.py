"""FITS, the format of telescopes."""
