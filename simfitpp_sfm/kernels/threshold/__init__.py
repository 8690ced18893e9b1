"""The inner loops of `threshold`."""
