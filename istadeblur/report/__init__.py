"""What a person looks at: the figures and the before-and-after page."""
