"""The noise level and its threshold: Edstedt, "Less Biased Noise Scale Estimation for Threshold-Robust RANSAC"."""
