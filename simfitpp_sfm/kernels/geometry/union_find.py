"""Keypoints across images: how often each is matched, and the tracks that matches chain them into.

Matches come as in `match_blocks`. `parents` is a union-find forest over all of a scene's keypoints, which takes four
bytes for each; SciPy's `connected_components` would hold every match at once, several times over.
"""

import numpy as np

from ..algebra import Array
from ..compiling import inline, long_kernel


@inline
def nodes_of(matches: Array, i: int, offsets: Array, p: int) -> tuple[int, int]:
    return offsets[p, 0] + matches[i, 0], offsets[p, 1] + matches[i, 1]


@long_kernel
def count_uses(matches: Array, starts: Array, offsets: Array, uses: Array) -> None:
    """Count each keypoint's matches. The counts are bytes, and stop at 255."""
    for p in range(len(offsets)):
        for i in range(starts[p], starts[p + 1]):
            for node in nodes_of(matches, i, offsets, p):
                uses[node] += uses[node] < 255


@inline
def root_of(parents: Array, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@inline
def merge(parents: Array, first: int, second: int) -> bool:
    """Join two sets, and return whether they were apart. A parent never comes after its child."""
    first, second = root_of(parents, first), root_of(parents, second)
    parents[max(first, second)] = min(first, second)
    return first != second


@long_kernel
def join(matches: Array, starts: Array, offsets: Array, parents: Array) -> None:
    for p in range(len(offsets)):
        for i in range(starts[p], starts[p + 1]):
            first, second = nodes_of(matches, i, offsets, p)
            merge(parents, first, second)


@long_kernel
def flatten(parents: Array, sizes: Array) -> None:
    """Make each entry its root, which then names its track, and count each track's keypoints, up to 255."""
    for node in range(len(parents)):
        parents[node] = track = parents[parents[node]]
        sizes[track] += sizes[track] < 255


@long_kernel
def count_carried(matches: Array, starts: Array, offsets: Array, tracks: Array, carried: Array) -> None:
    """For each pair, the matches whose two keypoints are on one track."""
    for p in range(len(offsets)):
        for i in range(starts[p], starts[p + 1]):
            first, second = nodes_of(matches, i, offsets, p)
            carried[p] += tracks[first] == tracks[second]


@long_kernel
def spanning(endpoints: Array, parents: Array, joins: Array) -> None:
    """Which of the edges (L, 2) join two components of the forest when taken in this order."""
    for edge in range(len(endpoints)):
        joins[edge] = merge(parents, endpoints[edge, 0], endpoints[edge, 1])


@long_kernel
def admit(
    matches: Array,
    starts: Array,
    spans: Array,
    residuals: Array,
    residuals_at: Array,
    limits: tuple[float, float],
    tracks: Array,
    sizes: Array,
    admitted: Array,
) -> None:
    """Make inliers of those marginal matches that cannot harm the tracks, and count them.

    Up to the second limit, that is one that closes a track or makes one of at most three views. Up to the first, it
    may also add a view to a longer one. None may give a track a second keypoint in either image. `spans` (P, 2, 2)
    has the first and the last node of each pair's images; without `tracks`, all up to the second limit pass.
    """
    in_image = np.empty(len(tracks), np.uint8)  # for each track, a bit for either image of the pair
    for track in range(len(tracks)):
        in_image[track] = 0
    for p in range(len(spans)):
        marked = False
        for i in range(starts[p], starts[p + 1]):
            at = residuals_at[p] + i - starts[p]
            if not 0 < residuals[at] < limits[1]:
                continue
            if len(tracks):
                first, second = tracks[spans[p, 0, 0] + matches[i, 0]], tracks[spans[p, 1, 0] + matches[i, 1]]
                larger = max(sizes[first], sizes[second])
                if first != second:
                    if min(sizes[first], sizes[second]) > 1 or (residuals[at] >= limits[0] and larger > 2):
                        continue
                    if larger > 1 and not marked:
                        _mark(tracks, spans[p], in_image, True)
                        marked = True
                    if in_image[first] == 3 or in_image[second] == 3:
                        continue
            residuals[at] = 0
            admitted[p] += 1
        if marked:
            _mark(tracks, spans[p], in_image, False)


@inline
def _mark(tracks: Array, spans: Array, in_image: Array, seen: bool) -> None:
    for side in range(2):
        for node in range(spans[side, 0], spans[side, 1]):
            track = np.uint64(tracks[np.uint64(node)])
            in_image[track] = in_image[track] | side + 1 if seen else 0
