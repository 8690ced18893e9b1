"""Compare each pair's own relative pose with the coarse reconstruction's, and so choose between a plane's two poses.

The difference is the error around the cycles that the pair closes with the rest of the scene.
"""

import numpy as np

from ..calibration.focal_rescaling import RayMatrices
from ..coarse_sfm.coarse_reconstruction import CoarseReconstruction
from ..geometry.poses import angle_between, distance, unit
from ..scene import Array, Scene, image_numbers, pair_cameras
from ..step import Changes, State
from ..two_view.records import LOOKALIKE
from ..two_view.table import GeometryTable

# Radians. A pair that is further off has a copy's geometry or one of chance, and would mislead the global mapper.
MOST_ROTATION_ERROR = 0.25


def compare_relative_poses(state: State) -> Changes:
    """A look-alike gets the error of the pose that it had."""
    if not state.coarse:
        return Changes()
    geometries = state.geometries.copy()
    records = geometries.records
    rows = np.flatnonzero(geometries.accepted | (records.reason == LOOKALIKE))
    rotations, baselines = _pose_errors(state.coarse, state.scene, geometries, rows)
    records.loop_error_deg[rows] = np.degrees(rotations.min(axis=1))
    first, second = (rotations + baselines).T
    swapped = rows[records.calibrated[rows] & (second < first / 2)]
    for column in (records.poses, records.matrices, records.num_inliers, records.residuals_at):
        column[swapped, :2] = column[swapped, 1::-1]
    return Changes(geometries=geometries)


def poses_fit(model: CoarseReconstruction, scene: Scene, geometries: GeometryTable, rows: Array) -> Array:
    return np.asarray(_pose_errors(model, scene, geometries, rows)[0].min(axis=1) < MOST_ROTATION_ERROR)


def _pose_errors(
    model: CoarseReconstruction, scene: Scene, geometries: GeometryTable, rows: Array
) -> tuple[Array, Array]:
    """Of the rotations and of the baselines (P, 2) of these pairs' first two poses, in radians. Infinite for none."""
    records, pairs = geometries.records[rows], geometries.at(rows)
    endpoints, poses = image_numbers(scene, pairs), records.poses[:, :2].copy()
    guessed = ~records.calibrated & (records.num_poses > 0)
    if guessed.any():
        cameras = [pair_cameras(scene, pairs[at]) for at in np.flatnonzero(guessed).tolist()]
        poses[guessed] = RayMatrices.of(records[guessed], cameras).poses(model.focal_scales[endpoints[guessed]])
    (first, second), centres = model.rotations[endpoints.T], model.centres[endpoints.T]
    rotations = angle_between(poses[..., :3], (second @ first.swapaxes(1, 2))[:, None])
    rotations[(records.num_poses < 2) & ~guessed, 1] = np.inf
    baselines = unit(np.einsum("pij,pj->pi", second, centres[0] - centres[1]))
    return rotations, distance(poses[..., 3], baselines[:, None])
