"""The inner loops of `coarse_sfm`."""
