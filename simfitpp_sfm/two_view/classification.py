"""Verify and classify pairs: for each a pure function of its data, its threshold and the options.

`case` is a CASE record, and `facts` the FACTS record that is filled in. `grades` has room for two geometries.
"""

import math
from typing import Any

from ..kernels.algebra import Array, Mat, load, put, unknown
from ..kernels.arrays import count_under, select_pixels, thinned, under
from ..kernels.compiling import inline, kernel, long_kernel
from ..kernels.geometry import epipolar, kabsch, relative_pose
from ..kernels.geometry.homography_decomposition import plane_poses
from ..kernels.geometry.relative_pose import Pose, has_baseline, load_pose, put_pose
from ..kernels.geometry.unprojection import SPHERICAL, fundamental, is_undone, is_wide, pair_rays, pixel_plane, raw_rays
from ..kernels.two_view import a_contrario, degeneracy, plane_and_parallax
from ..kernels.two_view.raw_pixels import epipolar_for_raw
from . import given_pose
from .calibrated_pose import baseline_noise, estimate_poses
from .quantised_residuals import INLIER, grade, inliers_of
from .records import ACCEPTED, COLLINEAR, ESSENTIAL, WATERMARK, Config, Stillness
from .screen import Screen, enough, objection, screen_pair

FEWEST_ON_PLANE = 15  # with fewer matches, parallax could never be shown and would be thrown away
# E has two parameters fewer than F, so support that falls short for F by up to this many powers of ten may do for E.
NEARLY_SIGNIFICANT = 5.0
_NO_BASELINE = 0.0, 0.0, 0.0


@long_kernel
def classify_batch(cases: Array, pixels: Array, foreign: Array, supplied: Array, facts: Array, grades: Array) -> int:
    """Pairs that have a reason already are passed over. Returns how many of the grades are used."""
    used = 0
    for p in range(len(cases)):
        case, found = cases[p], facts[p]
        if found.reason == ACCEPTED:
            own, n = pixels[case.start : case.stop], case.stop - case.start
            rays = pair_rays(own, case.cameras, case.calibrated, foreign, case.start)
            found.grades_at[0] = found.grades_at[1] = used
            found.calibrated = case.calibrated
            _classify(case, rays, own, supplied[p], found, grades[used : used + 2 * n])
            if found.num_poses:
                used = found.grades_at[1] + n
            elif found.reason == ACCEPTED:  # its inliers are so degenerate that they give no pose
                _reject(found, COLLINEAR)
    return used


@inline
def _classify(case: Any, rays: Array, pixels: Array, supplied: Array, facts: Any, grades: Array) -> None:
    if math.isfinite(case.pose[0, 0]):
        return _under_known_pose(case, rays, pixels, facts, grades)
    screen = screen_pair(case, rays, pixels, supplied, facts)
    hopeless = screen.log_false_alarms > NEARLY_SIGNIFICANT and case.chance_test
    if not case.solves or (case.calibrated and not hopeless and enough(case, screen.errors)):
        return _classify_calibrated(case, rays, pixels, screen, load(supplied[ESSENTIAL]), facts, grades)
    passes = _passes(case, pixels, screen.errors, screen.log_false_alarms, facts)
    if passes and not _is_planar(case, rays, pixels, screen, screen.errors, facts, grades):
        _accept_uncalibrated(case, rays, screen, facts, grades)


@kernel
def _passes(case: Any, pixels: Array, errors: Array, alarms: float, facts: Any) -> bool:
    """Note how strong a model is, and why it is rejected if it is."""
    reason, limit = objection(case, errors, alarms), case.threshold**2
    if reason == ACCEPTED and math.isnan(case.pose[0, 0]) and degeneracy.is_collinear(pixels, errors, case.threshold):
        text_line = degeneracy.is_watermark(pixels, under(errors, limit), case.cameras, case.plane_threshold)
        reason = WATERMARK if text_line else COLLINEAR
    _reject(facts, reason)
    facts.log_false_alarms = alarms if math.isfinite(alarms) else math.nan
    facts.topped_up = count_under(errors, limit) < case.min_inliers
    return reason == ACCEPTED


