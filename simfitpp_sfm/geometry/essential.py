"""Calibrated relative pose: PoseLib's five-point solver and refinement, spent on matches that a cheap screen kept."""

import math
from dataclasses import dataclass

import numpy as np
import poselib

from ..scene import Array
from .cameras import Views
from .kernels import epipolar, pose
from .kernels.fit import LOSS_CUTOFF, LOSS_SCALE

UNIT_CAMERA = {"model": "SIMPLE_PINHOLE", "width": 2, "height": 2, "params": [1.0, 0.0, 0.0]}
_SOLVER_MATCHES = 100  # enough to tell hypotheses apart; the winner is refined on all
_REFINED_MATCHES = 10_000
_AS_GOOD = 0.8  # a second pose with this share of the best one's support is kept for the view graph to choose


def skew(v: Array) -> Array:
    x, y, z = v.tolist()
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0.0]])


@dataclass(frozen=True)
class Pose:
    """cam2_from_cam1, up to the scale of the translation."""

    rotation: Array
    translation: Array

    @property
    def essential(self) -> Array:
        return skew(self.translation) @ self.rotation

    @property
    def matrix(self) -> Array:
        return np.concatenate((self.rotation, self.translation[:, None]), axis=1)

    @classmethod
    def from_poselib(cls, found: "poselib.CameraPose") -> "Pose":
        return cls(np.ascontiguousarray(found.R), found.t / max(float(np.linalg.norm(found.t)), 1e-300))

    @classmethod
    def from_matrix(cls, views: Views, matrix: Array, threshold_px: float) -> "Pose":
        return cls.from_inliers(views, matrix, epipolar.squared_errors(views.rays, matrix) < threshold_px**2)

    @classmethod
    def from_inliers(cls, views: Views, matrix: Array, inliers: Array) -> "Pose":
        return cls(*pose.decompose(views.rays, matrix, inliers))

    def squared_errors(self, views: Views, threshold_px: float) -> Array:
        """Squared Sampson distances in pixels, infinite for matches behind a camera."""
        return pose.squared_errors(views.rays, self.rotation, self.translation, 2 * threshold_px)


def plane_points(views: Views, indices: Array | slice) -> tuple[Array, Array, float]:
    """The matches on the planes z = 1, and the size of a pixel there. Not for wide cameras."""
    rays = views.rays[:, indices]
    depth1, depth2 = np.maximum(rays[2], 1e-9), np.maximum(rays[11], 1e-9)  # a zero ray marks an unusable match
    per_pixel = sum(1 / focal for lens in (views.lens1, views.lens2) for focal in lens.pinhole[:2]) / 4
    return (rays[0:2] / depth1).T, (rays[9:11] / depth2).T, per_pixel


def _loss(views: Views, candidate: Pose, threshold_px: float) -> float:
    errors = np.fmin(candidate.squared_errors(views, threshold_px), (LOSS_CUTOFF * threshold_px) ** 2)
    return float(np.log1p(errors / (LOSS_SCALE * threshold_px) ** 2).sum())


def _five_point(views: Views, chosen: Array, threshold_px: float, samples: int, seed: int) -> list[Pose]:
    if not views.wide:
        points1, points2, per_pixel = plane_points(views, chosen)
        search = dict(max_epipolar_error=1.5 * threshold_px * per_pixel, min_iterations=10, max_iterations=samples)
        found, _ = poselib.estimate_relative_pose(
            points1, points2, UNIT_CAMERA, UNIT_CAMERA, search | dict(seed=seed), dict(max_iterations=0)
        )
        return [Pose.from_poselib(found)]
    # PoseLib's RANSAC takes image points, which rays sideways or backwards do not have; its solver takes rays.
    rng, bearings = np.random.default_rng(seed), []
    for row in (0, 9):
        bearings.append(views.rays[row : row + 3].T / np.linalg.norm(views.rays[row : row + 3], axis=0)[:, None])
    draws = (rng.choice(chosen, 5, replace=False) for _ in range(10))
    return [Pose.from_poselib(found) for five in draws for found in poselib.relpose_5pt(*(b[five] for b in bearings))]


