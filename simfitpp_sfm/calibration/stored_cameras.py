"""Restate the geometries for the cameras that the database will hold.

E and a pose are wrong for a camera that does not get its learned intrinsics. F and H are between raw pixels, so they
hold for any camera.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..kernels.algebra import Mat, load, put, sandwich
from ..kernels.arrays import count_under, select_pixels
from ..kernels.compiling import inline, long_kernel
from ..kernels.geometry import epipolar, relative_pose
from ..kernels.geometry.unprojection import (
    between_rays,
    fundamental,
    pair_rays,
    pixel_homography,
    raw_rays,
    to_pixels,
    to_rays,
)
from ..kernels.two_view.raw_pixels import epipolar_for_raw, homography_for_raw
from ..options import Options
from ..scene import Array, ImagePair, image_numbers
from ..step import Changes, State
from ..two_view.batch import BatchTask, PairBatch
from ..two_view.calibrated_pose import explains
from ..two_view.quantised_residuals import inliers_of
from ..two_view.records import Config, GeometryRecords
from ..two_view.two_view_geometry import GeometryBlock
from .camera_models import has_distortion


def restate_for_stored_cameras(state: State) -> Changes:
    scene, images = state.scene, state.scene.images.values()
    open_focal = {
        name: number
        for number, group in enumerate(scene.groups)
        if group.found.calibration.allows_guess
        for name in group.images
    }
    if not open_focal and not any(image.camera.learned for image in images):
        return Changes()
    geometries = state.geometries.copy()
    records, endpoints = geometries.records, image_numbers(scene, geometries.pairs)

    def either_has(of_images: Array) -> Array:
        return np.asarray(of_images[endpoints].any(axis=1))

    learned = np.array([image.camera.learned for image in images])
    unstored = learned & [image.camera_key not in state.camera_updates.cameras for image in images]
    distorted = learned & [has_distortion(image.camera) for image in images]
    changed = geometries.accepted & np.where(records.calibrated, either_has(unstored), either_has(learned))
    first, second = np.array([open_focal.get(name, -1) for name in scene.images])[endpoints.T]
    reach = state.inlier_bounds.likely if state.inlier_bounds else 1.0
    bounds = reach * ((first == second) & (first >= 0) & (records.config == Config.UNCALIBRATED))
    # The F beside an E is for raw pixels already.
    planar = records.config == Config.PLANAR_OR_PANORAMIC
    ready = np.isin(records.config, (Config.CALIBRATED, Config.CALIBRATED_RIG))
    pairs = geometries.where((bounds > 0) | changed & ~ready & (planar | either_has(distorted)))

    def task(some: Sequence[ImagePair]) -> BatchTask:
        arguments = dict(found=geometries.block(some), essential_bounds=bounds[geometries.rows(some)])
        return BatchTask(restate, PairBatch.load(scene, some, seed=0), arguments)

    for some, restated in state.workers.run(pairs, task):
        rows = geometries.rows(some)
        records.matrices[rows], records.config[rows] = restated.matrices, restated.config
    records.config[changed & ready] = Config.UNCALIBRATED
    records.calibrated[changed] = False
    return Changes(geometries=geometries)


def restate(batch: PairBatch, found: GeometryBlock, essential_bounds: Array) -> GeometryRecords:
    """Return the pairs' new records.

    Where `essential_bounds` (P,) is not zero, the matrix is made essential if its inliers stay within that many
    thresholds.
    """
    records = found.records.copy()
    restate_batch(
        batch.problems(0.0, Options()).array,
        *batch.kernel_input(),
        records.array,
        found.residuals.copy(),
        essential_bounds.copy(),
    )
    return records


@long_kernel
def restate_batch(
    problems: Array, pixels: Array, foreign: Array, records: Array, residuals: Array, bounds: Array
) -> None:
    """A plane looks alike from two poses, so where the scene has chosen one, its F says more than the H."""
    for p in range(len(problems)):
        problem, found = problems[p], records[p]
        own = pixels[problem.start : problem.stop]
        cameras = problem.cameras
        chosen = relative_pose.load_pose(found.poses[0])
        inliers = inliers_of(residuals[found.residuals_at[0] : found.residuals_at[0] + len(own)])
        raw, planar = raw_rays(select_pixels(own, inliers), cameras), found.config == Config.PLANAR_OR_PANORAMIC.value
        if planar and not (found.calibrated and relative_pose.has_baseline(chosen)):
            h = sandwich(to_rays(cameras[1]), load(found.matrices[0]), to_pixels(cameras[0]))
            put(found.matrices[0], pixel_homography(cameras, homography_for_raw(raw, h, found.threshold_px)))
            continue
        m = relative_pose.essential(chosen) if planar else between_rays(cameras, load(found.matrices[0]))
        if bounds[p]:
            m = _essential_if_it_fits(
                pair_rays(own, cameras, False, foreign, problem.start), m, inliers, found, bounds[p]
            )
        put(found.matrices[0], fundamental(cameras, epipolar_for_raw(raw, m, found.threshold_px)))
        found.config = Config.UNCALIBRATED.value


@inline
def _essential_if_it_fits(rays: Array, m: Mat, inliers: Array, record: Any, bound: float) -> Mat:
    """The matrix made essential under the guessed intrinsics, unless that costs it support.

    Where the focal length is open, every one that fits gives nearly the same F, and any of them takes two parameters
    away from the noise. The best-fitting one would do as much, but COLMAP's calibrator would believe it.
    """
    threshold = record.threshold_px
    other = epipolar.finish(rays, relative_pose.made_essential(rays, m, threshold), threshold, 8, True)
    errors = epipolar.errors_under(rays, other)
    for i in inliers:
        if not errors[i] <= (bound * threshold) ** 2:
            return m
    return other if explains(count_under(errors, threshold**2), epipolar.errors_under(rays, m), threshold) else m
