"""One module for each file format. Nothing here knows statistics."""
