"""Arrange the images by growing a coarse reconstruction along the most trusted edges."""

import heapq
from collections.abc import Callable, Iterator

import numpy as np

from ..calibration.coarse_intrinsics import CoarseIntrinsics
from ..geometry.poses import align_rays, distance, unit
from ..scene import Array
from ..view_graph.edges import Edges
from .bundle_adjustment import adjust
from .coarse_reconstruction import NONE, CoarseReconstruction
from .registration import FEWEST_POINTS, FIRM, add_matches, known_points, place_by_points, relative_poses, triangulate

NEIGHBOURS = 4  # edges that add points to each image
WINDOW = 4  # images placed between two local adjustments
GROWTH = 1.4  # of a part between two adjustments of all of it, so that they cost a few times the last one
MOST_ADJUSTED = 128  # the latest images, of a larger part. Far from them it drifts, which loop closures allow for
WIDE_ENOUGH = 0.03  # radians of parallax; more makes a first pair no better
WELL_KNOWN = 0.3  # of an edge's inliers. If fewer have points, its own relative pose is better than a resection
TRIAL_IMAGES = 4  # a plane looks alike from two poses until further views are added


def reconstruct_coarsely(
    edges: Edges, intrinsics: CoarseIntrinsics, score: Array, advance: Callable[[], object]
) -> CoarseReconstruction:
    """The edges of highest `score` (L,) come first. `advance` is called for each image that is placed."""
    model, order = CoarseReconstruction(intrinsics, edges.num_keypoints), np.argsort(-score, kind="stable")
    by_image = edges.by_image(order)
    tree = edges.spanning(order)
    starts = [score[edge] * _parallax(edges, intrinsics, edge) ** 2 for edge in tree]
    for edge in np.array(tree, int)[np.argsort(np.negative(starts), kind="stable")].tolist():
        if model.part[edges.endpoints[edge, 0]] == NONE:
            poses = relative_poses(edges, intrinsics, edge)
            if len(poses) > 1:
                poses.sort(key=lambda pose: _misfit(_Part(edges, model, by_image, score, edge, pose)))
            _Part(edges, model, by_image, score, edge, poses[0]).grow(edges.num_images, advance)
    return model


def _parallax(edges: Edges, intrinsics: CoarseIntrinsics, edge: int) -> float:
    """The median angle between the inliers' rays that no rotation explains, up to `WIDE_ENOUGH`."""
    (a, b), inliers = edges.endpoints[edge], edges.inliers(edge)
    rays_a, rays_b = intrinsics.rays(a)[inliers[:, 0]], intrinsics.rays(b)[inliers[:, 1]]
    angles = distance(rays_a @ align_rays(rays_a, rays_b).T, rays_b)
    return min(float(np.median(angles)), WIDE_ENOUGH)


def _misfit(part: "_Part") -> float:
    """How badly a start explains the first few images' best edges. The coarse reconstruction is left as it was."""
    part.grow(TRIAL_IMAGES)
    model, errors = part.model, []
    for image in part.images:
        for other, here, there in part.neighbours(image):
            ids = model.point_of[other][there]
            errors.append(np.where(ids == NONE, 1, model.errors(image, here, model.points[ids]).clip(max=1)))
    model.forget(part.images)
    return float(np.mean(np.sqrt(np.concatenate(errors))))


