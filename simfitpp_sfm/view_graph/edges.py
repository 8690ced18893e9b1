"""A scene's accepted pairs as a graph, numbered so that steps over the whole scene can work on arrays."""

from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np

from ..calibration.focal_rescaling import RayMatrices
from ..geometry.graphs import spanning_forest
from ..geometry.tracks import EdgeBlock, Tracks
from ..scene import Array, ImagePair, MatchBlock, Scene, image_numbers, pair_cameras, spans
from ..two_view.quantised_residuals import INLIER
from ..two_view.table import GeometryTable

_MEMORY_BYTES = 8 << 20  # of inliers stay in memory: all those of a small scene. The others are read when needed


class Edges:
    """An edge is a pair with a geometry. The numbers of images and edges lead back by `names` and `pairs`."""

    def __init__(self, scene: Scene, geometries: GeometryTable) -> None:
        self.scene, self.names, self.table = scene, list(scene.images), geometries
        self.cameras = [image.camera for image in scene.images.values()]
        self.rows = np.flatnonzero(geometries.accepted)  # of the table
        self.pairs, self.num_inliers = geometries.at(self.rows), geometries.num_inliers[self.rows].astype(np.int64)
        self.endpoints = image_numbers(scene, self.pairs)  # (E, 2) the images of each edge
        self._inliers, self._room = dict[int, Array](), _MEMORY_BYTES

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def num_images(self) -> int:
        return len(self.names)

    @cached_property
    def num_keypoints(self) -> list[int]:
        return [len(self.keypoints(image)) for image in range(self.num_images)]

    @cached_property
    def offsets(self) -> Array:
        """(N + 1,) where each image's keypoints begin among all."""
        return np.cumsum([0, *self.num_keypoints])

    def poses(self, edge: int, focal_scales: Array) -> Array:
        """(S, 3, 4) those of the edge's solutions. An uncalibrated one's depend on the factors (2,) on its guesses."""
        row, records = self.rows[edge], self.table.records
        poses = records.poses[row, : records.num_poses[row]].copy()
        if not records.calibrated[row] and (focal_scales != 1).any():
            cameras = pair_cameras(self.scene, self.pairs[edge])
            rescaled = RayMatrices.of(records[row : row + 1], [cameras])
            own = min(1 + int(rescaled.planar[0]), len(poses))  # further poses beside an F are those of a plane
            poses[:own] = rescaled.poses(focal_scales[None])[0, :own]
        return poses

    def mask_of(self, pairs: Collection[ImagePair]) -> Array:
        return np.array([pair in pairs for pair in self.pairs], bool) if pairs else np.zeros(len(self), bool)

    def components(self) -> Array:
        """For each image, a number for its component."""
        return spanning_forest(self.endpoints, self.num_images)[1]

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
        inliers = self.table.inliers_of(self.rows[edge], self.matches(edge))
        self._room -= inliers.nbytes
        if self._room > 0:
            self._inliers[edge] = inliers
        return inliers

    def blocks(self, chosen: Array) -> Iterator[tuple[Array, EdgeBlock]]:
        """Yield these edges in groups that fit into memory, each with its inliers."""
        for span in spans(self.table.records.num_matches[self.rows[chosen]]):
            some = chosen[span]
            yield some, EdgeBlock(*self.table.inliers(self.scene, self.rows[some]), self.offsets[self.endpoints[some]])

    def raw_blocks(self, chosen: Array) -> Iterator[tuple[slice, MatchBlock, Array]]:
        """Likewise with raw matches: a group's place among the chosen, its matches, and a mask of its inliers."""
        rows, residuals = self.rows[chosen], self.table.residuals
        sizes, starts = self.table.records.num_matches[rows], self.table.records.residuals_at[rows, 0]
        for span in spans(sizes):
            own = [
                residuals[start : start + size]
                for start, size in zip(starts[span].tolist(), sizes[span].tolist(), strict=True)
            ]
            yield span, self.scene.match_block(self.table.at(rows[span])), np.concatenate(own) == INLIER

    def tracks(self, chosen: Array | None = None) -> Tracks:
        """Build tracks from these edges, or by default from all that are not topped up."""
        chosen = np.flatnonzero(~self.table.records.topped_up[self.rows]) if chosen is None else chosen
        return Tracks(self.offsets, (block for _, block in self.blocks(chosen)))

    def with_more(self, second: GeometryTable) -> "Edges":
        """These edges under the same numbers, and then second geometries of some of their pairs as further edges."""
        return Edges(self.scene, self.table.followed_by(second))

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
