"""`istadeblur preview`: a page on this machine, to tune a restoration by eye."""
