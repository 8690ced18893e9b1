"""The inner loops of `geometry`."""
