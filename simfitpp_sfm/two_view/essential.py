"""Calibrated relative pose. A pose is (3, 4) cam2_from_cam1, with a unit translation or none.

PoseLib's five-point solver is spent only on pairs that the rank-2 screen kept and whose pose does not follow from it.
"""

import math
from typing import Any

import numpy as np
import poselib

from ..kernels import epipolar, pose
from ..kernels.epipolar import LOSS_CUTOFF, LOSS_SCALE
from ..scene import Array
from .long_lens import turned_starts
from .rays import Views

UNIT_CAMERA = poselib.Camera("SIMPLE_PINHOLE", [1.0, 0.0, 0.0], 2, 2)
_SOLVER_MATCHES = 64  # enough to tell hypotheses apart; the winner is refined on all
_REFINED_MATCHES = 10_000
_EXPLAINED = 0.95  # a pose that keeps this share of the screen's inliers leaves no room for a better one


def from_poselib(found: Any) -> Array:
    matrix = np.array(found.Rt, order="C")
    matrix[:, 3] /= math.hypot(*found.t) or 1.0
    return matrix


def from_matrix(views: Views, matrix: Array, threshold_px: float) -> Array:
    return pose.decompose(views.rays, matrix, epipolar.squared_errors(views.rays, matrix) < threshold_px**2)


def with_unit_baseline(cam2_from_cam1: Array) -> Array:
    length = math.hypot(*cam2_from_cam1[:, 3])
    return np.ascontiguousarray(cam2_from_cam1 * (1, 1, 1, 1 / length if length > 1e-9 else 0))


def plane_points(views: Views, indices: Array | slice) -> tuple[Array, Array, float]:
    """The matches on the planes z = 1, and the size of a pixel there. Not for wide cameras."""
    rays, (fx1, fy1, _, _), (fx2, fy2, _, _) = views.rays[:11, indices], views.lens1.pinhole, views.lens2.pinhole
    return rays[0:2].T, rays[9:11].T, (1 / fx1 + 1 / fy1 + 1 / fx2 + 1 / fy2) / 4


def plane_poses(views: Views, plane: Array, on_plane: Array, threshold_px: float) -> list[Array]:
    """The one or two poses that a homography between rays allows with its matches in front, best first."""
    found, _ = poselib.motion_from_homography(plane)
    if not math.hypot(*found[0].t) > 3 * threshold_px * views.radians_per_pixel:  # the baseline is lost in the noise
        return [from_poselib(found[0]) * (1, 1, 1, 0)]
    ranked = []
    for each in found[::2]:  # the others only reverse the translation
        x, y, z = each.t.tolist()
        length = math.hypot(x, y, z)
        ranked.append(
            pose.facing(views.rays, np.ascontiguousarray(each.R), (x / length, y / length, z / length), on_plane)
        )
    ranked.sort(key=lambda entry: -entry[1])
    return [candidate for candidate, votes in ranked if votes >= pose.AS_GOOD * ranked[0][1]]


def _five_point(views: Views, near: Array, threshold_px: float, seed: int) -> list[Array]:
    """Essential matrices from the masked matches."""
    chosen = np.flatnonzero(near)
    if views.wide:  # PoseLib's RANSAC takes image points, which a ray sideways does not have; its solver takes rays
        rng, bearings = np.random.default_rng(seed), [views.rays[row : row + 3, chosen].T for row in (0, 9)]
        bearings = [rays / np.linalg.norm(rays, axis=1, keepdims=True) for rays in bearings]
        draws = (rng.choice(len(chosen), 5, replace=False) for _ in range(8))
        solutions = [found for five in draws for found in poselib.relpose_5pt(bearings[0][five], bearings[1][five])]
    else:
        points1, points2, per_pixel = plane_points(views, chosen[:: len(chosen) // _SOLVER_MATCHES + 1])
        ransac = dict(
            max_epipolar_error=1.5 * threshold_px * per_pixel, min_iterations=5, max_iterations=100, seed=seed
        )
        ransac |= dict(success_prob=0.99, dyn_num_trials_mult=2.0)
        cameras = UNIT_CAMERA, UNIT_CAMERA
        solutions = [poselib.estimate_relative_pose(points1, points2, *cameras, ransac, dict(max_iterations=0))[0]]
    return [pose.essential_of(from_poselib(found)) for found in solutions]


def _refine(views: Views, start: Array, threshold_px: float) -> Array:
    """PoseLib's refinement of the chosen pose. It works in the image plane, so wide cameras go without."""
    errors = pose.squared_errors(views.rays, start, threshold_px)
    near = np.flatnonzero(errors < (LOSS_CUTOFF * threshold_px) ** 2)
    if views.wide or len(near) < 6:
        return start
    points1, points2, per_pixel = plane_points(views, near[:: len(near) // _REFINED_MATCHES + 1])
    initial = poselib.CameraPose()
    initial.Rt = start
    options = dict(loss_scale=LOSS_SCALE * threshold_px * per_pixel, max_iterations=20, step_tol=2e-5, gradient_tol=0.0)
    found = from_poselib(poselib.refine_relative_pose(points1, points2, initial, UNIT_CAMERA, UNIT_CAMERA, options)[0])
    # At a short baseline a turn can stand in for the parallax, and the residuals do not mind the depths changing sign.
    inliers = np.count_nonzero(pose.squared_errors(views.rays, found, threshold_px) < threshold_px**2)
    return found if inliers >= pose.AS_GOOD * np.count_nonzero(errors < threshold_px**2) else start


def explains(inliers: int, free_errors: Array, threshold_px: float) -> bool:
    """Whether a pose's inliers are about those of the best matrix of rank 2, which fits two more matches for free."""
    return bool(inliers >= _EXPLAINED * np.count_nonzero(free_errors < threshold_px**2) - 2)


def estimate_poses(
    views: Views, screen: Array, errors: Array, plane: Array, threshold_px: float, seed: int
) -> list[Array]:
    """The best pose, and a second where another fits about as well.

    `screen` is the pair's best rank-2 matrix, `errors` its squared errors, and `plane` the homography that dominates
    its inliers (NaN if none).
    """
    near, starts = errors < (2 * threshold_px) ** 2, [screen]
    if math.isfinite(plane[0, 0]):
        starts += [pose.essential_of(each) for each in plane_poses(views, plane, near, threshold_px)]
    if views.narrow and np.count_nonzero(near) > 4:
        starts += turned_starts(views.rays[:, near])
    best, other, twin, inliers = pose.best_poses(views.rays, np.array(starts), near, threshold_px)
    if not explains(inliers, errors, threshold_px):
        starts = [pose.essential_of(each) for each in (best, other)[: 1 + twin]]
        starts += _five_point(views, near, threshold_px, seed)
        best, other, twin, _ = pose.best_poses(views.rays, np.array(starts), near, threshold_px)
    return [_refine(views, best, threshold_px), other][: 1 + twin]
