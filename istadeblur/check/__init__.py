"""`istadeblur check`: a verdict on each photo, with no search for its blur."""
