"""The suffixes that mark a file in a folder as a picture. Standard library only."""

FORMAT_OF_SUFFIX = {
    **dict.fromkeys((".png", ".apng"), "PNG"),
    **dict.fromkeys((".jpg", ".jpeg", ".jpe", ".jfif"), "JPEG"),
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8"), "TIFF"),
    **dict.fromkeys((".pgm", ".ppm", ".pnm"), "PNM"),
    **dict.fromkeys((".fits", ".fit", ".fts"), "FITS"),
    ".webp": "WebP",
    ".avif": "AVIF",
    ".bmp": "BMP",
    ".npy": "NPY",
}
READ_ONLY_SUFFIXES = (".gif", ".heic", ".heif", ".hif", ".mpo", ".pbm", ".pam", ".pfm", ".fz")
PICTURE_SUFFIXES = frozenset((*FORMAT_OF_SUFFIX, *READ_ONLY_SUFFIXES))  # lower case
