"""How a scene becomes a picture: blur, noise and tone."""
