"""Finding the blur of one plane, from the picture alone."""
