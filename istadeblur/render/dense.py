"""The dense stage: a network undoes the blur place by place."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, enlarged
from istadeblur.networks import dense
from istadeblur.observe.blur_map import BOKEH
from istadeblur.render.plan import Stage
from istadeblur.render.stages import Work

_SHARP = (1.0, 1.6)  # radii: under the first a place stays as it is; from the second, all is kept
_OF_SUBJECT = np.array([0.72, 0.9])  # the same, as shares of a subject's radius
_OF_BOKEH = BOKEH * np.array([0.65, 0.85])  # and the reverse, for what is far softer


@dataclass(frozen=True)
class DensePass(Stage):
    subject: float = 0.0  # the radius of its blur, if only that is to be restored
    needs_solver = False
    halo, bytes_per_pixel = dense.MARGIN + dense.BLOCK, 600

    @contextmanager
    def around(self, work: Work) -> Iterator[None]:
        yield
        # Blocks lie where they would in the whole picture, so that tiles agree.
        top, left = (-span.read.start % dense.BLOCK for span in work.tile.spans)
        units, x = work.plan.units, work.x[:, top:, left:]
        values = units.to_values(x, 1.0)
        if len(values) == 3:
            values += change_of(values, self.subject)
        else:
            for plane in values:
                plane += change_of(np.stack([plane] * 3), self.subject).mean(0)
        x[:] = units.to_working(np.moveaxis(values, 0, -1) * units.full).clip(*work.plan.bounds)


def change_of(colours: Array, subject: float) -> Array:
    change, [size, _, _] = dense.run(colours)
    # A blurred thing spills over its outline.
    sharp = np.maximum(_SHARP, _OF_SUBJECT * subject)
    kept = np.interp(ndimage.maximum_filter(size, 3), np.log1p(sharp), (0, 1))
    if subject:
        kept *= np.interp(size, np.log1p(_OF_BOKEH * subject), (1, 0))
    weight = enlarged(kept, dense.CELL)
    return np.asarray(change * weight[: change.shape[1], : change.shape[2]])
