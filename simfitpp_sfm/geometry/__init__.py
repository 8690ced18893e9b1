"""Two-view geometry on arrays and cameras. Nothing here sees a path."""
