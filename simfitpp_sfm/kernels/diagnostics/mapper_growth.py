"""The incremental mapper, played through on tracks alone. `tracks` and `offsets` are as in `tracks` and `blocks`."""

import numpy as np

from ..algebra import Array
from ..compiling import inline, long_kernel

_UNSEEN, _SEEN, _POINT = 0, 1, 2


@inline
def _image_of(node: int, offsets: Array) -> int:
    """By bisection: a table would take four bytes for each keypoint, when memory is at its fullest."""
    low, high = 0, len(offsets) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if offsets[middle] <= node else (low, middle)
    return low


@long_kernel
def register_from(first: int, second: int, tracks: Array, offsets: Array, fewest: int, order: Array) -> int:
    """Write the images that follow from a first pair into `order`, and return their number.

    A track becomes a point once two registered images see it, and an image registers once it sees `fewest` points.
    """
    following, state = np.empty(len(tracks), np.int32), np.empty(len(tracks), np.uint8)
    for node in range(len(tracks)):  # a track's first node names it, and heads its list
        following[node], state[node] = -1, _UNSEEN
        if tracks[node] != node:
            following[node], following[tracks[node]] = following[tracks[node]], node
    seen = np.empty(len(order), np.int64)
    for image in range(len(order)):
        seen[image] = fewest if image == first or image == second else 0  # noqa: SIM109
    order[0], order[1], done, found = first, second, 0, 2
    while done < found:
        image, done = order[done], done + 1
        for own in range(offsets[image], offsets[image + 1]):
            node = tracks[own]
            if state[node] == _SEEN:
                state[node] = _POINT
                while node >= 0:
                    other = _image_of(node, offsets)
                    seen[other] += 1
                    if seen[other] == fewest:
                        order[found], found = other, found + 1
                    node = following[node]
        for own in range(offsets[image], offsets[image + 1]):  # only now, since a track may pass an image twice
            if state[tracks[own]] == _UNSEEN:
                state[tracks[own]] = _SEEN
    return found
