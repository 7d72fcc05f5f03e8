"""Find what the user did not say: the blur, the noise and lambda."""
