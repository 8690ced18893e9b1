"""The inner loops of `solution`."""
