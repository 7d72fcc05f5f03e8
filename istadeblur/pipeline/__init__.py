"""From pixels to pixels. Nothing here prints or opens a file."""
