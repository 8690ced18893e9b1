"""The incremental mapper, played through on tracks alone. `tracks` and `offsets` are as in `tracks` and `blocks`."""

import numpy as np

from .base import Array
from .compiling import long_kernel

_UNSEEN, _POINT = -1, -2


@long_kernel
def register_from(first: int, second: int, tracks: Array, offsets: Array, fewest: int, order: Array) -> int:
    """Write the images that follow from a first pair into `order`, and return their number.

    A track becomes a point once two registered images see it, and an image registers once it sees `fewest` points.
    """
    nodes, seen = len(tracks), np.empty(len(order), np.int64)
    following, image_of, seen_by = np.empty(nodes, np.int32), np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    for image in range(len(order)):
        seen[image] = fewest if image == first or image == second else 0  # noqa: SIM109
        for node in range(offsets[image], offsets[image + 1]):  # a track's first node names it, and heads its list
            following[node], image_of[node], seen_by[node] = -1, image, _UNSEEN
            if tracks[node] != node:
                following[node], following[tracks[node]] = following[tracks[node]], node
    order[0], order[1], done, found = first, second, 0, 2
    while done < found:
        image, done = order[done], done + 1
        for own in range(offsets[image], offsets[image + 1]):
            node = tracks[own]
            if seen_by[node] == _UNSEEN:
                seen_by[node] = image
            elif seen_by[node] != image and seen_by[node] != _POINT:
                seen_by[node] = _POINT
                while node >= 0:
                    seen[image_of[node]] += 1
                    if seen[image_of[node]] == fewest:
                        order[found], found = image_of[node], found + 1
                    node = following[node]
    return found
