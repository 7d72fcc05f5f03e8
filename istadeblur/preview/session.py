"""What the page can ask. Each answer is a dictionary, and `budget` hears how the work is going."""

import threading
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from PIL import Image
from scipy import ndimage

from istadeblur import specs
from istadeblur.budget import Budget, OnProgress
from istadeblur.check.grading import grade
from istadeblur.check.movers import Box
from istadeblur.errors import printable
from istadeblur.imaging.blur import Blur
from istadeblur.preview import candidates
from istadeblur.preview.photo import Photo, Rendered
from istadeblur.preview.screen import View, data_url
from istadeblur.preview.trail import trail_at
from istadeblur.preview.tuning import Candidate, Flags, Sliders, stated, with_blur
from istadeblur.psf import Psf
from istadeblur.report.plane import around
from istadeblur.report.words import cause, headline, numbers_of
from istadeblur.settings.request import Request

Json = dict[str, Any]
_OVERVIEW, _THUMBNAIL, _CROP = 1200, 160, (112, 150)  # pixels on the screen
_MOST_SHOWN = 4096  # pixels a side
_ORDINARY = 1500  # pixels a side; a larger picture's crops are reduced
_RANGES = {"size": (0.5, 512), "angle": (-180, 180), "smoothing": (-10, 10), "amount": (0, 1)}


class Saver(Protocol):
    """`restore`, for the picture of that number."""

    def command(self, number: int, flags: Flags) -> Json: ...

    def save(self, number: int, flags: Flags, tell: OnProgress) -> Json: ...


@dataclass
class _Search:
    """For the whole picture or for one region."""

    automatic: int
    waiting: list[Flags]  # other blurs, which are planned when the page has time for them


@dataclass
class _Notes:
    """What is kept of a picture while another is open. The page names a candidate by its number."""

    candidates: list[Candidate] = field(default_factory=list)
    searches: dict[Box | None, _Search] = field(default_factory=dict)