@inline
def _reject(facts: Any, reason: int) -> None:
    facts.reason, facts.num_poses = reason, 0
    facts.config = Config.WATERMARK.value if reason == WATERMARK else Config.DEGENERATE.value


@kernel
def _add_pose(facts: Any, found: Pose) -> None:
    put_pose(facts.poses[facts.num_poses], found)
    facts.num_poses += math.isfinite(found[0][0][0] + found[1][0])


@kernel
def _set_geometry(facts: Any, config: int, matrix: Mat, num_inliers: int) -> None:
    """For all poses."""
    facts.config = config
    for slot in range(2):
        put(facts.matrices[slot], matrix)
        facts.num_inliers[slot] = num_inliers


@inline
def _accept_uncalibrated(case: Any, rays: Array, screen: Screen, facts: Any, grades: Array) -> None:
    grade(grades, screen.errors, case.threshold, case.min_inliers)
    inliers = inliers_of(grades[: len(screen.errors)])
    _set_geometry(facts, Config.UNCALIBRATED.value, fundamental(case.cameras, screen.matrix), len(inliers))
    _add_pose(facts, relative_pose.decompose(rays, screen.matrix, thinned(inliers, relative_pose.VOTERS)))
    near_plane = under(screen.plane_errors, (plane_and_parallax.OFF_PLANE * case.plane_threshold) ** 2)
    if len(near_plane) > 0.6 * len(inliers):  # then F says little about the rotation
        first, second, twin = plane_poses(rays, screen.plane, near_plane, baseline_noise(case))
        _add_pose(facts, first)
        if twin:
            _add_pose(facts, second)


@kernel
def _classify_calibrated(
    case: Any, rays: Array, pixels: Array, screen: Screen, supplied: Mat, facts: Any, grades: Array
) -> None:
    threshold = case.threshold
    if case.solves:
        best, other, twin = estimate_poses(case, rays, screen.matrix, screen.errors, screen.plane)
    else:
        m = supplied if math.isfinite(supplied[0][0]) else screen.matrix
        best = other = relative_pose.decompose(
            rays, m, thinned(under(epipolar.errors_under(rays, m), threshold**2), relative_pose.VOTERS)
        )
        twin = False
    errors = relative_pose.errors_under(rays, best, threshold)
    # Where a rotation explains a pair better than its pose, noise has chosen what is in front.
    if count_under(errors, threshold**2) < relative_pose.AS_GOOD * count_under(
        screen.plane_errors, case.plane_threshold**2
    ):
        if _passes(case, pixels, screen.errors, screen.log_false_alarms, facts):
            _is_planar(case, rays, pixels, screen, screen.errors, facts, grades)
        if facts.num_poses and not has_baseline(load_pose(facts.poses[0])):
            return
    # How much of a clearly overlapping pair's support survives the calibration; `view_graph/focal.py` weighs it.
    free, bound = epipolar.total_support(screen.errors, threshold), epipolar.total_support(errors, threshold)
    one_motion = facts.stillness != Stillness.CONTESTED.value  # F can fit much of two, and the lens is not to blame
    if one_motion and free > max(30.0, 0.25 * len(errors)):
        facts.support[0], facts.support[1] = min(bound + 2, free), free
    alarms = a_contrario.false_alarms(rays, pixels, relative_pose.essential(best), errors, threshold, 5)
    if _passes(case, pixels, errors, alarms, facts) and not _is_planar(
        case, rays, pixels, screen, errors, facts, grades
    ):
        _add_calibrated(case, pixels, best, errors, facts, grades)
        if twin:
            _add_calibrated(case, pixels, other, relative_pose.errors_under(rays, other, threshold), facts, grades)


