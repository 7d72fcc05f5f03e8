"""Deblur images with no flags."""

__version__ = "0.1.0"
