"""The formats of microscopes, and OME, in which they are all described."""
