"""A spanning forest of edges, and the questions about it that are asked for many pairs at once."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..scene import Array
from .edges import Edges


class Tree:
    """An image stands for the edge to its parent. `endpoints` is (M, 2) images, each row within one tree."""

    def __init__(self, edges: Edges, edge_to_parent: Mapping[int, int]) -> None:
        """`edge_to_parent` has each image after its parent, and no root."""
        self.edge = edge_to_parent
        self.parent, self._root = np.arange(edges.num_images), np.arange(edges.num_images)
        self._depth = np.zeros(edges.num_images, int)
        for image, edge in edge_to_parent.items():
            parent = self.parent[image] = edges.other_image(edge, image)
            self._root[image], self._depth[image] = self._root[parent], self._depth[parent] + 1

    @classmethod
    def spanning(cls, edges: Edges, order: Array) -> "Tree":
        """Of the edges that come first in `order`."""
        by_image, edge_to_parent, reached = edges.by_image(np.array(edges.spanning(order), int)), {}, set()
        for root in range(edges.num_images):
            pending = [] if root in reached else [root]
            while pending:
                image = pending.pop()
                reached.add(image)
                for edge in by_image[image]:
                    if (child := edges.other_image(edge, image)) not in reached:
                        edge_to_parent[child] = edge
                        pending.append(child)
        return cls(edges, edge_to_parent)

    def climb(self, endpoints: Array) -> Iterator[tuple[Array, Array]]:
        """The paths between the rows' images, a step at a time: the rows not yet done, and the edge of each."""
        rows = np.flatnonzero(endpoints[:, 0] != endpoints[:, 1])
        first, second = endpoints[rows].T
        while len(rows):
            swap = self._depth[first] < self._depth[second]
            deeper, other = np.where(swap, second, first), np.where(swap, first, second)
            yield rows, deeper
            apart = self.parent[deeper] != other
            rows, first, second = rows[apart], self.parent[deeper[apart]], other[apart]

    def _meetings(self, endpoints: Array) -> Array:
        """The nearest common ancestor of each row's two images."""
        found = endpoints[:, 0].copy()
        for rows, children in self.climb(endpoints):
            found[rows] = self.parent[children]
        return found

    def sums_across(self, endpoints: Array, values: Array) -> Array:
        """For each edge, the sum of the values (M,) of the rows whose images it separates."""
        size, meetings = len(self.parent), self._meetings(endpoints)
        sums = np.bincount(endpoints.ravel(), values.repeat(2), size) - 2.0 * np.bincount(meetings, values, size)
        for image in reversed(list(self.edge)):
            sums[self.parent[image]] += sums[image]
        return sums

    def smaller_side(self, child: int) -> Array:
        """A mask of images."""
        below = np.arange(len(self.parent)) == child
        for image in self.edge:
            below[image] |= below[self.parent[image]]
        above = (self._root == self._root[child]) & ~below
        return below if below.sum() <= above.sum() else above


def ranks_by_image(endpoints: Array) -> Array:
    """For either image of each row (M, 2), how many of the rows before it have that image."""
    images = endpoints.ravel()
    order, ranks = np.argsort(images, kind="stable"), np.empty(len(images), np.int64)
    ranks[order] = np.arange(len(images)) - np.searchsorted(images[order], images[order])
    return ranks.reshape(-1, 2)


def backbone(edges: Edges, order: Array, per_image: int, *, spanning: bool = True) -> Array:
    """Each image's first few edges in this order, and if asked those of a spanning forest."""
    first = order[ranks_by_image(edges.endpoints[order]).min(axis=1) < per_image]
    return np.union1d(first, edges.spanning(order) if spanning else first).astype(np.int64)
