"""From a verified database to a model, with COLMAP."""
