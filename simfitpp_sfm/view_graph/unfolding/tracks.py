"""Keypoints chained into tracks over the most trusted links, without any geometry."""

from collections.abc import Callable

import numpy as np

from ...kernels.tracks import flatten, join
from ...scene import Array
from ..links import Links

BACKBONE_LINKS = 2  # of each image, beside a spanning tree: one to either side. A third is often a look-alike


def backbone_tracks(links: Links, order: Array, inliers: Callable[[int], Array]) -> list[Array]:
    """For each image, the track of each keypoint. `order` has the usable links, most trusted first."""
    backbone = {link for each in links.by_image(order) for link in each[:BACKBONE_LINKS]}
    backbone.update(links.spanning(order))
    offsets = np.cumsum([0, *links.num_keypoints])
    parents = np.arange(offsets[-1], dtype=np.int32)
    for link in backbone:
        join(parents, inliers(link), *offsets[links.ends[link]])
    flatten(parents)
    return np.split(parents, offsets[1:-1])
