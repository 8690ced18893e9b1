"""The inner loops of `view_graph`."""
