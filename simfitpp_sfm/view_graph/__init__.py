"""Steps over the whole scene, on arrays and cameras. Nothing here sees a path."""