class Session:
    """The page sends numbers only, so it can name no file and no flag."""

    def __init__(self, sources: list[str], flags: Flags, saver: Saver, folder: Path) -> None:
        self.sources, self._flags, self._saver, self._folder = sources, flags, saver, folder
        self.request = Request.of(dict(flags))
        self._notes = [_Notes() for _ in sources]
        self._open: tuple[int, Photo] | None = None
        self._shown: tuple[Json, float | None, Rendered] | None = None
        self._opening, self._noting, self._saving = (threading.Lock() for _ in range(3))
        self.questions: dict[str, Callable[[Json, Budget], Json]] = {
            each.__name__: each
            for each in (
                self.thumbnail,
                self.open,
                self.before,
                self.search,
                self.rival,
                self.trail,
                self.crop,
                self.draft,
                self.result,
                self.save,
            )
        }

    def thumbnail(self, query: Json, budget: Budget) -> Json:
        photo = Photo(Path(self.sources[self._number(query)]), self.request, budget)
        screen = photo.screen
        view = screen.whole(screen.planes[len(screen.planes) // 2], _THUMBNAIL)
        verdict = grade(screen.observation, self.request).verdict
        return {"image": data_url(screen.before(view), False), "verdict": verdict}

    def open(self, query: Json, budget: Budget) -> Json:
        screen = self._photo(query).screen
        observation, planes = screen.observation, screen.planes
        middle = screen.plane(planes[0]).index
        return {
            "shows": [*observation.corner[::-1], screen.width, screen.height],
            "upward": observation.rows_run_upward,
            "axes": list(
                zip(observation.axes, observation.image.pixels.shape, middle, strict=False)
            ),
            "image": data_url(screen.before(screen.whole(middle, _OVERVIEW)), False),
        }

    def before(self, query: Json, budget: Budget) -> Json:
        screen, view = self._photo(query).screen, self._view(query)
        return {"image": data_url(screen.before(view), True), "box": screen.box(view.window)}

    def search(self, query: Json, budget: Budget) -> Json:
        """The automatic result's plan."""
        notes, region = self._notes[self._number(query)], _region(query)
        flags = self._flags | ({"region": [",".join(map(str, region))]} if region else {})
        weighed: list[tuple[Psf, float]] = []
        budget = replace(budget, offer=lambda psf, share: weighed.append((psf, share)))
        found = self._photo(query).candidate(flags, budget, is_automatic=True)
        if region not in notes.searches:
            rivals = candidates.rivals(found, weighed, self._folder)
            notes.searches[region] = _Search(self._noted(query, found), rivals)
        return self._described(query, notes.searches[region].automatic, "Automatic")

    def rival(self, query: Json, budget: Budget) -> Json:
        """The one of that rank; nothing, past the last."""
        photo, notes = self._photo(query), self._notes[self._number(query)]
        waiting = notes.searches[_region(query)].waiting
        if not waiting[(rank := specs.whole(0)(query["rank"])) :]:
            return {"last": True}
        found = photo.candidate(flags := waiting[rank], budget)
        if found.plans[0].changes_nothing:
            if flags.get("psf") not in candidates.SMALL:
                return {}
            found = photo.candidate(flags | {"psf": candidates.SMALL[flags["psf"]]}, budget)
        return self._described(query, self._noted(query, found))

    def trail(self, query: Json, budget: Budget) -> Json:
        photo, view = self._photo(query), self._view(query)
        rows, columns = view.window
        middle = (rows.start + rows.stop) // 2, (columns.start + columns.stop) // 2
        psf = trail_at(photo.screen.observation, view.index, middle, max(view.shape) // 2 + 1)
        flags = with_blur(self._candidate(query).flags, psf=stated(Blur(psf), self._folder))
        found = photo.candidate(candidates.in_full(flags), budget)
        return self._described(query, self._noted(query, found), "Light's trail")

    def crop(self, query: Json, budget: Budget) -> Json:
        """A candidate's result where there is most to see."""
        photo, start = self._photo(query), self._candidate(query)
        screen, index = photo.screen, self._view(query).index
        step = -(-max(screen.height, screen.width) // _ORDINARY)
        size = tuple(side * step for side in _CROP)
        [window] = screen.plane(index).liveliest(size)
        if start.region:
            sides = zip(start.region, size, (screen.height, screen.width), strict=True)
            window = tuple(around((at.start + at.stop) // 2, side, n) for at, side, n in sides)
        flags = start.tuned(start.sliders, self._folder)
        return {
            "image": data_url(photo.result(flags, View(index, window, step), budget).image, True)
        }

    def draft(self, query: Json, budget: Budget) -> Json:
        photo, start, sliders = self._photo(query), self._candidate(query), _sliders(query)
        flags, plan = start.tuned(sliders, self._folder), start.plan(sliders)
        answer = self._saver.command(self._number(query), flags) | {
            "psf": _drawn(photo, plan.blur.psf)
        }
        answer["headline"] = headline(plan)
        if photo.is_solved(flags):
            return answer
        view = self._view(query)
        return answer | _patch(photo, self._faded(query) or photo.draft(start, plan, view, budget))

    def _faded(self, query: Json) -> Rendered | None:
        """If only the amount has moved, the last result holds all that a draft needs."""
        last, amount = self._shown, _sliders(query).amount
        if not (last and last[1] and amount is not None and last[0] == _but_amount(query)):
            return None
        image, view, _ = last[2]
        return Rendered(
            Image.blend(self._photo(query).screen.before(view), image, amount / last[1]), view
        )

    def result(self, query: Json, budget: Budget) -> Json:
        photo, flags = self._photo(query), self._tuned(query)
        photo.planned(flags, replace(budget, tell=lambda stage, share: budget.tell(stage, 0)))
        rendered = photo.result(flags, self._view(query), budget)
        self._shown = _but_amount(query), _sliders(query).amount, rendered
        return _patch(photo, rendered)

    def save(self, query: Json, budget: Budget) -> Json:
        with self._saving:
            return self._saver.save(self._number(query), self._tuned(query), budget.tell)

    def _number(self, query: Json) -> int:
        return int(specs.whole(0, len(self.sources) - 1)(query["photo"]))

    def _photo(self, query: Json) -> Photo:
        """Only one is in memory."""
        number = self._number(query)
        with self._opening:
            if not self._open or self._open[0] != number:
                self._open, budget = None, Budget.of(self.request.resources)
                self._open = number, Photo(Path(self.sources[number]), self.request, budget)
            return self._open[1]

    def _view(self, query: Json) -> View:
        screen = self._photo(query).screen
        shape = screen.observation.image.pixels.shape[:-3]
        index = tuple(
            specs.whole(0, n - 1)(at) for at, n in zip(query["plane"], shape, strict=True)
        )
        view = View(index, screen.window(_box(query["box"])))
        least = -(-max(view.shape) // _MOST_SHOWN)
        return replace(view, step=max(specs.whole(1, 2**20)(query["step"]), least))

    def _candidate(self, query: Json) -> Candidate:
        known = self._notes[self._number(query)].candidates
        return known[int(specs.whole(0, len(known) - 1)(query["candidate"]))]

    def _tuned(self, query: Json) -> Flags:
        return self._candidate(query).tuned(_sliders(query), self._folder)

    def _noted(self, query: Json, candidate: Candidate) -> int:
        with self._noting:
            known = self._notes[self._number(query)].candidates
            known.append(candidate)
            return len(known) - 1

    def _described(self, query: Json, number: int, name: str = "") -> Json:
        candidate = self._candidate(query | {"candidate": number})
        psf = candidate.plans[0].blur.psf
        words, _, size = cause(psf).partition(" of ")
        return {
            "candidate": number,
            "name": name or words.capitalize(),
            "size": "unchanged" if candidate.plans[0].changes_nothing else size,
            "sliders": asdict(candidate.sliders),
            "turns": not numbers_of(psf),
            "psf": _drawn(self._photo(query), psf),
        }


def _box(value: Any) -> Box:
    left, top, width, height = specs.rectangle(value)
    return left, top, width, height


def _region(query: Json) -> Box | None:
    return _box(query["region"]) if query.get("region") else None


def _sliders(query: Json) -> Sliders:
    values = {name: query["sliders"][name] for name in _RANGES}
    return Sliders(
        **{n: v if v is None else specs.number(*_RANGES[n])(v) for n, v in values.items()}
    )


def _but_amount(query: Json) -> Json:
    return query | {"sliders": query["sliders"] | {"amount": None}}


def _patch(photo: Photo, rendered: Rendered | None) -> Json:
    if not rendered:
        return {}
    image, view, warnings = rendered
    return {
        "image": data_url(image, is_exact=warnings is not None),
        "box": photo.screen.box(view.window),
        "warnings": warnings and [printable(each) for each in dict.fromkeys(warnings)],
    }


def _drawn(photo: Photo, psf: Psf) -> str | None:
    if psf.is_identity:
        return None
    weights = psf.weights.reshape(-1, *psf.weights.shape[-2:]).max(0)
    weights = ndimage.maximum_filter(np.pad(weights, 2), max(weights.shape) // 20 + 1)  # to be seen
    levels = np.uint8(255 * np.sqrt(weights.clip(0) / weights.max()))
    plane = photo.screen.plane(photo.screen.planes[0])
    return data_url(plane.upright(Image.fromarray(levels)), is_exact=True)
