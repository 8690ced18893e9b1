"""The inner loops of `geometry`, and the epipolar geometry, homographies and poses that other kernels share."""
