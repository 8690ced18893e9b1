"""The most trusted links, whose tracks can vouch for others."""

import numpy as np

from ..scene import Array
from ..view_graph.edges import Links

BACKBONE_LINKS = 2  # of each image, beside a spanning tree: one to either side. A third is often a look-alike


def backbone(links: Links, order: Array) -> Array:
    """`order` has the usable links, the most trusted first."""
    images = links.ends[order].ravel()
    by_image = np.argsort(images, kind="stable")
    ranks = np.arange(len(images)) - np.searchsorted(images[by_image], images[by_image])
    return np.union1d(order[by_image[ranks < BACKBONE_LINKS] // 2], links.spanning(order)).astype(np.int64)
