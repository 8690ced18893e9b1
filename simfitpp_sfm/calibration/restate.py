"""Matrices for a database whose cameras are not those that the pairs were verified with.

F and H are between raw pixels, so they hold for any camera.
"""

from typing import Any

from ..kernels.algebra import Array, Mat, load, put, sandwich
from ..kernels.arrays import count_under, select_pixels
from ..kernels.compiling import inline, long_kernel
from ..kernels.geometry import epipolar, relative_pose
from ..kernels.geometry.unprojection import (
    between_rays,
    fundamental,
    pair_rays,
    pixel_plane,
    raw_rays,
    to_pixels,
    to_rays,
)
from ..kernels.two_view.raw_pixels import epipolar_for_raw, plane_for_raw
from ..options import Options
from ..two_view.batch import PairBatch
from ..two_view.calibrated_pose import explains
from ..two_view.quantised_residuals import inliers_of
from ..two_view.records import Config
from ..two_view.two_view_geometry import VerdictBlock


def restate(batch: PairBatch, found: VerdictBlock, steady_bounds: Array) -> Array:
    """The pairs' new facts. `steady_bounds` (P,) is zero, or for a pair to be steadied the reach of its inliers."""
    facts = found.facts.copy()
    restate_batch(batch.cases(0.0, Options()), *batch.kernel_input(), facts, found.grades.copy(), steady_bounds.copy())
    return facts


@long_kernel
def restate_batch(cases: Array, pixels: Array, foreign: Array, facts: Array, grades: Array, bounds: Array) -> None:
    """A plane looks alike from two poses, so where the scene has chosen one, its F says more than the H."""
    for p in range(len(cases)):
        case, found = cases[p], facts[p]
        own, cameras, chosen = pixels[case.start : case.stop], case.cameras, relative_pose.load_pose(found.poses[0])
        inliers = inliers_of(grades[found.grades_at[0] : found.grades_at[0] + len(own)])
        raw, planar = raw_rays(select_pixels(own, inliers), cameras), found.config == Config.PLANAR_OR_PANORAMIC.value
        if planar and not (found.calibrated and relative_pose.has_baseline(chosen)):
            h = sandwich(to_rays(cameras[1]), load(found.matrices[0]), to_pixels(cameras[0]))
            put(found.matrices[0], pixel_plane(cameras, plane_for_raw(raw, h, found.threshold_px)))
            continue
        m = relative_pose.essential(chosen) if planar else between_rays(cameras, load(found.matrices[0]))
        if bounds[p]:
            m = _steadied(pair_rays(own, cameras, False, foreign, case.start), m, inliers, found, bounds[p])
        put(found.matrices[0], fundamental(cameras, epipolar_for_raw(raw, m, found.threshold_px)))
        found.config = Config.UNCALIBRATED.value


@inline
def _steadied(rays: Array, m: Mat, inliers: Array, facts: Any, bound: float) -> Mat:
    """The matrix made essential under the guessed lens, unless that costs it support.

    Where the focal length is open, every one that fits gives nearly the same F, and any of them takes two parameters
    away from the noise. The best-fitting one would do as much, but COLMAP's calibrator would believe it.
    """
    threshold = facts.threshold_px
    other = epipolar.finish(rays, relative_pose.made_essential(rays, m, threshold), threshold, 8, True)
    errors = epipolar.errors_under(rays, other)
    for i in inliers:
        if not errors[i] <= (bound * threshold) ** 2:
            return m
    return other if explains(count_under(errors, threshold**2), epipolar.errors_under(rays, m), threshold) else m
