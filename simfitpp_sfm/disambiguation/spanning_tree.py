"""A spanning forest of links, and the questions about it that are asked for many pairs at once."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..scene import Array
from ..view_graph.edges import Links

BACKBONE_LINKS = 2  # of each image, beside a spanning tree: one to either side. A third is often a look-alike


class Tree:
    """An image stands for the link to its parent. `ends` is (M, 2) images, each row within one tree."""

    def __init__(self, links: Links, link_to_parent: Mapping[int, int]) -> None:
        """`link_to_parent` has each image after its parent, and no root."""
        self.link = link_to_parent
        self.parent, self._root = np.arange(links.num_images), np.arange(links.num_images)
        self._depth = np.zeros(links.num_images, int)
        for image, link in link_to_parent.items():
            parent = self.parent[image] = links.other_end(link, image)
            self._root[image], self._depth[image] = self._root[parent], self._depth[parent] + 1

    @classmethod
    def spanning(cls, links: Links, order: Array) -> "Tree":
        """Of the links that come first in `order`."""
        by_image, link_to_parent, reached = links.by_image(np.array(links.spanning(order), int)), {}, set()
        for root in range(links.num_images):
            pending = [] if root in reached else [root]
            while pending:
                image = pending.pop()
                reached.add(image)
                for link in by_image[image]:
                    if (child := links.other_end(link, image)) not in reached:
                        link_to_parent[child] = link
                        pending.append(child)
        return cls(links, link_to_parent)

    def climb(self, ends: Array) -> Iterator[tuple[Array, Array]]:
        """The paths between the rows' images, a step at a time: the rows not yet done, and the link of each."""
        rows = np.flatnonzero(ends[:, 0] != ends[:, 1])
        first, second = ends[rows].T
        while len(rows):
            swap = self._depth[first] < self._depth[second]
            deeper, other = np.where(swap, second, first), np.where(swap, first, second)
            yield rows, deeper
            apart = self.parent[deeper] != other
            rows, first, second = rows[apart], self.parent[deeper[apart]], other[apart]

    def meetings(self, ends: Array) -> Array:
        """The nearest common ancestor of each row's two images."""
        found = ends[:, 0].copy()
        for rows, children in self.climb(ends):
            found[rows] = self.parent[children]
        return found

    def sums_across(self, ends: Array, meetings: Array, values: Array) -> Array:
        """For each link, the sum of the values (M,) of the rows whose images it separates."""
        size = len(self.parent)
        sums = np.bincount(ends.ravel(), values.repeat(2), size) - 2 * np.bincount(meetings, values, size)
        for image in reversed(list(self.link)):
            sums[self.parent[image]] += sums[image]
        return sums

    def smaller_side(self, child: int) -> Array:
        """A mask of images."""
        below = np.arange(len(self.parent)) == child
        for image in self.link:
            below[image] |= below[self.parent[image]]
        above = (self._root == self._root[child]) & ~below
        return below if below.sum() <= above.sum() else above


def backbone(links: Links, order: Array) -> Array:
    """`order` has the usable links, the most trusted first."""
    images = links.ends[order].ravel()
    by_image = np.argsort(images, kind="stable")
    ranks = np.arange(len(images)) - np.searchsorted(images[by_image], images[by_image])
    return np.union1d(order[by_image[ranks < BACKBONE_LINKS] // 2], links.spanning(order)).astype(np.int64)
