"""How far to trust each link, from its two images alone.

Two things tell a look-alike from a true pair. Its keypoints are matched in many images, as each copy adds its own.
And its matches leave holes: both images hold good keypoints around the copy, and none of those match.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...kernels.places import PLACES, cell_counts, hole_share
from ...kernels.tracks import count_uses, distinctiveness
from ...scene import Array
from ..links import Links

HOLE_POWER = 4  # holes in a sixth of the overlap halve a link's trust
ALONE = 0.8  # of a link's keypoints in one image


class Trust(NamedTuple):
    """One entry for each link."""

    holes: Array  # the share of the overlap that should hold matches and holds none
    score: Array

    @property
    def order(self) -> Array:
        return np.argsort(-self.score, kind="stable")


class Usage:
    """How a scene's links use its keypoints. Each list has an entry for each image, of five bytes a keypoint."""

    def __init__(self, links: Links) -> None:
        self.places = [_places(links, image) for image in range(links.num_images)]  # (K, 2); see `kernels.places`
        self._uses = [np.zeros(len(places), np.uint8) for places in self.places]
        for link, (a, b) in enumerate(links.ends.tolist()):
            count_uses(links.inliers(link), self._uses[a], self._uses[b])
        self._degrees = np.bincount(links.ends.ravel(), minlength=links.num_images).tolist()
        self._good = [places.compress(uses, axis=0) for places, uses in zip(self.places, self._uses, strict=True)]
        self._counts = [cell_counts(places) for places in self._good]

    def rate(self, links: Links) -> Trust:
        rated = np.array([self._rate(links, link) for link in range(len(links))]).reshape(-1, 2)
        return Trust(*rated.T)

    def rate_again(self, links: Links, trust: Trust, renewed: Iterable[int]) -> Trust:
        """After some links got other inliers."""
        holes, score = trust.holes.copy(), trust.score.copy()
        for link in renewed:
            holes[link], score[link] = self._rate(links, link)
        return Trust(holes, score)

    def _rate(self, links: Links, link: int) -> tuple[float, float]:
        (a, b), inliers = links.ends[link].tolist(), links.inliers(link)
        in_a, in_b = self.places[a].take(inliers[:, 0], 0), self.places[b].take(inliers[:, 1], 0)
        holes = min(  # occlusion leaves a hole in one image, a look-alike in both
            hole_share(in_a, in_b, self._good[a], self._counts[b]),
            hole_share(in_b, in_a, self._good[b], self._counts[a]),
        )
        score = distinctiveness(inliers, self._uses[a], self._uses[b])
        for image, keypoints in ((a, inliers[:, 0]), (b, inliers[:, 1])):
            # If no third view shares the keypoints, as on a thing that was moved, it counts as if all of them did.
            if np.count_nonzero(self._uses[image].take(keypoints) <= 1) > ALONE * len(inliers):
                score /= self._degrees[image]
        return holes, score * (1 - holes) ** HOLE_POWER


def _places(links: Links, image: int) -> Array:
    camera = links.cameras[image]
    steps = links.keypoints(image) * np.array([PLACES / camera.width, PLACES / camera.height], np.float32)
    return np.fmin(np.fmax(steps, 0), PLACES - 1).astype(np.uint8, order="C")  # these also replace NaN
