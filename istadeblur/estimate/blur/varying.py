"""Whether the blur changes over the frame. One PSF stays, unless a field is clearly better."""

from dataclasses import replace

from istadeblur.arrays import Shape
from istadeblur.estimate.blur.frame import Finding, Frame
from istadeblur.estimate.blur.lens import fit_lens
from istadeblur.imaging.field import Field

CELLS = 7  # along the shorter side
UNFOUND = "The picture is too small or too plain to show a field, so it has one PSF."


def with_field(frame: Frame, finding: Finding, family: str, cells: Shape | None) -> Finding:
    """With `cells`, a field is asked for."""
    field, grid = None, cells or tuple(round(CELLS * n / min(frame.shape)) for n in frame.shape)
    may_be_lens = family in ("auto", "gaussian") and finding.psf.family in ("none", "gaussian")
    if (may_be_lens or cells) and (lens := fit_lens(frame)) and (lens.is_clear or cells):
        words = "a lens that softens outward"
        field = Field.sampling(lens.psf_at, frame.shape, grid, words, lens.fringes)
    if field:
        return Finding(field.psf, field=field)
    return replace(finding, notes=(UNFOUND,) * bool(cells))
