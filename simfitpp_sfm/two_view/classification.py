"""Verify and classify pairs: for each a pure function of its data, its threshold and the options.

`problem` is a row of `Problems`, and `record` the row of `GeometryRecords` that is filled in. `residuals` has room for
two solutions.
"""

import math
from typing import Any

from ..kernels.algebra import Array, Mat, load, put, unknown
from ..kernels.arrays import count_under, select_pixels, thinned, under
from ..kernels.compiling import inline, kernel, long_kernel
from ..kernels.geometry import epipolar, relative_pose, rotations
from ..kernels.geometry.homography_decomposition import homography_poses
from ..kernels.geometry.relative_pose import Pose, has_baseline, load_pose, put_pose
from ..kernels.geometry.unprojection import (
    SPHERICAL,
    fundamental,
    is_undistorted,
    is_wide,
    pair_rays,
    pixel_homography,
    raw_rays,
)
from ..kernels.two_view import a_contrario, degeneracy, plane_and_parallax
from ..kernels.two_view.raw_pixels import epipolar_for_raw
from . import given_pose
from .calibrated_pose import baseline_noise, estimate_poses
from .quantised_residuals import INLIER, inliers_of, quantise
from .records import ACCEPTED, COLLINEAR, ESSENTIAL, WATERMARK, Config, Stationary
from .screen import Screen, has_min_support, objection, screen_pair

FEWEST_ON_PLANE = 15  # with fewer matches, parallax could never be shown and would be thrown away
# E has two parameters fewer than F, so support that falls short for F by up to this many powers of ten may do for E.
NEARLY_SIGNIFICANT = 5.0
_NO_BASELINE = 0.0, 0.0, 0.0
# Only a pair with this MSAC score, and this share of its matches, overlaps clearly enough to judge its intrinsics.
CLEAR_SUPPORT, CLEAR_SHARE = 30.0, 0.25


@long_kernel
def classify_batch(
    problems: Array, pixels: Array, foreign: Array, supplied: Array, records: Array, residuals: Array
) -> int:
    """Pairs that have a reason already are passed over. Returns how many of the quantised residuals are used."""
    used = 0
    for p in range(len(problems)):
        problem, found = problems[p], records[p]
        if found.reason == ACCEPTED:
            own, n = pixels[problem.start : problem.stop], problem.stop - problem.start
            rays = pair_rays(own, problem.cameras, problem.calibrated, foreign, problem.start)
            found.residuals_at[0] = found.residuals_at[1] = used
            found.calibrated = problem.calibrated
            _classify(problem, rays, own, supplied[p], found, residuals[used : used + 2 * n])
            if found.num_poses:
                used = found.residuals_at[1] + n
            elif found.reason == ACCEPTED:  # its inliers are so degenerate that they give no pose
                _set_reason(found, COLLINEAR)
    return used


@inline
def _classify(problem: Any, rays: Array, pixels: Array, supplied: Array, record: Any, residuals: Array) -> None:
    if math.isfinite(problem.pose[0, 0]):
        return _under_known_pose(problem, rays, pixels, record, residuals)
    screen = screen_pair(problem, rays, pixels, supplied, record)
    hopeless = screen.log_false_alarms > NEARLY_SIGNIFICANT and problem.chance_test
    if not problem.estimates_essential or (
        problem.calibrated and not hopeless and has_min_support(problem, screen.errors)
    ):
        return _classify_calibrated(problem, rays, pixels, screen, load(supplied[ESSENTIAL]), record, residuals)
    passes = _passes(problem, pixels, screen.errors, screen.log_false_alarms, record)
    if passes and not _is_planar(problem, rays, pixels, screen, screen.errors, record, residuals):
        _accept_uncalibrated(problem, rays, screen, record, residuals)


@kernel
def _passes(problem: Any, pixels: Array, errors: Array, alarms: float, record: Any) -> bool:
    """Note how strong a model is, and why it is rejected if it is."""
    reason, limit = objection(problem, errors, alarms), problem.threshold**2
    if (
        reason == ACCEPTED
        and math.isnan(problem.pose[0, 0])
        and degeneracy.is_collinear(pixels, errors, problem.threshold)
    ):
        text_line = degeneracy.is_watermark(pixels, under(errors, limit), problem.cameras, problem.homography_threshold)
        reason = WATERMARK if text_line else COLLINEAR
    _set_reason(record, reason)
    record.log_false_alarms = alarms if math.isfinite(alarms) else math.nan
    record.topped_up = count_under(errors, limit) < problem.min_inliers
    return reason == ACCEPTED


