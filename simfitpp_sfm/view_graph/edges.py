"""A scene's accepted pairs as a graph, numbered so that steps over the whole scene can work on arrays."""

import copy
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from ..geometry.graphs import joining
from ..geometry.tracks import LinkBlock
from ..scene import Array, MatchBlock, Scene, image_numbers, spans
from ..two_view.table import Verdicts
from ..two_view.two_view_geometry import Verdict

_MEMORY_BYTES = 48 << 20  # of inliers stay in memory: all those of a small scene. The others are read when needed


class Links:
    """A link is a pair with a geometry. The numbers of images and links lead back by `names` and `pairs`."""

    def __init__(self, scene: Scene, verdicts: Verdicts) -> None:
        self.scene, self.names, self.table = scene, list(scene.images), verdicts
        self.cameras = [image.camera for image in scene.images.values()]
        self.rows = np.flatnonzero(verdicts.accepted)  # of the table
        self.pairs, self.num_inliers = verdicts.at(self.rows), verdicts.num_inliers[self.rows].astype(np.int64)
        self.ends = image_numbers(scene, self.pairs)  # (L, 2) the images of each link
        self.renewed = dict[int, Verdict]()  # those that differ from the table's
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

    def verdict(self, link: int) -> Verdict:
        return self.renewed.get(link) or self.table[self.pairs[link]]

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
        if link in self.renewed:
            inliers = self.renewed[link].geometries[0].inliers(self.matches(link))
        else:
            inliers = self.table.inliers_of(self.rows[link], self.matches(link))
        self._room -= inliers.nbytes
        if self._room > 0:
            self._inliers[link] = inliers
        return inliers

    def blocks(self, chosen: Array) -> Iterator[tuple[Array, LinkBlock]]:
        """These links, some at a time, each time with their inliers."""
        for span in spans(self.table.facts["num_matches"][self.rows[chosen]]):
            some = chosen[span]
            if self.renewed:
                yield some, self.block_of({link: self.inliers(link) for link in some.tolist()})
            else:
                yield some, LinkBlock(*self.table.inliers(self.scene, self.rows[some]), self.offsets[self.ends[some]])

    def block_of(self, matches: Mapping[int, Array]) -> LinkBlock:
        return LinkBlock(*MatchBlock.of(list(matches.values())), self.offsets[self.ends[list(matches)]])

    def with_verdicts(self, by_link: Mapping[int, Verdict]) -> "Links":
        """The verdicts must have geometries, so that the links keep their numbers."""
        other = copy.copy(self)
        other.renewed, other.num_inliers = self.renewed | dict(by_link), self.num_inliers.copy()
        other._inliers = {link: inliers for link, inliers in self._inliers.items() if link not in by_link}
        for link, verdict in by_link.items():
            other.num_inliers[link] = verdict.num_inliers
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
        return list(order[joining(self.ends[order], self.num_images)[0]].tolist())
