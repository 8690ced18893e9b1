"""The relative pose of two calibrated cameras.

Poses are first taken from the rank-2 matrix and the dominant homography. The five-point solver (Nistér, 2004) runs
only if none of them explains the inliers.
"""

import math
from typing import Any

import numpy as np

from ..kernels.algebra import Array, Mat, from_flat, put_flat, unknown
from ..kernels.arrays import count_under, counting, draw, generator, samples_needed, select, thinned, under
from ..kernels.compiling import inline, kernel
from ..kernels.geometry.epipolar import polish, support, total_support
from ..kernels.geometry.homography_decomposition import homography_poses
from ..kernels.geometry.relative_pose import Pose, best_poses, decompose, errors_under, essential, has_baseline
from ..kernels.geometry.unprojection import FX, HEIGHT_PX, WIDTH_PX, is_wide
from ..kernels.two_view import affine_starts, five_point
from ..kernels.two_view.seven_point import oriented

_SOLVER_MATCHES = 64  # enough to tell hypotheses apart; the winner is refined on all
_FEWEST_SAMPLES, _MOST_SAMPLES = 5, 100  # few are needed, since most of these matches are true
_EXPLAINED = 0.95  # a pose that keeps this share of the screen's inliers leaves no room for a better one
_NARROW = 0.3  # an image side in focal lengths: a view of 17 degrees
_MOST_STARTS = 3 + len(affine_starts.ANGLES)
_NEARLY_BEST = 0.9  # of the best raw score; such a hypothesis may still win once it is refined
_SAMPLE_MARGIN = 1.3  # on the samples that RANSAC's rule asks for, which takes every sample of inliers to be good
_NOISE_THRESHOLDS = 3  # parallax of fewer thresholds counts as noise


@inline
def baseline_noise(problem: Any) -> float:
    """The baseline, over the distance of a plane, that is lost in the noise."""
    return float(_NOISE_THRESHOLDS * problem.threshold / problem.cameras[0, FX])


@inline
def explains(inliers: int, free_errors: Array, threshold: float) -> bool:
    """Whether a pose's inliers are about those of the best matrix of rank 2, which fits two more matches for free."""
    return inliers >= _EXPLAINED * count_under(free_errors, threshold * threshold) - 2


@inline
def _is_narrow(camera: Array) -> bool:
    return bool(max(camera[WIDTH_PX], camera[HEIGHT_PX]) < _NARROW * camera[FX])


@kernel
def five_point_search(rays: Array, threshold: float, seed: int) -> Mat:
    """RANSAC among a few matches, most of which are true. Those that fail the cheirality test do not count."""
    n, state, solutions = rays.shape[1], generator(seed), np.empty((10, 9))
    pool, best, best_score, best_raw_score = counting(n), unknown(), 0.0, 0.0
    samples, needed = 0, float(_MOST_SAMPLES)
    while n >= 5 and samples < min(max(needed, float(_FEWEST_SAMPLES)), float(_MOST_SAMPLES)):
        samples += 1
        draw(state, pool, n, 5)
        for k in range(five_point.solve(rays, pool, solutions)):
            m = from_flat(solutions[k])
            raw_score = support(rays, m, threshold, 0, n) if oriented(rays, m, pool, 5) else 0.0
            if raw_score > _NEARLY_BEST * best_raw_score:
                m = polish(rays, m, threshold, 2 * threshold, 3, True)
                errors = errors_under(rays, decompose(rays, m, pool), threshold)
                score = total_support(errors, threshold)
                best_raw_score = max(best_raw_score, min(raw_score, score))
                if score > best_score:
                    best, best_score = m, score
                    needed = _SAMPLE_MARGIN * samples_needed(count_under(errors, threshold * threshold) / n, 5)
    return best


@kernel
def estimate_poses(problem: Any, rays: Array, m: Mat, errors: Array, h: Mat) -> tuple[Pose, Pose, bool]:
    """The best pose, a second, and whether that fits about as well.

    `m` is the pair's best rank-2 matrix, `errors` its squared errors, and `h` the homography that dominates its
    inliers (NaN if none).
    """
    threshold, starts, count = problem.threshold, np.empty((_MOST_STARTS, 9)), 1
    near = under(errors, (2 * threshold) ** 2)
    put_flat(starts[0], m)
    if math.isfinite(h[0][0]):
        first, second, twin = homography_poses(rays, h, near, baseline_noise(problem))
        put_flat(starts[1], essential(first))
        put_flat(starts[2], essential(second))
        count += has_baseline(first) + twin
    if (
        _is_narrow(problem.cameras[0])
        and _is_narrow(problem.cameras[1])
        and not is_wide(problem.cameras)
        and len(near) > 4
    ):
        affine_starts.rotated_starts(rays, near, starts[count:])
        count += len(affine_starts.ANGLES)
    best, other, twin, inliers = best_poses(rays, starts[:count], near, threshold)
    if not explains(inliers, errors, threshold):
        put_flat(starts[0], essential(best))
        put_flat(starts[1], essential(other))
        few = select(rays, thinned(near, _SOLVER_MATCHES))
        put_flat(starts[1 + twin], five_point_search(few, 1.5 * threshold, problem.seed))
        best, other, twin, _ = best_poses(rays, starts[: 2 + twin], near, threshold)
    return best, other, twin
