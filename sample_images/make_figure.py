"""Draw the README's before and after from the results of `make demo`: make figure"""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

ROOT = Path(__file__).parent.parent
CORNERS = {"night": (40, 112), "phone": (0, 0)}
WIDTH, HEIGHT, GAP = 450, 300, 3


def panel(path: Path, left: int, top: int) -> np.ndarray:
    part = ImageOps.exif_transpose(Image.open(path)).crop((left, top, left + WIDTH, top + HEIGHT))
    return np.asarray(ImageOps.expand(part, GAP, "white"))


if __name__ == "__main__":
    rows = [
        np.hstack(
            [
                panel(ROOT / f"sample_images/{name}.jpg", *corner),
                panel(ROOT / f"demo/{name}_restored.jpg", *corner),
            ]
        )
        for name, corner in CORNERS.items()
    ]
    Image.fromarray(np.vstack(rows)).save(ROOT / "docs/figures/before-after.jpg", quality=92)