@kernel
def _is_planar(case: Any, rays: Array, pixels: Array, screen: Screen, errors: Array, facts: Any, grades: Array) -> bool:
    """Give the verdict on a plane, a pure rotation or a watermark, unless the epipolar model explains more."""
    plane_errors, fewest = screen.plane_errors, max(case.min_inliers, FEWEST_ON_PLANE)
    if not plane_and_parallax.is_planar(errors, plane_errors, case.threshold, case.plane_threshold, fewest):
        return False
    inliers = _grade_plane(case, errors, plane_errors, fewest, grades)
    if case.watermark_test and degeneracy.is_watermark(pixels, inliers, case.cameras, case.plane_threshold):
        _reject(facts, WATERMARK)
        return True
    first, second, twin = plane_poses(rays, screen.plane, inliers, baseline_noise(case))
    if case.calibrated and has_baseline(first):
        turn = kabsch.fit_rotation(rays, inliers)
        if kabsch.explains_plane(rays, turn, plane_errors, inliers, case.threshold / case.sigmas):
            first, twin = (turn, _NO_BASELINE), False
        elif plane_and_parallax.shows_depth(errors, plane_errors, case.threshold, case.plane_threshold, case.alpha):
            return False  # with a trusted lens and a baseline, even slight depth is real
    _set_plane(case, screen.plane, len(inliers), facts)
    _add_pose(facts, first)
    if twin:
        _add_pose(facts, second)
    return True


@inline
def _grade_plane(case: Any, errors: Array, plane_errors: Array, fewest: int, grades: Array) -> Array:
    """Its inliers include the epipolar ones near it, and if those are too few, all near it."""
    grade(grades, plane_errors, case.plane_threshold, 0)
    inliers = near = under(plane_errors, (plane_and_parallax.OFF_PLANE * case.plane_threshold) ** 2)
    for limit in (case.threshold**2, math.nan):
        for i in near:
            grades[i] = INLIER if errors[i] < limit or math.isnan(limit) else grades[i]
        inliers = inliers_of(grades[: len(errors)])
        if len(inliers) >= fewest:
            break
    return inliers


@inline
def _is_spherical(case: Any) -> bool:
    return bool(case.cameras[0, SPHERICAL] + case.cameras[1, SPHERICAL] > 0)


@kernel
def _set_plane(case: Any, plane: Mat, num_inliers: int, facts: Any) -> None:
    """COLMAP keeps a sphere's H between rays."""
    matrix = plane if _is_spherical(case) else pixel_plane(case.cameras, plane)
    _set_geometry(facts, Config.PLANAR_OR_PANORAMIC.value, matrix, num_inliers)


@kernel
def _add_calibrated(case: Any, pixels: Array, found: Pose, errors: Array, facts: Any, grades: Array) -> None:
    """COLMAP's F beside an E is between raw pixels, so under distortion it is adjusted. A sphere has none."""
    if not enough(case, errors):
        return
    slot, n, m = int(facts.num_poses), len(errors), relative_pose.essential(found)
    own = grades[slot * n : (slot + 1) * n]
    grade(own, errors, case.threshold, case.min_inliers)
    inliers = inliers_of(own)
    if not is_wide(case.cameras) and (is_undone(case.cameras, 0, True) or is_undone(case.cameras, 1, True)):
        m = epipolar_for_raw(raw_rays(select_pixels(pixels, inliers), case.cameras), m, case.threshold)
    put(facts.matrices[slot], unknown() if _is_spherical(case) else fundamental(case.cameras, m))
    facts.config, facts.num_inliers[slot] = Config.CALIBRATED.value, len(inliers)
    facts.grades_at[slot] += slot * n
    _add_pose(facts, found)


@inline
def _under_known_pose(case: Any, rays: Array, pixels: Array, facts: Any, grades: Array) -> None:
    given, plane_factor, adjusted = load_pose(case.pose), case.plane_threshold / case.threshold, False
    errors = given_pose.errors_under(rays, given, case.threshold, plane_factor)
    if case.adjusts_pose:
        given, errors, adjusted = given_pose.adjust(rays, given, errors, case.threshold, plane_factor)
    if has_baseline(given):
        alarms = a_contrario.false_alarms(
            rays, pixels, relative_pose.essential(given), errors, case.threshold, 5 if adjusted else 0
        )
        if _passes(case, pixels, errors, alarms, facts):
            _add_calibrated(case, pixels, given, errors, facts, grades)
    elif _passes(case, pixels, errors, -math.inf, facts):
        grade(grades, errors, case.threshold, case.min_inliers)
        _set_plane(case, given[0], len(inliers_of(grades[: len(errors)])), facts)
        _add_pose(facts, given)
