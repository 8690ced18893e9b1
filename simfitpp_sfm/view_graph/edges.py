"""A scene's accepted pairs as a graph, numbered so that steps over the whole scene can work on arrays."""

import copy
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from ..geometry.graphs import spanning_forest
from ..geometry.tracks import EdgeBlock, Tracks
from ..scene import Array, MatchBlock, Scene, image_numbers, spans
from ..two_view.table import GeometryTable
from ..two_view.two_view_geometry import TwoViewGeometry

_MEMORY_BYTES = 48 << 20  # of inliers stay in memory: all those of a small scene. The others are read when needed


class Edges:
    """An edge is a pair with a geometry. The numbers of images and edges lead back by `names` and `pairs`."""

    def __init__(self, scene: Scene, geometries: GeometryTable) -> None:
        self.scene, self.names, self.table = scene, list(scene.images), geometries
        self.cameras = [image.camera for image in scene.images.values()]
        self.rows = np.flatnonzero(geometries.accepted)  # of the table
        self.pairs, self.num_inliers = geometries.at(self.rows), geometries.num_inliers[self.rows].astype(np.int64)
        self.endpoints = image_numbers(scene, self.pairs)  # (E, 2) the images of each edge
        self.renewed = dict[int, TwoViewGeometry]()  # those that differ from the table's
        self._inliers, self._room = dict[int, Array](), _MEMORY_BYTES

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def num_images(self) -> int:
        return len(self.names)

    @cached_property
    def failed(self) -> Array:
        """(F, 2) the images of the pairs that were tried and have no geometry."""
        return image_numbers(self.scene, self.table.where(~self.table.accepted))

    @cached_property
    def num_keypoints(self) -> list[int]:
        return [len(self.keypoints(image)) for image in range(self.num_images)]

    @cached_property
    def offsets(self) -> Array:
        """(N + 1,) where each image's keypoints begin among all."""
        return np.cumsum([0, *self.num_keypoints])

    def geometry(self, edge: int) -> TwoViewGeometry:
        return self.renewed.get(edge) or self.table[self.pairs[edge]]

    def other_image(self, edge: int, image: int) -> int:
        return int(self.endpoints[edge, 0] + self.endpoints[edge, 1]) - image

    def keypoints(self, image: int) -> Array:
        return self.scene.keypoints(self.names[image])

    def matches(self, edge: int) -> Array:
        return self.scene.matches(self.pairs[edge])

    def inliers(self, edge: int) -> Array:
        """(M, 2) uint32 keypoint indices."""
        if edge in self._inliers:
            return self._inliers[edge]
        if edge in self.renewed:
            inliers = self.renewed[edge].solutions[0].inliers(self.matches(edge))
        else:
            inliers = self.table.inliers_of(self.rows[edge], self.matches(edge))
        self._room -= inliers.nbytes
        if self._room > 0:
            self._inliers[edge] = inliers
        return inliers

    def blocks(self, chosen: Array) -> Iterator[tuple[Array, EdgeBlock]]:
        """Yield these edges in groups that fit into memory, each with its inliers."""
        for span in spans(self.table.records.num_matches[self.rows[chosen]]):
            some = chosen[span]
            if self.renewed:
                yield some, self.block_of({edge: self.inliers(edge) for edge in some.tolist()})
            else:
                yield (
                    some,
                    EdgeBlock(*self.table.inliers(self.scene, self.rows[some]), self.offsets[self.endpoints[some]]),
                )

    def tracks(self, chosen: Array | None = None) -> Tracks:
        """Build tracks from these edges, or by default from all that are not topped up."""
        chosen = np.flatnonzero(~self.table.records.topped_up[self.rows]) if chosen is None else chosen
        return Tracks(self.offsets, (block for _, block in self.blocks(chosen)))

    def block_of(self, matches: Mapping[int, Array]) -> EdgeBlock:
        return EdgeBlock(*MatchBlock.of(list(matches.values())), self.offsets[self.endpoints[list(matches)]])

    def with_geometries(self, by_edge: Mapping[int, TwoViewGeometry]) -> "Edges":
        """Return a copy in which these edges have other geometries.

        None may be rejected, so the edges keep their numbers.
        """
        other = copy.copy(self)
        other.renewed, other.num_inliers = self.renewed | dict(by_edge), self.num_inliers.copy()
        other._inliers = {edge: inliers for edge, inliers in self._inliers.items() if edge not in by_edge}
        for edge, geometry in by_edge.items():
            other.num_inliers[edge] = geometry.num_inliers
        return other

    def seen_from(self, image: int, edge: int) -> tuple[int, Array, Array]:
        """The edge's other image, and its inliers' keypoints in `image` (ascending) and in the other."""
        side = int(self.endpoints[edge, 1] == image)
        inliers = self.inliers(edge).astype(np.int64)
        inliers = inliers[np.lexsort((inliers[:, 1 - side], inliers[:, side]))]
        return int(self.endpoints[edge, 1 - side]), inliers[:, side], inliers[:, 1 - side]

    def by_image(self, order: Array) -> list[list[int]]:
        """Each image's edges, in the given order."""
        found: list[list[int]] = [[] for _ in self.names]
        for edge, (first, second) in zip(order.tolist(), self.endpoints[order].tolist(), strict=True):
            found[first].append(edge)
            found[second].append(edge)
        return found

    def spanning(self, order: Array) -> list[int]:
        """The edges that join two components when taken in the given order."""
        return list(order[spanning_forest(self.endpoints[order], self.num_images)[0]].tolist())
