"""Choose a subset of the tracks that fixes the poses nearly as well as all of them.

As in Theia's track selection (Sweeney, 2015), those are long tracks that are spread over every image. A track here
is a keypoint with its direct matches. Followed further, a few false matches would chain most tracks into one.
"""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from ..io.colmap.inliers import Inliers
from ..scene import Array

GRID = 6  # cells along each side of an image


def select_tracks(inliers: Inliers, per_image: int, per_pair: int) -> Inliers:
    """Each image keeps at least so many keypoints and each pair so many matches, or else all that it has."""
    size, (first, second) = len(inliers.keypoints), inliers.nodes.T
    graph = csr_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    graph += graph.T
    lengths, chosen = np.diff(graph.indptr), np.zeros(size, bool)

    def choose(nodes: Array) -> None:
        chosen[nodes] = chosen[graph[nodes].indices] = True

    for start, stop in pairwise(inliers.offsets.tolist()):
        nodes = start + np.flatnonzero(lengths[start:stop])
        if len(nodes) and (wanted := per_image - np.count_nonzero(chosen[nodes])) > 0:
            # Every cell gives its longest track before any gives its second longest.
            turns = _places(_cells(inliers.keypoints[nodes]), np.where(chosen[nodes], -size, -lengths[nodes]))
            ranked = nodes[np.lexsort((-lengths[nodes], turns))]
            choose(ranked[~chosen[ranked]][:wanted])

    # A weak pair may be all that closes a loop. Its matches cost least where they continue a chosen track.
    pairs = inliers.pair_of_match
    short = np.bincount(pairs[chosen[first] & chosen[second]], minlength=len(inliers.endpoints))[pairs] < per_pair
    theirs = inliers.nodes[short]
    merit = size * chosen[theirs].sum(axis=1) + lengths[theirs].sum(axis=1)
    chosen[theirs[_places(pairs[short], -merit) < per_pair]] = True
    return inliers.only(chosen[first] & chosen[second])


def _cells(keypoints: Array) -> Array:
    """In a grid over the part of an image that has these keypoints."""
    keypoints = np.nan_to_num(keypoints, posinf=0, neginf=0)
    cells = ((keypoints - keypoints.min(axis=0)) / (np.ptp(keypoints, axis=0) + 1) * GRID).astype(int)
    return np.asarray(cells[:, 0] * GRID + cells[:, 1])


def _places(groups: Array, keys: Array) -> Array:
    """Each item's place within its group, in the order of the keys."""
    order, places = np.lexsort((keys, groups)), np.empty(len(groups), np.int64)
    places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return places
