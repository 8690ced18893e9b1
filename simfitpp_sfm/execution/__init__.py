"""Batches of pairs on threads or Dask, with progress and a checkpoint."""