class _Part:
    """One connected part of the scene while it grows."""

    def __init__(
        self, edges: Edges, model: CoarseReconstruction, by_image: list[list[int]], score: Array, edge: int, pose: Array
    ) -> None:
        self.edges, self.model, self.by_image, self.score, self.label = (edges, model, by_image, score, edge)
        self.images: list[int] = []
        self.frontier: list[tuple[float, int, int]] = []
        first, second = sorted(edges.endpoints[edge].tolist(), key=lambda image: -score[by_image[image]].sum())
        model.rotations[first], model.centres[first] = np.eye(3), 0
        self._enter(first)
        self._step_from(first, second, edge, pose)
        self._enter(second)
        model.placed_by[second] = edge
        adjust(model, self.images, [], steps=5)

    def grow(self, size: int, advance: Callable[[], object] = lambda: None) -> None:
        adjusted = settled = len(self.images)
        while self.frontier and len(self.images) < size:
            _, edge, image = heapq.heappop(self.frontier)
            if self.model.part[image] != NONE:
                continue
            self._place(image, edge)
            self._enter(image)
            self.model.placed_by[image] = edge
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
        around = dict.fromkeys(self.edges.other_image(edge, each) for each in latest for edge in self._best_edges(each))
        adjust(self.model, latest, [other for other in around if other not in latest], steps)

    def _best_edges(self, image: int) -> list[int]:
        """The most trusted ones to placed images."""
        own = np.array(self.by_image[image])
        others = self.edges.endpoints[own].sum(axis=1) - image
        return list(own[self.model.part[others] == self.label][:NEIGHBOURS].tolist())

    def neighbours(self, image: int) -> Iterator[tuple[int, Array, Array]]:
        """The image's best edges, as `Edges.seen_from` gives them."""
        return (self.edges.seen_from(image, edge) for edge in self._best_edges(image))

    def _enter(self, image: int) -> None:
        model = self.model
        model.part[image] = self.label
        self.images.append(image)
        for rank, (other, here, there) in enumerate(self.neighbours(image)):
            if rank == 0 or _agrees(model, image, here, other, there):
                add_matches(model, image, here, other, there)
        for edge in self.by_image[image]:
            other = self.edges.other_image(edge, image)
            if model.part[other] == NONE:
                heapq.heappush(self.frontier, (-self.score[edge], edge, other))

    def _place(self, image: int, edge: int) -> None:
        """By its edge alone, since the points of other edges may be those of a copy."""
        model = self.model
        parent, here, there = self.edges.seen_from(image, edge)
        if model.intrinsics.group[image] == model.intrinsics.group[parent] and model.intrinsics.guessed[image]:
            model.corrections[image] = model.corrections[parent]
        known, points = known_points(model, parent, there)
        if len(points) > WELL_KNOWN * len(here) and place_by_points(model, image, here[known], points):
            return
        trials = []
        for relative in relative_poses(self.edges, model.intrinsics, edge):
            self._step_from(parent, image, edge, relative)
            stepped = distance(triangulate(model, image, here, parent, there)[0], model.centres[parent])
            step = model.centres[image] - model.centres[parent]
            model.centres[image] = model.centres[parent] + step * _scale(model, parent, stepped, known, points)
            misfit = model.errors(image, here[known], points).clip(max=2).sum()
            trials.append((misfit, model.rotations[image].copy(), model.centres[image].copy()))
        _, model.rotations[image], model.centres[image] = min(trials, key=lambda trial: trial[0])

    def _step_from(self, parent: int, image: int, edge: int, pose: Array) -> None:
        """Put the image one unit from its parent, by the edge's own relative pose."""
        rotation, translation = pose[:, :3], pose[:, 3] if pose[:, 3].any() else np.array([1e-3, 0, 0])
        if self.edges.endpoints[edge, 0] == image:
            rotation, translation = rotation.T, -rotation.T @ translation
        self.model.rotations[image] = rotation @ self.model.rotations[parent]
        self.model.centres[image] = self.model.centres[parent] - self.model.rotations[image].T @ unit(translation)


def _scale(model: CoarseReconstruction, parent: int, stepped: Array, known: Array, points: Array) -> float:
    """The length of a step from the parent, given the matches' ranges at a unit step and the known points."""
    if len(points):
        return float(np.median(distance(points, model.centres[parent]) / stepped[known]))
    points = known_points(model, parent, np.arange(len(model.point_of[parent])))[1]
    # Nothing ties the scale, so assume that the parent sees all things at a like range.
    return float(np.median(distance(points, model.centres[parent])) / np.median(stepped)) if len(points) else 1.0


def _agrees(model: CoarseReconstruction, image: int, here: Array, other: int, there: Array) -> bool:
    """Whether most matches with a point fit. Epipolar lines would not do: copies can lie along them."""
    ids = model.point_of[other][there]
    ids = np.where(ids != NONE, ids, model.point_of[image][here])
    known = (ids != NONE) & (model.parallax[ids] > FIRM)
    known = known if np.count_nonzero(known) >= FEWEST_POINTS else ids != NONE
    points = model.points[ids[known]]
    fits = np.maximum(model.errors(image, here[known], points), model.errors(other, there[known], points)) < 1
    return bool(np.count_nonzero(fits) >= max(FEWEST_POINTS, len(fits) / 2))