def _refine_on_rays(views: Views, start: Pose, threshold_px: float) -> Pose:
    """Gauss-Newton on errors in pixels, for the wide cameras that PoseLib's image-plane refinement cannot weigh."""
    matrix, turns = start.essential, [skew(axis) for axis in np.eye(3)]
    for _ in range(10):
        lower = epipolar.normal_equations(
            views.rays, tuple(map(tuple, matrix)), LOSS_SCALE * threshold_px, LOSS_CUTOFF * threshold_px
        )
        normal = lower + np.tril(lower, -1).T
        basis = np.array([(turn @ matrix).ravel() for turn in turns] + [(matrix @ turn).ravel() for turn in turns])
        change = np.linalg.lstsq(basis @ normal[:9, :9] @ basis.T, basis @ normal[9, :9], rcond=1e-12)[0]
        left, _, right = np.linalg.svd(matrix - (change @ basis).reshape(3, 3))
        matrix = left[:, :2] @ right[:2]
    return Pose.from_matrix(views, matrix, threshold_px)


def refine(views: Views, start: Pose, threshold_px: float, iterations: int = 25) -> Pose:
    near = np.flatnonzero(start.squared_errors(views, threshold_px) < (LOSS_CUTOFF * threshold_px) ** 2)
    if len(near) < 6:
        return start
    if views.wide:
        return _refine_on_rays(views, start, threshold_px)
    points1, points2, per_pixel = plane_points(views, near[:: len(near) // _REFINED_MATCHES + 1])
    initial = poselib.CameraPose()
    initial.R, initial.t = start.rotation, start.translation
    options = dict(
        loss_scale=LOSS_SCALE * threshold_px * per_pixel, max_iterations=iterations, step_tol=1e-5, gradient_tol=0.0
    )
    return Pose.from_poselib(
        poselib.refine_relative_pose(points1, points2, initial, UNIT_CAMERA, UNIT_CAMERA, options)[0]
    )


def known_pose(cam2_from_cam1: Array) -> Pose:
    translation = cam2_from_cam1[:, 3]
    length = np.linalg.norm(translation)
    return Pose(np.ascontiguousarray(cam2_from_cam1[:, :3]), translation / length if length > 1e-9 else np.zeros(3))


def plane_poses(views: Views, plane: Array, on_plane: Array, threshold_px: float) -> list[Pose]:
    """The one or two poses that a homography between rays allows with its matches in front, best first."""
    found, _ = poselib.motion_from_homography(plane)
    if len(found) == 1 or math.hypot(*found[0].t) < 3 * threshold_px * views.radians_per_pixel:
        return [Pose(np.ascontiguousarray(found[0].R), np.zeros(3))]  # the baseline is lost in the noise
    ranked = []
    for each in found[::2]:  # the others only reverse the translation
        rotation, translation = np.ascontiguousarray(each.R), each.t / math.hypot(*each.t)
        ahead, behind = pose.votes(views.rays, rotation, translation, on_plane)
        ranked.append((max(ahead, behind), Pose(rotation, translation if ahead >= behind else -translation)))
    ranked.sort(key=lambda entry: -entry[0])
    return [candidate for votes, candidate in ranked if votes >= _AS_GOOD * ranked[0][0]]


def _apart(first: Pose, second: Pose) -> bool:
    """Whether two poses differ by more than one minimum's width: 3 degrees of rotation or 10 of translation."""
    turn = (np.vdot(first.rotation, second.rotation) - 1) / 2
    return bool(turn < math.cos(math.radians(3)) or first.translation @ second.translation < math.cos(math.radians(10)))


def estimate_poses(views: Views, screen: Array, plane: Array, threshold_px: float, seed: int) -> list[Pose]:
    """The best pose, and a second where another fits about as well.

    `screen` is the pair's best rank-2 matrix and `plane` the homography that dominates its inliers (NaN if none).
    """
    near = epipolar.squared_errors(views.rays, screen) < (2 * threshold_px) ** 2
    indices = np.flatnonzero(near)
    starts = [Pose.from_inliers(views, screen, near)]
    starts += _five_point(views, indices[:: len(indices) // _SOLVER_MATCHES + 1], threshold_px, 100, seed)
    if math.isfinite(plane[0, 0]):
        starts += [start for start in plane_poses(views, plane, near, threshold_px) if start.translation.any()]
    starts.sort(key=lambda start: _loss(views, start, 2 * threshold_px))
    few = views.take(np.arange(0, len(near), len(indices) // 200 + 1))
    finalists = [refine(few, start, 1.5 * threshold_px, 8) for start in starts[:4]]
    finalists.sort(key=lambda finalist: _loss(views, finalist, threshold_px))
    best = refine(views, finalists[0], threshold_px)

    def inliers(candidate: Pose) -> int:
        return int(np.count_nonzero(candidate.squared_errors(views, threshold_px) < threshold_px**2))

    for other in finalists[1:]:
        if _apart(best, other) and inliers(other) >= _AS_GOOD * inliers(best):
            return [best, refine(views, other, threshold_px)]
    return [best]
