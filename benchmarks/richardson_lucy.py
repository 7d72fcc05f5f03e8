"""The peer, as its users would script it: richardson_lucy.py IN.tif OUT.tif SIGMA"""

import sys

import numpy as np
import tifffile
from skimage.restoration import richardson_lucy

source, target, sigma = sys.argv[1], sys.argv[2], float(sys.argv[3])
reach = int(np.ceil(4 * sigma))
line = np.exp(-0.5 * (np.arange(-reach, reach + 1, dtype=np.float32) / sigma) ** 2)
psf = np.outer(line, line) / line.sum() ** 2
planes = np.moveaxis(tifffile.imread(source), -1, 0)
restored = [richardson_lucy(plane / np.float32(255), psf, num_iter=30) for plane in planes]
tifffile.imwrite(target, np.rint(255 * np.dstack(restored).clip(0, 1)).astype(np.uint8))
