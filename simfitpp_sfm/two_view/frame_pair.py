"""Verify the image pairs between two frames of a rig together, with each frame as one generalised camera (Pless, 2003).

PoseLib finds the motion of the rig. That gives every image pair a pose, under which it is verified like any whose pose
is known.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import poselib
from scipy.special import chdtrc

from ..geometry.poses import compose, inverse
from ..geometry.rays import intrinsics_of, view
from ..kernels.geometry import unprojection
from ..options import Options
from ..scene import Array, Camera, MatchedPair
from .batch import PairBatch
from .classification import classify_batch
from .quantised_residuals import INLIER
from .records import CHANCE, FEW_INLIERS, Config
from .two_view_geometry import GeometryBlock
from .verification import verify_batch

MOST_MATCHES = 60  # of a pair, to find the motion. A larger pair that failed alone has too few inliers to be of use
MOST_SAMPLES = 1000  # they find a motion that 45% of the matches fit
FREEDOM, SOLUTIONS = 6, 10  # of the motion, and of PoseLib's solver, which takes five matches of one pair and one more
MOST_CHANCE = -2.0  # log10 of the probability that wrong matches give one pair its inliers under a known pose
_LEAST_DEPTH = 0.2  # of a unit ray. PoseLib works on the plane z = 1, which has no place for those that point sideways
_NO_POSE = np.full((3, 4), np.nan)
_ON_PLANE = poselib.Camera("SIMPLE_PINHOLE", [1.0, 0.0, 0.0], 1, 1)


class FramePairs(NamedTuple):
    """How the pairs of a batch belong to pairs of frames."""

    starts: Array  # (G + 1,) each frame pair's first image pair
    mounts: Array  # (P, 2, 3, 4) cam_from_rig of each pair's images
    directions: Array  # (P,) 1 if a pair leads from the first frame to the second, -1 if back, and 0 within one frame


class _Matches(NamedTuple):
    """Of one image pair. The rays and mounts have the side of the first frame first."""

    pixels: Array  # (N, 4)
    rays: Array  # (2, 3, 3, N): the ray, and its derivatives by x and y
    mounts: Array  # (2, 3, 4)
    focal_px: float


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
    """The second frame from the first, or NaN."""
    found = (_matches(batch, index, frames, alone) for index in range(group.start, group.stop))
    pairs = [each for each in found if len(each.pixels)]
    if len(pairs) < 2 or sum(len(each.pixels) for each in pairs) < options.min_inliers:
        return _NO_POSE
    options = replace(options, max_iterations=min(options.max_iterations, MOST_SAMPLES))
    estimate = _central_motion if _is_panoramic(frames.mounts[group]) else _generalised_motion
    return estimate(pairs, float(alone.records.threshold_px[group].min()), int(batch.seeds[group.start]), options)


def _matches(batch: PairBatch, index: int, frames: FramePairs, alone: GeometryBlock) -> _Matches:
    """Some inliers of an accepted pair, all matches of a small one, and none of any other."""
    pair, records, order = batch.pair(index), alone.records, slice(None, None, frames.directions[index])
    chosen = np.arange(len(pair.pixels) if len(pair.pixels) <= MOST_MATCHES else 0)
    if records.num_poses[index]:
        chosen = np.flatnonzero(alone.residuals[records.residuals_at[index, 0] :][: len(pair.pixels)] == INLIER)
        chosen = chosen[:: len(chosen) // MOST_MATCHES + 1]
    rays = view(replace(pair, pixels=pair.pixels[chosen])).rays.reshape(2, 3, 3, len(chosen))
    focal_px = intrinsics_of(pair.camera1, undistort=False).pinhole[0]
    return _Matches(pair.pixels[chosen], rays[order], frames.mounts[index][order], focal_px)


def _generalised_motion(pairs: Sequence[_Matches], threshold_px: float, seed: int, options: Options) -> Array:
    matches, cameras = list[Any](), (list[Any](), list[Any]())
    for each in pairs:
        rays = each.rays[:, 0].swapaxes(1, 2)
        rays = rays[:, (rays[..., 2] > _LEAST_DEPTH * np.linalg.norm(rays, axis=2)).all(axis=0)]
        if rays.size:
            own = poselib.PairwiseMatches()
            own.cam_id1, own.cam_id2, (own.x1, own.x2) = len(matches), len(matches), rays[..., :2] / rays[..., 2:]
            matches.append(own)
            for side, mount in zip(cameras, each.mounts, strict=True):
                side.append(poselib.CameraPose())
                side[-1].R, side[-1].t = mount[:, :3], mount[:, 3]
    if len(matches) < 2 or max(len(each.x1) for each in matches) < FREEDOM - 1:  # its sampler would never end
        return _NO_POSE
    ransac = {"max_epipolar_error": threshold_px / np.mean([each.focal_px for each in pairs]), "seed": seed}
    ransac |= {"min_iterations": 20, "max_iterations": options.max_iterations}
    lenses = [_ON_PLANE] * len(matches)
    pose, _ = poselib.estimate_generalized_relative_pose(matches, cameras[0], lenses, cameras[1], lenses, ransac, {})
    return np.asarray(pose.Rt)


def _central_motion(pairs: Sequence[_Matches], threshold_px: float, seed: int, options: Options) -> Array:
    """Cameras that share their centre are one spherical camera, on which PoseLib's generalised solver degenerates."""
    pixels = np.concatenate([each.pixels for each in pairs], dtype=np.float64)
    rays = np.concatenate([np.einsum("sji,skjn->skin", each.mounts[:, :, :3], each.rays) for each in pairs], axis=3)
    unused = Camera.guess(1, 1)._replace(trusted=True)  # the kernel gets the rays themselves
    problems = PairBatch.of(MatchedPair(pixels, unused, unused, seed)).problems(threshold_px, options)
    problems.cameras[..., [unprojection.KIND, unprojection.WIDE, unprojection.SPHERICAL]] = unprojection.FOREIGN, 1, 1
    problems.watermark_test = problems.chance_test = False
    records, residuals = GeometryBlock.blank(1).records, np.empty(2 * len(pixels), np.uint8)
    supplied = np.full((1, 3, 3, 3), np.nan)
    classify_batch(
        problems.array, pixels, np.array(rays.reshape(18, -1), order="C"), supplied, records.array, residuals
    )
    return np.asarray(records.poses[0, 0]) if records.num_poses[0] else _NO_POSE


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
