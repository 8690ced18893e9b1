"""Learn the lens that images share, from many of their pairs at once."""