@inline
def _set_reason(record: Any, reason: int) -> None:
    record.reason, record.num_poses = reason, 0
    record.config = Config.WATERMARK.value if reason == WATERMARK else Config.DEGENERATE.value


@kernel
def _add_pose(record: Any, found: Pose) -> None:
    put_pose(record.poses[record.num_poses], found)
    record.num_poses += math.isfinite(found[0][0][0] + found[1][0])


@kernel
def _set_geometry(record: Any, config: int, matrix: Mat, num_inliers: int) -> None:
    """Give all of the pair's poses the same matrix and inliers."""
    record.config = config
    for slot in range(2):
        put(record.matrices[slot], matrix)
        record.num_inliers[slot] = num_inliers


@inline
def _accept_uncalibrated(problem: Any, rays: Array, screen: Screen, record: Any, residuals: Array) -> None:
    quantise(residuals, screen.errors, problem.threshold, problem.min_inliers)
    inliers = inliers_of(residuals[: len(screen.errors)])
    _set_geometry(record, Config.UNCALIBRATED.value, fundamental(problem.cameras, screen.matrix), len(inliers))
    _add_pose(record, relative_pose.decompose(rays, screen.matrix, thinned(inliers, relative_pose.VOTERS)))
    near_plane = under(screen.homography_errors, (plane_and_parallax.OFF_PLANE * problem.homography_threshold) ** 2)
    if len(near_plane) > plane_and_parallax.DOMINANT_SHARE * len(inliers):  # then F says little about the rotation
        first, second, twin = homography_poses(rays, screen.h, near_plane, baseline_noise(problem))
        _add_pose(record, first)
        if twin:
            _add_pose(record, second)


@kernel
def _classify_calibrated(
    problem: Any, rays: Array, pixels: Array, screen: Screen, supplied: Mat, record: Any, residuals: Array
) -> None:
    threshold = problem.threshold
    if problem.estimates_essential:
        best, other, twin = estimate_poses(problem, rays, screen.matrix, screen.errors, screen.h)
    else:
        m = supplied if math.isfinite(supplied[0][0]) else screen.matrix
        best = other = relative_pose.decompose(
            rays, m, thinned(under(epipolar.errors_under(rays, m), threshold**2), relative_pose.VOTERS)
        )
        twin = False
    errors = relative_pose.errors_under(rays, best, threshold)
    # Where a rotation explains a pair better than its pose, noise has decided the cheirality test.
    if count_under(errors, threshold**2) < relative_pose.AS_GOOD * count_under(
        screen.homography_errors, problem.homography_threshold**2
    ):
        if _passes(problem, pixels, screen.errors, screen.log_false_alarms, record):
            _is_planar(problem, rays, pixels, screen, screen.errors, record, residuals)
        if record.num_poses and not has_baseline(load_pose(record.poses[0])):
            return
    # How much of a clearly overlapping pair's support survives the calibration; `miscalibration.py` weighs it.
    free, bound = epipolar.total_support(screen.errors, threshold), epipolar.total_support(errors, threshold)
    one_motion = record.stationary != Stationary.CONTESTED.value  # F can fit much of two, whatever the intrinsics
    if one_motion and free > max(CLEAR_SUPPORT, CLEAR_SHARE * len(errors)):
        record.support[0], record.support[1] = min(bound + 2, free), free
    alarms = a_contrario.false_alarms(rays, pixels, relative_pose.essential(best), errors, threshold, 5)
    if _passes(problem, pixels, errors, alarms, record) and not _is_planar(
        problem, rays, pixels, screen, errors, record, residuals
    ):
        _add_calibrated(problem, pixels, best, errors, record, residuals)
        if twin:
            _add_calibrated(
                problem, pixels, other, relative_pose.errors_under(rays, other, threshold), record, residuals
            )


