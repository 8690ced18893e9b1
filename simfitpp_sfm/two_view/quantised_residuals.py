"""Quantised residuals: one byte for each match, which says whether it is an inlier, and else how far it misses.

`view_graph/marginal_inliers.py` later decides from them which matches beyond the threshold are stored.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.algebra import Array
from ..kernels.compiling import kernel

# The byte is INLIER within the threshold, FAR beyond REACH, and in between the residual in steps.
INLIER, FAR = 0, 255
STEPS = 32  # to a threshold, so that all residuals within reach fit into a byte
REACH = 6  # thresholds; far enough to measure the density of wrong matches


@kernel
def quantise(residuals: Array, errors: Array, threshold: float, fewest: int) -> None:
    """From squared errors. A true pair just short of the mappers' minimum, `fewest`, gets its next-best matches."""
    inliers, per_px, limit = 0, STEPS / threshold, threshold * threshold
    for i in range(len(errors)):
        steps = max(math.sqrt(errors[i]) * per_px, float(STEPS)) if errors[i] < REACH**2 * limit else float(FAR)
        residuals[i] = INLIER if errors[i] < limit else np.int32(steps)
        inliers += errors[i] < limit
    for _ in range(fewest - inliers):
        best, least = 0, math.inf
        for i in range(len(errors)):
            if residuals[i] != INLIER and errors[i] < least:
                best, least = i, errors[i]
        residuals[best] = INLIER


@kernel
def inliers_of(residuals: Array) -> Array:
    indices, found = np.empty(len(residuals), np.int64), 0
    for i in range(len(residuals)):
        indices[np.uint64(found)] = i
        found += residuals[i] == INLIER
    return indices[:found]


class InlierBounds(NamedTuple):
    """In thresholds: up to where a match is all but surely true, and up to where it is likelier true than false."""

    sure: float
    likely: float
