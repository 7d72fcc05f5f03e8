"""One look at a picture: what is not data, its levels, where it is sharp, and its kind."""
