"""The poses, lenses and points of a coarse reconstruction."""

import math
from collections.abc import Sequence

import numpy as np

from ..calibration.coarse_intrinsics import CoarseIntrinsics
from ..geometry.poses import distance
from ..kernels.coarse_sfm.ray_triangulation import angular_errors, world_rays
from ..scene import Array

NONE = -1
TOLERANCE = (
    0.015  # of the longer image side: room for a crude lens coarse reconstruction, and far less than between two copies
)


class CoarseReconstruction:
    """Poses and points. Each connected part of the scene has a frame and scale of its own."""

    def __init__(self, intrinsics: CoarseIntrinsics, num_keypoints: Sequence[int]) -> None:
        images = len(num_keypoints)
        self.intrinsics = intrinsics
        self.rotations = np.tile(np.eye(3), (images, 1, 1))  # camera from world
        self.centres = np.zeros((images, 3))
        self.corrections = np.zeros((images, 2))  # see `world_rays`
        self.part = np.full(images, NONE)
        self.placed_by: dict[int, int] = {}  # image -> the edge to its parent, in the order of placing
        self.point_of = [np.full(number, NONE, np.int32) for number in num_keypoints]
        self.points = np.zeros((1024, 3))
        self.parallax = np.zeros(1024)  # the widest angle at which each point was triangulated
        self.num_points = 0

    @property
    def tree(self) -> list[int]:
        return list(self.placed_by.values())

    def ranges(self) -> Array:
        """The median distance from each image to its points."""
        seen = zip((self.points[ids[ids != NONE]] for ids in self.point_of), self.centres, strict=True)
        return np.array([np.median(distance(points, centre)) if len(points) else 0.0 for points, centre in seen])

    def rays(self, image: int, keypoints: Array) -> Array:
        return world_rays(self.intrinsics.rays(image).take(keypoints, 0), self.corrections[image], np.eye(3))

    def world_rays(self, image: int, keypoints: Array) -> Array:
        return world_rays(
            self.intrinsics.rays(image).take(keypoints, 0), self.corrections[image], self.rotations[image]
        )

    def tolerance(self, image: int) -> float:
        """In radians."""
        return float(TOLERANCE * min(self.intrinsics.field[image] * math.exp(-self.corrections[image, 0]), 2.0))

    def errors(self, image: int, keypoints: Array, points: Array) -> Array:
        """How far from its keypoint each point (N, 3) appears, in tolerances."""
        return angular_errors(self.world_rays(image, keypoints), self.centres[image], points) / self.tolerance(image)

    def new_points(self, number: int) -> Array:
        if self.num_points + number > len(self.points):
            room = self.num_points // 2 + number
            self.points = np.concatenate([self.points, np.zeros((room, 3))])
            self.parallax = np.concatenate([self.parallax, np.zeros(room)])
        self.num_points += number
        return np.arange(self.num_points - number, self.num_points)

    def forget(self, images: list[int]) -> None:
        for image in images:
            self.part[image], self.corrections[image], self.point_of[image][:] = NONE, 0, NONE
            self.placed_by.pop(image, None)
