"""Keypoints across images: how often each is matched, and the tracks that matches chain them into.

`inliers` is (M, 2) keypoint indices. `parents` is a union-find forest over all of a scene's keypoints, which takes
four bytes for each; SciPy's `connected_components` would hold every match at once, several times over.
"""

import numpy as np

from .base import Array, inline, kernel


@kernel
def count_uses(inliers: Array, uses1: Array, uses2: Array) -> None:
    """The counts are bytes, and stop at 255."""
    for i in range(len(inliers)):
        uses1[inliers[i, 0]] += uses1[inliers[i, 0]] < 255
        uses2[inliers[i, 1]] += uses2[inliers[i, 1]] < 255


@kernel
def distinctiveness(inliers: Array, uses1: Array, uses2: Array) -> float:
    """The expected number of inliers whose two keypoints, each picking one of its uses, both pick this pair."""
    total = 0.0
    for i in range(len(inliers)):
        total += 1 / (max(float(uses1[inliers[i, 0]]), 1.0) * max(float(uses2[inliers[i, 1]]), 1.0))
    return total


@inline
def _root(parents: Array, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def join(parents: Array, inliers: Array, offset1: int, offset2: int) -> None:
    """The offsets are where the two images' keypoints start. A parent never comes after its child."""
    for i in range(len(inliers)):
        first, second = _root(parents, offset1 + inliers[i, 0]), _root(parents, offset2 + inliers[i, 1])
        parents[max(first, second)] = min(first, second)


@kernel
def flatten(parents: Array) -> None:
    """Make each entry its root, which then names its track."""
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]


@kernel
def count_carried(inliers: Array, tracks1: Array, tracks2: Array) -> int:
    """The inliers whose two keypoints are on one track."""
    carried = 0
    for i in range(len(inliers)):
        carried += tracks1[inliers[i, 0]] == tracks2[inliers[i, 1]]
    return carried


@kernel
def track_sizes(tracks: Array) -> Array:
    """The keypoints of each track, as bytes that stop at 255."""
    sizes = np.zeros(len(tracks), np.uint8)
    for track in tracks:
        sizes[track] += sizes[track] < 255
    return sizes


@kernel
def harmless(matches: Array, sure: Array, tracks1: Array, tracks2: Array, sizes: Array, scratch: Array) -> Array:
    """Which further matches close a track, make one of at most three views or, if `sure`, add a view to one.

    None may give a track a second keypoint in either image. `scratch` is a zero byte for every track.
    """
    for track in tracks1:
        scratch[track] |= 1
    for track in tracks2:
        scratch[track] |= 2
    found = np.empty(len(matches), np.bool_)
    for i in range(len(matches)):
        first, second = tracks1[matches[i, 0]], tracks2[matches[i, 1]]
        clashes = scratch[first] == 3 or scratch[second] == 3
        adds_one = min(sizes[first], sizes[second]) == 1 and (sure[i] or max(sizes[first], sizes[second]) <= 2)
        found[i] = first == second or (adds_one and not clashes)
    for track in tracks1:
        scratch[track] = 0
    for track in tracks2:
        scratch[track] = 0
    return found
