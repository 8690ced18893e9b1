"""The matches of many pairs in one array (M, 2), of which pair p has the rows starts[p] to starts[p + 1].

`offsets` (P, 2) says where the keypoints of each pair's images begin among those of all images. A keypoint's place
among those is its node.
"""

import numpy as np

from ..algebra import Array
from ..compiling import inline, long_kernel


@long_kernel
def gather_pixels(matches: Array, starts: Array, offsets: Array, keypoints: Array) -> Array:
    pixels = np.empty((len(matches), 4), np.float32)
    for p in range(len(offsets)):
        for i in range(starts[p], starts[p + 1]):
            first, second = offsets[p, 0] + matches[i, 0], offsets[p, 1] + matches[i, 1]
            pixels[i, 0], pixels[i, 1] = keypoints[first, 0], keypoints[first, 1]
            pixels[i, 2], pixels[i, 3] = keypoints[second, 0], keypoints[second, 1]
    return pixels


@long_kernel
def keep_inliers(matches: Array, starts: Array, residuals: Array, residuals_at: Array, flipped: Array) -> None:
    """Move the inliers to the front, with their columns swapped where `flipped`, and update `starts` to match."""
    kept = start = 0
    for p in range(len(residuals_at)):
        stop, first = starts[p + 1], int(flipped[p])
        for i in range(start, stop):
            matches[kept, 0], matches[kept, 1] = matches[i, first], matches[i, 1 - first]
            kept += residuals[residuals_at[p] + i - start] == 0
        starts[p + 1], start = kept, stop


@long_kernel
def put_in_order(matches: Array, starts: Array, flipped: Array, limits: Array, sound: Array) -> None:
    """Swap the columns where `flipped`, and sort each pair's matches.

    A pair is not `sound`, and its rows are of no use, if an index reaches its `limits` or one of image 1 repeats.
    """
    largest = 0
    for p in range(len(flipped)):
        largest = max(largest, limits[p, 0])
    partners = np.empty(largest, np.int64)
    for p in range(len(flipped)):
        first, before, ordered, inside = int(flipped[p]), -1, True, True
        for i in range(starts[p], starts[p + 1]):
            own, other = int(matches[i, first]), int(matches[i, 1 - first])
            matches[i, 0], matches[i, 1] = own, other
            ordered = ordered & (own > before)
            inside = inside & (own < limits[p, 0]) & (other < limits[p, 1])
            before = own
        sound[p] = inside and (ordered or _sort(matches[starts[p] : starts[p + 1]], partners[: limits[p, 0]]))


@inline
def _sort(matches: Array, partners: Array) -> bool:
    for own in range(len(partners)):
        partners[own] = -1
    for i in range(len(matches)):
        partners[matches[i, 0]] = matches[i, 1]
    found = 0
    for own in range(len(partners)):
        if partners[own] >= 0:
            matches[found, 0], matches[found, 1] = own, partners[own]
            found += 1
    return found == len(matches)


@long_kernel
def contained(some: Array, some_starts: Array, matches: Array, starts: Array, sound: Array) -> None:
    """A pair stays `sound` only if all of its rows in `some` are among its matches. Both are in order."""
    for p in range(len(sound)):
        found = some_starts[p]
        for i in range(starts[p], starts[p + 1]):
            if found < some_starts[p + 1]:
                found += (matches[i, 0] == some[found, 0]) & (matches[i, 1] == some[found, 1])
        sound[p] &= found == some_starts[p + 1]


@long_kernel
def count_residuals(residuals: Array, residuals_at: Array, num_matches: Array, counts: Array) -> None:
    for p in range(len(residuals_at)):
        for at in range(residuals_at[p], residuals_at[p] + num_matches[p]):
            counts[residuals[at]] += 1
