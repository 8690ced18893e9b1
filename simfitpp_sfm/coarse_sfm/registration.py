"""Where one edge puts an image, and the points that it adds."""

from typing import NamedTuple

import numpy as np
import poselib

from ..calibration.coarse_intrinsics import CoarseIntrinsics
from ..geometry.poses import unit, with_unit_baseline
from ..kernels.coarse_sfm.ray_triangulation import triangulate_midpoints
from ..scene import Array
from ..two_view.estimators import UNIT_CAMERA
from ..view_graph.edges import Edges
from .coarse_reconstruction import NONE, CoarseReconstruction

FEWEST_POINTS = 8  # a minimal sample of three, and enough others that chance does not agree
MOST_POINTS = 150
FIRM = 0.02  # radians of parallax, some ten times the noise: a depth good to 10%
FOCAL_SCALES = (0.0, -0.2, 0.2, -0.45, 0.45, -0.8, 0.8)  # logs of factors on the focal length; adjustment does the rest
CLEARLY_BETTER = 0.7  # of the mean error; one more unknown alone does not gain so much


class Pose(NamedTuple):
    rotation: Array  # camera from world
    centre: Array


def relative_poses(edges: Edges, intrinsics: CoarseIntrinsics, edge: int) -> list[Array]:
    """The poses (3, 4) that an edge allows. Its geometry's rest on the guessed lens, so one is fitted to ours."""
    (a, b), poses = edges.endpoints[edge], [solution.pose for solution in edges.geometry(edge).solutions]
    if not (intrinsics.guessed[a] and intrinsics.guessed[b]):
        return poses
    inliers = edges.inliers(edge)
    rays_a, rays_b = intrinsics.rays(a)[inliers[:, 0]].astype(float), intrinsics.rays(b)[inliers[:, 1]].astype(float)
    order = np.argsort((rays_a + rays_b)[:, 0])[:: len(inliers) // MOST_POINTS + 1]
    ransac = dict(max_epipolar_error=0.002 * intrinsics.field[a], min_iterations=30, max_iterations=100, seed=0)
    on_planes = (rays[order, :2] / rays[order, 2:] for rays in (rays_a, rays_b))
    found, info = poselib.estimate_relative_pose(*on_planes, UNIT_CAMERA, UNIT_CAMERA, ransac, {})
    return [with_unit_baseline(np.array(found.Rt)), *poses] if info["num_inliers"] >= FEWEST_POINTS else poses


def resect(rays: Array, points: Array, tolerance: float) -> Pose | None:
    """The pose from which most of the points (N, 3) appear along the rays (N, 3), if half of them do."""
    if len(rays) < FEWEST_POINTS:
        return None
    stride = len(rays) // MOST_POINTS + 1
    rays, points = rays[::stride], points[::stride]
    facing = _facing(unit(rays.mean(axis=0)))  # PoseLib takes image points, which a ray sideways does not have
    turned = rays @ facing.T
    ahead = turned[:, 2] > 0.2
    if np.count_nonzero(ahead) < FEWEST_POINTS:
        return None
    ransac = dict(max_reproj_error=tolerance, min_iterations=20, max_iterations=100, seed=0)
    refinement = dict(loss_scale=tolerance / 4, max_iterations=10)
    on_plane = turned[ahead, :2] / turned[ahead, 2:]
    found, info = poselib.estimate_absolute_pose(on_plane, points[ahead], UNIT_CAMERA, ransac, refinement)
    if info["num_inliers"] < max(FEWEST_POINTS, len(on_plane) / 2) or not np.isfinite(found.Rt).all():
        return None
    return Pose(facing.T @ found.R, -found.R.T @ found.t)


def place_by_points(model: CoarseReconstruction, image: int, keypoints: Array, points: Array) -> bool:
    """Resect the image, if possible. A guessed lens changes its focal length where that fits clearly better."""
    start, trials = model.corrections[image, 0], []
    for focal_scale in FOCAL_SCALES if model.intrinsics.guessed[image] else FOCAL_SCALES[:1]:
        model.corrections[image, 0] = start + focal_scale
        if pose := resect(model.rays(image, keypoints), points, model.tolerance(image)):
            model.rotations[image], model.centres[image] = pose
            misfit = model.errors(image, keypoints, points).clip(max=1).mean()
            trials.append((misfit if focal_scale else CLEARLY_BETTER * misfit, focal_scale, pose))
    _, focal_scale, pose = min(trials, key=lambda trial: trial[0], default=(0, 0.0, None))
    model.corrections[image, 0] = start + focal_scale
    if pose:
        model.rotations[image], model.centres[image] = pose
    return pose is not None


def _facing(direction: Array) -> Array:
    """The half turn that takes a unit vector to the optical axis."""
    halfway = unit(direction + (1e-9, 0, 1))
    return np.array(2 * np.outer(halfway, halfway) - np.eye(3))


def known_points(model: CoarseReconstruction, image: int, keypoints: Array) -> tuple[Array, Array]:
    """Which of the keypoints have a point, a firm one if enough do, and those points (N, 3)."""
    ids = model.point_of[image][keypoints]
    firm = (ids != NONE) & (model.parallax[ids] > FIRM)
    known = firm if np.count_nonzero(firm) >= 2 * FEWEST_POINTS else ids != NONE
    return known, model.points[ids[known]]


def triangulate(model: CoarseReconstruction, a: int, in_a: Array, b: int, in_b: Array) -> tuple[Array, Array, Array]:
    """The matches' points (N, 3), their parallax, and whether both images see them where they should."""
    points, parallax, errors = triangulate_midpoints(
        model.world_rays(a, in_a), model.centres[a], model.world_rays(b, in_b), model.centres[b]
    )
    return points, parallax, errors < (model.tolerance(a) + model.tolerance(b)) / 2


def add_matches(model: CoarseReconstruction, a: int, in_a: Array, b: int, in_b: Array) -> None:
    """Extend tracks over the matches that fit, and start tracks on those that have none."""
    points, parallax, fits = triangulate(model, a, in_a, b, in_b)
    ids_a, ids_b = model.point_of[a][in_a], model.point_of[b][in_b]
    ids = np.where(ids_b != NONE, ids_b, ids_a)
    firm = (ids != NONE) & (model.parallax[ids] > FIRM)
    error = np.maximum(model.errors(a, in_a, model.points[ids]), model.errors(b, in_b, model.points[ids]))
    fits &= (~firm | (error < 1)) & ((ids_a == NONE) | (ids_a == ids))
    fresh = fits & (ids == NONE)
    ids[fresh] = model.new_points(int(fresh.sum()))
    model.point_of[a][in_a[fits]] = model.point_of[b][in_b[fits]] = ids[fits]
    better = fits & ~firm & (parallax >= model.parallax[ids])
    model.points[ids[better]] = points[better]
    np.maximum.at(model.parallax, ids[fits], parallax[fits])
