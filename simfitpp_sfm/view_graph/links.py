"""A scene's accepted pairs as a graph, numbered so that steps over the whole scene can work on arrays."""

import copy
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..scene import Array, ImagePair, Scene
from ..two_view.verdict import Verdict, Verdicts

_MEMORY_BYTES = 48 << 20  # of inliers stay in memory: all those of a small scene. The others are read when needed


class Links:
    """A link is a pair with a geometry. The numbers of images and links lead back by `names` and `pairs`."""

    def __init__(self, scene: Scene, verdicts: Verdicts) -> None:
        self.scene, self.names = scene, list(scene.images)
        self.cameras = [image.camera for image in scene.images.values()]
        self.pairs = [pair for pair, verdict in verdicts.items() if verdict.geometries]
        self.verdicts = [verdicts[pair] for pair in self.pairs]
        self.ends = self._numbered(self.pairs)  # (L, 2) the images of each link
        self.num_inliers = np.array([verdict.num_inliers for verdict in self.verdicts], np.int64)
        self._tried, self._inliers, self._room = verdicts, dict[int, Array](), _MEMORY_BYTES

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def num_images(self) -> int:
        return len(self.names)

    @cached_property
    def failed(self) -> Array:
        """(F, 2) the images of the pairs that were tried and have no geometry."""
        return self._numbered([pair for pair, verdict in self._tried.items() if not verdict.geometries])

    @cached_property
    def num_keypoints(self) -> list[int]:
        return [len(self.keypoints(image)) for image in range(self.num_images)]

    def other_end(self, link: int, image: int) -> int:
        return int(self.ends[link, 0] + self.ends[link, 1]) - image

    def keypoints(self, image: int) -> Array:
        return self.scene.keypoints(self.names[image])

    def matches(self, link: int) -> Array:
        return self.scene.matches(self.pairs[link])

    def inliers(self, link: int) -> Array:
        """(M, 2) uint32 keypoint indices."""
        if link in self._inliers:
            return self._inliers[link]
        inliers = self.verdicts[link].geometries[0].inliers(self.matches(link))
        self._room -= inliers.nbytes
        if self._room > 0:
            self._inliers[link] = inliers
        return inliers

    def with_verdicts(self, by_link: Mapping[int, Verdict]) -> "Links":
        """The verdicts must have geometries, so that the links keep their numbers."""
        other = copy.copy(self)
        other.verdicts, other.num_inliers = self.verdicts.copy(), self.num_inliers.copy()
        other._inliers = {link: inliers for link, inliers in self._inliers.items() if link not in by_link}
        for link, verdict in by_link.items():
            other.verdicts[link], other.num_inliers[link] = verdict, verdict.num_inliers
        return other

    def seen_from(self, image: int, link: int) -> tuple[int, Array, Array]:
        """The link's other image, and its inliers' keypoints in `image` (ascending) and in the other."""
        side = int(self.ends[link, 1] == image)
        inliers = self.inliers(link).astype(np.int64)
        inliers = inliers[np.lexsort((inliers[:, 1 - side], inliers[:, side]))]
        return int(self.ends[link, 1 - side]), inliers[:, side], inliers[:, 1 - side]

    def by_image(self, order: Array) -> list[list[int]]:
        """Each image's links, in the given order."""
        found: list[list[int]] = [[] for _ in self.names]
        for link, (first, second) in zip(order.tolist(), self.ends[order].tolist(), strict=True):
            found[first].append(link)
            found[second].append(link)
        return found

    def spanning(self, order: Array) -> list[int]:
        """The links that join two components when taken in the given order."""
        components = DisjointSet(range(self.num_images))
        ends = self.ends[order].tolist()
        return [link for link, (a, b) in zip(order.tolist(), ends, strict=True) if components.merge(a, b)]

    def _numbered(self, pairs: list[ImagePair]) -> Array:
        number = {name: index for index, name in enumerate(self.names)}
        return np.array([number[name] for pair in pairs for name in pair], np.int64).reshape(-1, 2)
