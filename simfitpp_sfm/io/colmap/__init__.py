"""COLMAP's database and models."""
