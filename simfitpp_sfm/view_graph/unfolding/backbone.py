"""Tracks over the most trusted links alone."""

from collections.abc import Callable

from ...scene import Array
from ..links import Links
from ..tracks import Tracks

BACKBONE_LINKS = 2  # of each image, beside a spanning tree: one to either side. A third is often a look-alike


def backbone_tracks(links: Links, order: Array, inliers: Callable[[int], Array]) -> Tracks:
    """`order` has the usable links, the most trusted first."""
    backbone = {link for each in links.by_image(order) for link in each[:BACKBONE_LINKS]}
    return Tracks(links, backbone.union(links.spanning(order)), inliers)
