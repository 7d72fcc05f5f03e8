"""Paths in, arrays out, and back. Each codec is imported only when a file needs it."""
