"""The inner loops of `disambiguation`."""
