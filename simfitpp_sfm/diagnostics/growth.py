"""Which images the incremental mapper can reach: pairs may connect an image that too few 3D points would place."""

import numpy as np

from ..geometry.tracks import Tracks
from ..kernels.diagnostics.mapper_growth import register_from
from ..scene import Array
from ..view_graph.edges import Links

FEWEST_POINTS = 30  # COLMAP's abs_pose_min_num_inliers
MOST_STARTS = 6  # each costs a pass over all keypoints


def reachable(links: Links, seeds: Array) -> Array:
    """A mask of the images in the largest model that grows from one of these links, the strongest of them first."""
    tracks = Tracks(links, (block for _, block in links.blocks(np.arange(len(links)))))
    order, best = np.empty(links.num_images, np.int64), np.zeros(0, np.int64)
    starts, taken = links.ends[seeds[np.argsort(-links.num_inliers[seeds], kind="stable")]], np.zeros(len(order), bool)
    for _ in range(MOST_STARTS):
        if not len(starts) or 2 * len(best) >= len(order):
            break
        first, second = starts[0].tolist()
        found = order[: register_from(first, second, tracks.of_node, links.offsets, FEWEST_POINTS, order)]
        best, taken[found] = max(best, found.copy(), key=len), True
        starts = starts[~taken[starts].any(axis=1)]
    return np.isin(np.arange(len(order)), best)
