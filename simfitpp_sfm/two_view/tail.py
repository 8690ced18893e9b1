"""A geometry's tail: the matches that miss its threshold, though not by far. The scene decides which of them to store.

It is packed, since every pair keeps one: a uint32 for each match, with its index above a byte for its residual.
"""

import numpy as np

from ..scene import Array

STEPS = 32  # of a residual, to a threshold
REACH = 6  # thresholds


def pack_tail(errors: Array, inliers: Array, threshold_px: float) -> bytes:
    """`errors` are squared pixels."""
    near = np.flatnonzero((errors < (REACH * threshold_px) ** 2) & ~inliers)
    steps = (np.sqrt(errors[near]) * (STEPS / threshold_px)).astype(np.int64)
    return (near << 8 | steps).astype("<u4").tobytes()


def unpack_tail(tail: bytes) -> tuple[Array, Array]:
    """The matches' indices, and their residuals in steps."""
    entries = np.frombuffer(tail, "<u4")
    return entries >> 8, entries & 255


def renumbered(tail: bytes, new_indices: Array) -> bytes:
    indices, steps = unpack_tail(tail)
    return bytes((new_indices[indices] << 8 | steps).astype("<u4").tobytes())
