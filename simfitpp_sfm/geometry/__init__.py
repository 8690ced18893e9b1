"""Rotations, rays, graphs and tracks, which every step shares."""
