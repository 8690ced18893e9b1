"""Arrange the images by growing a sketch along the most trusted links."""

import heapq
from collections.abc import Callable, Iterator

import numpy as np

from ..calibration.coarse_intrinsics import Optics
from ..geometry.poses import distance, unit
from ..scene import Array
from ..view_graph.edges import Links
from .bundle_adjustment import adjust
from .coarse_reconstruction import NONE, Sketch
from .registration import FEWEST_POINTS, FIRM, add_matches, known_points, place_by_points, relative_poses, triangulate

NEIGHBOURS = 4  # links that add points to each image
WINDOW = 4  # images placed between two local adjustments
GROWTH = 1.4  # of a part between two adjustments of all of it, so that they cost a few times the last one
MOST_ADJUSTED = 128  # the latest images, of a larger part. Far from them it drifts, which loop closures allow for
WIDE_ENOUGH = 0.03  # radians of parallax; more makes a first pair no better
WELL_KNOWN = 0.3  # of a link's inliers. If fewer have points, its own relative pose is better than a resection
TRIAL_IMAGES = 4  # a plane looks alike from two poses until further views are added


def grow_sketch(links: Links, optics: Optics, score: Array, advance: Callable[[], object]) -> Sketch:
    """The links of highest `score` (L,) come first. `advance` is called for each image that is placed."""
    sketch, order = Sketch(optics, links.num_keypoints), np.argsort(-score, kind="stable")
    by_image = links.by_image(order)
    tree = links.spanning(order)
    starts = [score[link] * _parallax(links, optics, link) ** 2 for link in tree]
    for link in np.array(tree, int)[np.argsort(np.negative(starts), kind="stable")].tolist():
        if sketch.part[links.ends[link, 0]] == NONE:
            poses = relative_poses(links, optics, link)
            if len(poses) > 1:
                poses.sort(key=lambda pose: _misfit(_Part(links, sketch, by_image, score, link, pose)))
            _Part(links, sketch, by_image, score, link, poses[0]).grow(links.num_images, advance)
    return sketch


def _parallax(links: Links, optics: Optics, link: int) -> float:
    """The median angle between the inliers' rays that no rotation explains, up to `WIDE_ENOUGH`."""
    (a, b), inliers = links.ends[link], links.inliers(link)
    rays_a, rays_b = optics.rays(a)[inliers[:, 0]], optics.rays(b)[inliers[:, 1]]
    left, _, right = np.linalg.svd(rays_a.T.astype(float) @ rays_b)
    angles = distance(rays_a @ left @ right, rays_b)
    return min(float(np.median(angles)), WIDE_ENOUGH)


def _misfit(part: "_Part") -> float:
    """How badly a start explains the first few images' best links. The sketch is left as it was."""
    part.grow(TRIAL_IMAGES)
    sketch, errors = part.sketch, []
    for image in part.images:
        for other, here, there in part.neighbours(image):
            ids = sketch.point_of[other][there]
            errors.append(np.where(ids == NONE, 1, sketch.errors(image, here, sketch.points[ids]).clip(max=1)))
    sketch.forget(part.images)
    return float(np.mean(np.sqrt(np.concatenate(errors))))


