"""Verify the image pairs between two frames of a rig together, with each frame as one generalised camera (Pless, 2003).

PoseLib finds the motion of the rig. That gives every image pair a pose, under which it is verified like any whose pose
is known.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import poselib
from scipy.special import chdtrc

from ..geometry.poses import compose, inverse
from ..geometry.rays import intrinsics_of, view
from ..options import Options
from ..scene import Array
from .batch import PairBatch
from .quantised_residuals import INLIER
from .records import CHANCE, FEW_INLIERS, Config
from .two_view_geometry import GeometryBlock
from .verification import verify_batch

MOST_MATCHES = 60  # of a pair, to find the motion. A larger pair that failed alone has too few inliers to be of use
MOST_SAMPLES = 1000  # they find a motion that 45% of the matches fit
FREEDOM, SOLUTIONS = 6, 10  # of the motion, and of PoseLib's solver, which takes five matches of one pair and one more
MOST_CHANCE = -2.0  # log10 of the probability that wrong matches give one pair its inliers under a known pose
_LEAST_DEPTH = 0.2  # of a unit ray. PoseLib works on the plane z = 1, which has no place for those that point sideways
_ON_PLANE = poselib.Camera("SIMPLE_PINHOLE", [1.0, 0.0, 0.0], 1, 1)


class FramePairs(NamedTuple):
    """How the pairs of a batch belong to pairs of frames."""

    starts: Array  # (G + 1,) each frame pair's first image pair
    mounts: Array  # (P, 2, 3, 4) cam_from_rig of each pair's images
    directions: Array  # (P,) 1 if a pair leads from the first frame to the second, -1 if back, and 0 within one frame


def verify_frame_pairs(batch: PairBatch, frames: FramePairs, alone: GeometryBlock, options: Options) -> GeometryBlock:
    """`alone` has the geometries that the pairs got one by one. Where no motion is found, a pair is rejected."""
    poses, scaled = np.full((batch.size, 3, 4), np.nan), np.ones(batch.size, bool)
    groups = [slice(*each) for each in pairwise(frames.starts.tolist())]
    for group in groups:
        mounts, directions = frames.mounts[group], frames.directions[group]
        motion = _motion(batch, group, frames, alone, options) if directions.any() else np.eye(3, 4)
        steps = np.where(directions[:, None, None] < 0, inverse(motion), motion)
        poses[group] = compose(mounts[:, 1], compose(steps, inverse(mounts[:, 0])))
        scaled[group] = not (directions.any() and _is_panoramic(mounts))
    found = np.isfinite(poses[:, 0, 0])
    posed = batch._replace(poses=poses)
    block = verify_batch(
        posed,
        alone.records.threshold_px,
        replace(options, min_inliers=1, chance_test=False),
        kept=None if found.all() else found.repeat(np.diff(batch.starts)),
    )
    records = block.records
    records.config[records.config == Config.CALIBRATED] = Config.CALIBRATED_RIG
    records.baseline = np.nan_to_num(np.linalg.norm(poses[:, :, 3], axis=1)) * scaled
    for group in groups:
        _reject_chance(block, alone, group, bool(frames.directions[group].any()), options)
    return block


def _is_panoramic(mounts: Array) -> bool:
    """Whether the cameras share their centre, so that the length of the motion is free."""
    return bool(np.ptp(inverse(mounts)[..., 3].reshape(-1, 3), axis=0).max() < 1e-9)


def _motion(batch: PairBatch, group: slice, frames: FramePairs, alone: GeometryBlock, options: Options) -> Array:
    """The second frame from the first, or NaN. From small pairs, and in the inliers of accepted ones."""
    matches, cameras, thresholds = list[Any](), (list[Any](), list[Any]()), []
    is_panoramic = _is_panoramic(frames.mounts[group])
    for index in range(group.start, group.stop):
        order = slice(None, None, frames.directions[index])
        points = _points(batch, index, alone)[order]
        if not points.shape[1]:
            continue
        own = poselib.PairwiseMatches()
        own.cam_id1, own.cam_id2, (own.x1, own.x2) = len(matches), len(matches), points
        for side, mount in enumerate(frames.mounts[index][order]):
            pose = poselib.CameraPose()
            # The solver needs some offset between the cameras. With any, it finds a motion that is far longer.
            pose.R, pose.t = mount[:, :3], mount[:, 3] + is_panoramic * np.array([len(matches), side, 1.0]) * 1e-6
            cameras[side].append(pose)
        matches.append(own)
        focal_px = intrinsics_of(batch.cameras[batch.endpoints[index, 0]], undistort=False).pinhole[0]
        thresholds.append(alone.records.threshold_px[index] / focal_px)
    sizes = [len(each.x1) for each in matches]
    if len(sizes) < 2 or max(sizes) < FREEDOM - 1 or sum(sizes) < options.min_inliers:
        return np.full((3, 4), np.nan)
    ransac = {"max_epipolar_error": min(thresholds), "seed": int(batch.seeds[group.start])}
    ransac |= {"min_iterations": 20, "max_iterations": min(options.max_iterations, MOST_SAMPLES)}
    lenses = [_ON_PLANE] * len(matches)
    pose, _ = poselib.estimate_generalized_relative_pose(matches, cameras[0], lenses, cameras[1], lenses, ransac, {})
    return np.asarray(pose.Rt)


def _points(batch: PairBatch, index: int, alone: GeometryBlock) -> Array:
    """(2, N, 2) on the plane z = 1."""
    pair, records = batch.pair(index), alone.records
    chosen = np.arange(len(pair.pixels) if len(pair.pixels) <= MOST_MATCHES else 0)
    if records.num_poses[index]:
        chosen = np.flatnonzero(alone.residuals[records.residuals_at[index, 0] :][: len(pair.pixels)] == INLIER)
        chosen = chosen[:: len(chosen) // MOST_MATCHES + 1]
    rays = view(replace(pair, pixels=pair.pixels[chosen])).rays.reshape(2, 9, -1)[:, :3].swapaxes(1, 2)
    rays = rays[:, (rays[..., 2] > _LEAST_DEPTH * np.linalg.norm(rays, axis=2)).all(axis=0)]
    return np.asarray(rays[..., :2] / rays[..., 2:])


def _reject_chance(block: GeometryBlock, alone: GeometryBlock, group: slice, moves: bool, options: Options) -> None:
    """The a contrario test for the pairs that failed alone: each by itself, and all together by Fisher's method.

    They pay for as much of the motion as the accepted pairs leave free. One such pair fixes all but its length.
    """
    records, weak = block.records, group.start + np.flatnonzero(alone.records.num_poses[group] == 0)
    accepted = group.stop - group.start - len(weak)
    free = 0 if accepted > 1 or not moves else 1 if accepted else FREEDOM
    inliers = records.num_inliers[:, 0] * (records.num_poses > 0)
    chances = np.fmin(np.nan_to_num(records.log_false_alarms[weak]), 0)
    if not (total := int(inliers[weak].sum())):
        return
    pooled = chdtrc(2 * len(weak), -2 * math.log(10) * chances.sum() * max(1 - free / total, 0))
    tests = math.comb(int(records.num_matches[weak].sum()), free) * (SOLUTIONS if free == FREEDOM else 1)
    if inliers[group].sum() < options.min_inliers:
        records.reason[weak], records.num_poses[weak] = FEW_INLIERS, 0
    elif options.chance_test:
        rejected = weak[(chances > MOST_CHANCE) | (pooled * tests >= 1)]
        records.reason[rejected], records.num_poses[rejected] = CHANCE, 0
