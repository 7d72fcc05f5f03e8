"""The learned finish: a few unrolled stages after the solver. See docs/finish.md."""
