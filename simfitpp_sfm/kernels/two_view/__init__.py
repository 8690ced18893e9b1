"""The inner loops of `two_view`."""