@kernel
def _is_planar(
    problem: Any, rays: Array, pixels: Array, screen: Screen, errors: Array, record: Any, residuals: Array
) -> bool:
    """Give the geometry on a plane, a pure rotation or a watermark, unless the epipolar model explains more."""
    homography_errors, fewest = screen.homography_errors, max(problem.min_inliers, FEWEST_ON_PLANE)
    if not plane_and_parallax.is_planar(
        errors, homography_errors, problem.threshold, problem.homography_threshold, fewest
    ):
        return False
    inliers = _quantise_planar(problem, errors, homography_errors, fewest, residuals)
    if problem.watermark_test and degeneracy.is_watermark(
        pixels, inliers, problem.cameras, problem.homography_threshold
    ):
        _set_reason(record, WATERMARK)
        return True
    first, second, twin = homography_poses(rays, screen.h, inliers, baseline_noise(problem))
    if problem.calibrated and has_baseline(first):
        rotation = rotations.fit_rotation(rays, inliers)
        if rotations.explains_homography(
            rays, rotation, homography_errors, inliers, problem.threshold / problem.sigmas
        ):
            first, twin = (rotation, _NO_BASELINE), False
        elif plane_and_parallax.shows_depth(
            errors, homography_errors, problem.threshold, problem.homography_threshold, problem.alpha
        ):
            return False  # with trusted intrinsics and a baseline, even slight depth is real
    _set_homography(problem, screen.h, len(inliers), record)
    _add_pose(record, first)
    if twin:
        _add_pose(record, second)
    return True


@inline
def _quantise_planar(problem: Any, errors: Array, homography_errors: Array, fewest: int, residuals: Array) -> Array:
    """Quantise the residuals of a homography, and return its inliers.

    They include the epipolar inliers near the plane, and if those are too few, all matches near it.
    """
    quantise(residuals, homography_errors, problem.homography_threshold, 0)
    inliers = near = under(homography_errors, (plane_and_parallax.OFF_PLANE * problem.homography_threshold) ** 2)
    for limit in (problem.threshold**2, math.nan):
        for i in near:
            residuals[i] = INLIER if errors[i] < limit or math.isnan(limit) else residuals[i]
        inliers = inliers_of(residuals[: len(errors)])
        if len(inliers) >= fewest:
            break
    return inliers


@inline
def _is_spherical(problem: Any) -> bool:
    return bool(problem.cameras[0, SPHERICAL] + problem.cameras[1, SPHERICAL] > 0)


@kernel
def _set_homography(problem: Any, h: Mat, num_inliers: int, record: Any) -> None:
    """COLMAP keeps a sphere's H between rays."""
    matrix = h if _is_spherical(problem) else pixel_homography(problem.cameras, h)
    _set_geometry(record, Config.PLANAR_OR_PANORAMIC.value, matrix, num_inliers)


@kernel
def _add_calibrated(problem: Any, pixels: Array, found: Pose, errors: Array, record: Any, residuals: Array) -> None:
    """COLMAP's F beside an E is between raw pixels, so under distortion it is adjusted. A sphere has none."""
    if not has_min_support(problem, errors):
        return
    slot, n, m = int(record.num_poses), len(errors), relative_pose.essential(found)
    own = residuals[slot * n : (slot + 1) * n]
    quantise(own, errors, problem.threshold, problem.min_inliers)
    inliers = inliers_of(own)
    if not is_wide(problem.cameras) and (
        is_undistorted(problem.cameras, 0, True) or is_undistorted(problem.cameras, 1, True)
    ):
        m = epipolar_for_raw(raw_rays(select_pixels(pixels, inliers), problem.cameras), m, problem.threshold)
    put(record.matrices[slot], unknown() if _is_spherical(problem) else fundamental(problem.cameras, m))
    record.config, record.num_inliers[slot] = Config.CALIBRATED.value, len(inliers)
    record.residuals_at[slot] += slot * n
    _add_pose(record, found)


@inline
def _under_known_pose(problem: Any, rays: Array, pixels: Array, record: Any, residuals: Array) -> None:
    given = load_pose(problem.pose)
    homography_factor = problem.homography_threshold / problem.threshold
    adjusted = False
    errors = given_pose.errors_under(rays, given, problem.threshold, homography_factor)
    if problem.adjusts_pose:
        given, errors, adjusted = given_pose.adjust(rays, given, errors, problem.threshold, homography_factor)
    if has_baseline(given):
        alarms = a_contrario.false_alarms(
            rays, pixels, relative_pose.essential(given), errors, problem.threshold, 5 if adjusted else 0
        )
        if _passes(problem, pixels, errors, alarms, record):
            _add_calibrated(problem, pixels, given, errors, record, residuals)
    elif _passes(problem, pixels, errors, -math.inf, record):
        quantise(residuals, errors, problem.threshold, problem.min_inliers)
        _set_homography(problem, given[0], len(inliers_of(residuals[: len(errors)])), record)
        _add_pose(record, given)
