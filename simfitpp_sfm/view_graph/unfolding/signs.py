"""Whether a scene shows any sign of look-alikes, for a small part of the time that verifying it took.

Tracks are chained over the most trusted links. A true pair with holes has a wide baseline, and those tracks carry
its points from one image to the other. A true pair that no track carries closes a loop, and has no holes. A
look-alike has neither excuse; or else the tracks do reach its other image, but at another place.
"""

import numpy as np

from ...kernels.holes import PLACES
from ...kernels.tracks import count_carried, find_tracks
from ...scene import Array
from ..links import Links
from .tracks import backbone_tracks
from .trust import Trust, Usage

CARRIED = 0.05  # of a link's inliers. Tracks break often, but they carry next to none of a look-alike's
SUSPECT_HOLES = 0.2  # true pairs between neighbouring views stay below this
ELSEWHERE = 0.05 * PLACES  # farther than a second keypoint on the same feature
MISPLACED = 0.2  # of a link's inliers; more than stray matches in the tracks explain
# An image's suspicion sums its suspect links' holes, each weighed by its inliers over those of the largest link.
WIDESPREAD = 0.15  # the mean over all images that is a sign: half as large a link with a third of holes, each
CONCENTRATED = 0.6  # or this much in a few images, as where a large scene holds two copies
FEW_IMAGES = 4  # two views of either copy


def suspect_images(links: Links, usage: Usage, trust: Trust) -> Array:
    """A mask (N,) of the images that show a sign of look-alikes. It is empty unless the scene as a whole does."""
    linked = np.unique(links.ends)
    if len(linked) < FEW_IMAGES:
        return np.zeros(links.num_images, bool)
    largest = np.zeros(links.num_images, np.int64)
    np.maximum.at(largest, links.ends, links.num_inliers[:, None])
    weights = _suspicion(links, usage.places, trust) * links.num_inliers / largest[links.ends].min(axis=1)
    by_image = np.bincount(links.ends.ravel(), weights.repeat(2), links.num_images)
    ranked = np.sort(by_image[linked])
    return (by_image > WIDESPREAD) & (ranked.mean() > WIDESPREAD or ranked[-FEW_IMAGES] > CONCENTRATED)


def _suspicion(links: Links, places: list[Array], trust: Trust) -> Array:
    """For each link that the tracks do not carry, 1 if it is misplaced, or its holes if many; else zero."""
    tracks = backbone_tracks(links, trust.order, links.inliers)
    scratch, suspicion = np.zeros(sum(links.num_keypoints), np.int32), np.zeros(len(links))
    for link, (a, b) in enumerate(links.ends.tolist()):
        inliers = links.inliers(link)
        if count_carried(inliers, tracks[a], tracks[b]) >= CARRIED * len(inliers):
            continue
        in_a, in_b = inliers.T
        misplaced = _misplaced(places[b], tracks[b], tracks[a].take(in_a), in_b, scratch)
        misplaced |= _misplaced(places[a], tracks[a], tracks[b].take(in_b), in_a, scratch)
        if np.count_nonzero(misplaced) > MISPLACED * len(inliers):
            suspicion[link] = 1
        elif trust.holes[link] > SUSPECT_HOLES:
            suspicion[link] = trust.holes[link]
    return suspicion


def _misplaced(places: Array, tracks: Array, arriving: Array, matched: Array, scratch: Array) -> Array:
    """Which `arriving` tracks an image sees far from the `matched` keypoints."""
    seen = np.empty_like(arriving)
    find_tracks(arriving, tracks, scratch, seen)
    offsets = places.take(seen, 0).astype(np.float32) - places.take(matched, 0)
    return (seen >= 0) & (np.hypot(*offsets.T) > ELSEWHERE)