class _Part:
    """One connected part of the scene while it grows."""

    def __init__(
        self, links: Links, sketch: Sketch, by_image: list[list[int]], score: Array, link: int, pose: Array
    ) -> None:
        self.links, self.sketch, self.by_image, self.score, self.label = links, sketch, by_image, score, link
        self.images: list[int] = []
        self.frontier: list[tuple[float, int, int]] = []
        first, second = sorted(links.ends[link].tolist(), key=lambda image: -score[by_image[image]].sum())
        sketch.rotations[first], sketch.centres[first] = np.eye(3), 0
        self._enter(first)
        self._step_from(first, second, link, pose)
        self._enter(second)
        sketch.placed_by[second] = link
        adjust(sketch, self.images, [], steps=5)

    def grow(self, size: int, advance: Callable[[], object] = lambda: None) -> None:
        adjusted = settled = len(self.images)
        while self.frontier and len(self.images) < size:
            _, link, image = heapq.heappop(self.frontier)
            if self.sketch.part[image] != NONE:
                continue
            self._place(image, link)
            self._enter(image)
            self.sketch.placed_by[image] = link
            advance()
            if len(self.images) >= min(GROWTH * adjusted, adjusted + MOST_ADJUSTED / 2):
                self._adjust_latest(MOST_ADJUSTED, steps=8)
                adjusted = settled = len(self.images)
            elif len(self.images) >= settled + WINDOW:
                self._adjust_latest(WINDOW, steps=3)
                settled = len(self.images)
        if adjusted < len(self.images):
            self._adjust_latest(MOST_ADJUSTED, steps=8)

    def _adjust_latest(self, number: int, steps: int) -> None:
        latest = self.images[-number:]
        around = dict.fromkeys(self.links.other_end(link, each) for each in latest for link in self._best_links(each))
        adjust(self.sketch, latest, [other for other in around if other not in latest], steps)

    def _best_links(self, image: int) -> list[int]:
        """The most trusted ones to placed images."""
        own = np.array(self.by_image[image])
        others = self.links.ends[own].sum(axis=1) - image
        return list(own[self.sketch.part[others] == self.label][:NEIGHBOURS].tolist())

    def neighbours(self, image: int) -> Iterator[tuple[int, Array, Array]]:
        """The image's best links, as `Links.seen_from` gives them."""
        return (self.links.seen_from(image, link) for link in self._best_links(image))

    def _enter(self, image: int) -> None:
        sketch = self.sketch
        sketch.part[image] = self.label
        self.images.append(image)
        for rank, (other, here, there) in enumerate(self.neighbours(image)):
            if rank == 0 or _agrees(sketch, image, here, other, there):
                add_matches(sketch, image, here, other, there)
        for link in self.by_image[image]:
            other = self.links.other_end(link, image)
            if sketch.part[other] == NONE:
                heapq.heappush(self.frontier, (-self.score[link], link, other))

    def _place(self, image: int, link: int) -> None:
        """By its link alone, since the points of other links may be those of a copy."""
        sketch = self.sketch
        parent, here, there = self.links.seen_from(image, link)
        if sketch.optics.group[image] == sketch.optics.group[parent] and sketch.optics.guessed[image]:
            sketch.lenses[image] = sketch.lenses[parent]
        known, points = known_points(sketch, parent, there)
        if len(points) > WELL_KNOWN * len(here) and place_by_points(sketch, image, here[known], points):
            return
        trials = []
        for relative in relative_poses(self.links, sketch.optics, link):
            self._step_from(parent, image, link, relative)
            stepped = distance(triangulate(sketch, image, here, parent, there)[0], sketch.centres[parent])
            step = sketch.centres[image] - sketch.centres[parent]
            sketch.centres[image] = sketch.centres[parent] + step * _scale(sketch, parent, stepped, known, points)
            misfit = sketch.errors(image, here[known], points).clip(max=2).sum()
            trials.append((misfit, sketch.rotations[image].copy(), sketch.centres[image].copy()))
        _, sketch.rotations[image], sketch.centres[image] = min(trials, key=lambda trial: trial[0])

    def _step_from(self, parent: int, image: int, link: int, pose: Array) -> None:
        """Put the image one unit from its parent, by the link's own relative pose."""
        rotation, translation = pose[:, :3], pose[:, 3] if pose[:, 3].any() else np.array([1e-3, 0, 0])
        if self.links.ends[link, 0] == image:
            rotation, translation = rotation.T, -rotation.T @ translation
        self.sketch.rotations[image] = rotation @ self.sketch.rotations[parent]
        self.sketch.centres[image] = self.sketch.centres[parent] - self.sketch.rotations[image].T @ unit(translation)


def _scale(sketch: Sketch, parent: int, stepped: Array, known: Array, points: Array) -> float:
    """The length of a step from the parent, given the matches' ranges at a unit step and the known points."""
    if len(points):
        return float(np.median(distance(points, sketch.centres[parent]) / stepped[known]))
    points = known_points(sketch, parent, np.arange(len(sketch.point_of[parent])))[1]
    # Nothing ties the scale, so assume that the parent sees all things at a like range.
    return float(np.median(distance(points, sketch.centres[parent])) / np.median(stepped)) if len(points) else 1.0


def _agrees(sketch: Sketch, image: int, here: Array, other: int, there: Array) -> bool:
    """Whether most matches with a point fit. Epipolar lines would not do: copies can lie along them."""
    ids = sketch.point_of[other][there]
    ids = np.where(ids != NONE, ids, sketch.point_of[image][here])
    known = (ids != NONE) & (sketch.parallax[ids] > FIRM)
    known = known if np.count_nonzero(known) >= FEWEST_POINTS else ids != NONE
    points = sketch.points[ids[known]]
    fits = np.maximum(sketch.errors(image, here[known], points), sketch.errors(other, there[known], points)) < 1
    return bool(np.count_nonzero(fits) >= max(FEWEST_POINTS, len(fits) / 2))
