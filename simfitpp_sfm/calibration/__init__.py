"""Self-calibration of the intrinsics that images share, and every other estimate of intrinsics."""
