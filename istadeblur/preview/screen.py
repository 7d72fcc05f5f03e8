"""The part of a picture that the page has in sight, and how it is shown."""

import base64
import io
from dataclasses import dataclass

import numpy as np
from PIL import Image

from istadeblur.arrays import Window, full_scale
from istadeblur.check.movers import Box
from istadeblur.observe.observation import Index, Layer, Observation, locate
from istadeblur.observe.reduction import reduced
from istadeblur.report.display import Display
from istadeblur.report.plane import Plane, middle_index


@dataclass(frozen=True)
class View:
    index: Index  # of one plane
    window: Window  # in the file's order of rows
    step: int = 1  # so many pixels on each side are shown as one

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.window
        return rows.stop - rows.start, columns.stop - columns.start


class Screen:
    def __init__(self, observation: Observation, icc: bytes | None) -> None:
        self.observation = observation
        *planes, self.height, self.width, _ = observation.image.pixels.shape
        self.planes: list[Index] = list(np.ndindex(*planes))
        self._icc, self._planes = icc, dict[Index, Plane]()

    def plane(self, index: Index) -> Plane:
        """The middle one of that channel, whose range all its planes are shown in."""
        observation = self.observation
        if (middle := middle_index(observation, [index])) not in self._planes:
            self._planes[middle] = Plane.of(observation, observation.image, middle, self._icc)
        return self._planes[middle]

    def window(self, box: Box) -> Window:
        """Of a box as it is seen, kept within the picture."""
        left, top, width, height = box
        top = self.height - top - height if self.observation.rows_run_upward else top
        starts = min(max(top, 0), self.height - 1), min(max(left, 0), self.width - 1)
        stops = min(top + height, self.height), min(left + width, self.width)
        return tuple(slice(a, max(b, a + 1)) for a, b in zip(starts, stops, strict=True))

    def box(self, window: Window) -> Box:
        rows, columns = window
        top = self.height - rows.stop if self.observation.rows_run_upward else rows.start
        return columns.start, top, columns.stop - columns.start, rows.stop - rows.start

    def whole(self, index: Index, side: int) -> View:
        window = slice(0, self.height), slice(0, self.width)
        return View(index, window, -(-max(self.height, self.width) // side))

    def cut(self, layer: Layer, view: View) -> Layer:
        """Of a layer that is as large as the picture."""
        return reduced(layer, view.index, view.window, view.step)

    def image(self, part: Layer, view: View, is_volume: bool = False) -> Image.Image:
        """`part` holds just the view. A restored volume is too bright for the input's range."""
        plane, stored, alpha = self.plane(view.index), np.asarray(part.pixels), None
        display = plane.display
        if is_volume:
            display = Display.fitting(stored / part.full, stored / part.full, self._icc)
        if (cover := self.observation.alpha) is not None:
            sparse = tuple(slice(at.start, at.stop, view.step) for at in view.window)
            alpha = np.asarray(cover[locate(view.index, sparse)] / full_scale(cover.dtype))
        return plane.upright(display.in_srgb(display.show(stored, part.full, alpha)))

    def before(self, view: View) -> Image.Image:
        return self.image(self.cut(self.observation.image, view), view)


def data_url(image: Image.Image, is_exact: bool) -> str:
    buffer = io.BytesIO()
    if is_exact:
        image.save(buffer, "png", compress_level=0)  # it does not leave this machine
    else:
        image.save(buffer, "jpeg", quality=92, subsampling=0)
    kind = "png" if is_exact else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
