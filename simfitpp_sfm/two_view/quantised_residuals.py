"""A geometry's quantised residuals: which matches are its inliers, and how far the others miss. The scene decides which to store."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.algebra import Array
from ..kernels.compiling import kernel

# Each match of an accepted pair has a grade, in a byte: INLIER, its residual in steps if that lies in the tail, or FAR.
INLIER, FAR = 0, 255
STEPS = 32  # to a threshold
REACH = 6  # thresholds; where the tail ends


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
